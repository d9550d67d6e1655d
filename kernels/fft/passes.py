"""What an engine must do: transform tiles of lines in a thread's own scratch, where they stay in cache.

A sweep takes each tile of each band in turn: it copies the tile in, transforms it and copies it out. The
scratch has a near side, [line][Miller index], towards reciprocal space, and a far side, [position][line].

A real-space array holds its tiles end to end. A tile is cut into strips of `Engine.strip` lines, the last
one perhaps narrower, and a strip is stored as [position][line].
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kernels.copies.maps import CopyMap

TILE_LINES = 32


class Axis(NamedTuple):
    n: int
    half: int  # Miller indices lie in -half <= m < half


@dataclass(frozen=True)
class Pass:
    """Lines along one axis. With `inner`, a tile is a whole plane, and that axis is transformed first."""

    axis: Axis
    inner: Axis | None = None

    @property
    def tile_lines(self) -> int:
        return self.inner.n if self.inner else TILE_LINES


class Sweep(NamedTuple):
    """`action` is outward or inward, between two packed arrays; or apply, density, to_real or from_real."""

    action: str
    lines: int
    bands: int
    load: CopyMap | None
    source: int  # the address of a packed array
    store: CopyMap | None
    target: int
    factors: np.ndarray  # [band, 2]: the weights of Re² and Im², or in [:, 0] the scale on the way inward
    field: np.ndarray | None = None  # the real-space array


class Kernel(Protocol):
    """A pass, planned."""

    near_pitch: int
    far_pitch: int

    def slots(self, miller: np.ndarray, inner_miller: np.ndarray | None = None) -> np.ndarray:
        """Where these indices lie on the near side, in a tile's first line or in a plane."""

    def prepare(self, action: str) -> None:
        """Compile or plan, if that is still to do. Called by the main thread."""

    def run(self, sweep: Sweep, member: int, tiles: range) -> None: ...


class Engine(Protocol):
    def positions(self, n: int) -> np.ndarray:
        """The grid coordinate at each position of the far side."""

    def strip(self, tile_lines: int) -> int: ...

    def kernel(self, work: Pass) -> Kernel: ...
