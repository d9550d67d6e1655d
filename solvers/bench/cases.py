"""The solvers' standard cases. A change here, or in inputs/, makes saved results incomparable.

Work is nominal, as in LINPACK: the arithmetic that the method cannot do without, whatever the code does.
"""

import math
from pathlib import Path
from typing import NamedTuple

PEAK = "matrix multiply"  # the problem whose rate bounds all arithmetic
_INPUTS = Path(__file__).with_name("inputs")


class Case(NamedTuple):
    arguments: list[str]  # ending with the flag that sets the steps
    steps: int
    gigaflops: float  # in one step


def transform_gigaflops(grid: int) -> float:
    """5 n log₂ n a line, for only the lines that a sphere of radius n/4 needs."""
    lines = (math.pi / 16 + 1 / 2 + 1) * grid**2
    return 1e-9 * lines * 5 * grid * math.log2(grid)


def _fft(grid: int = 96, bands: int = 8) -> Case:
    arguments = ["--grid", str(grid), "--bands", str(bands), "--steps"]
    return Case(arguments, 12, 2 * bands * transform_gigaflops(grid))


def _planewave(grid: int = 30, kpoints: int = 8, bands: int = 4) -> Case:
    """A cycle transforms each band at least thrice: out and back for H, and out for the density."""
    arguments = [str(_INPUTS / "silicon.cell"), "--fft-grid", *[str(grid)] * 3, "--cycles"]
    return Case(arguments, 5, 3 * kpoints * bands * transform_gigaflops(grid))


def _rmatrix(order: int = 10, blocks: int = 25, states: int = 99, points: int = 2800) -> Case:
    """H is applied `order` times. Each of its real elements costs four operations on a complex vector."""
    dipoles, stencil, couplings = 2 * (blocks - 1) * states**2, 5 * blocks * points, 2 * (blocks - 1) * points
    return Case(
        [str(_INPUTS / "hydrogen.yaml"), "--steps"], 60, 4e-9 * order * (dipoles + stencil + couplings)
    )


CASES = {"fft": _fft(), "planewave": _planewave(), "rmatrix": _rmatrix()}
