"""The plane waves of one k-point that this rank owns, and linear algebra on bands, one band a row.

ψ(r) = Σ c_G exp(i(k + G)·r)/√Ω. At Γ, ψ is real and only one of each pair G, −G is kept: a row is then
read as a real vector, and every matrix product is real.
"""

from collections.abc import Iterator

import numpy as np

from solvers.planewave.crystal import Crystal
from solvers.planewave.layout import Layout

BLOCK = 32  # bands at a time. It shapes the path to convergence, so it must not depend on the layout.
_PANEL = 256  # plane waves for each thread


def blocks(count: int) -> list[slice]:
    """As few blocks as possible, of nearly equal size, and even so that bands at Γ can go in pairs."""
    number = -(-count // BLOCK)
    ends = [min(count, 2 * -(-count * (index + 1) // (2 * number))) for index in range(number)]
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


class Basis:
    def __init__(self, layout: Layout, crystal: Crystal, miller: np.ndarray, k: np.ndarray) -> None:
        """`miller` holds the plane waves of all ranks."""
        self.team, self.is_real, self._layout = layout.group, not k.any(), layout
        self.scalar = float if self.is_real else complex
        self.transform = layout.transform(miller, self.is_real)
        self.indices = self.transform.owned  # of this rank's plane waves among all
        self.miller = miller[self.indices]
        self.size, self.dimension = len(self.miller), 2 * len(miller) - 1 if self.is_real else len(miller)
        self.vectors = (self.miller + k) @ crystal.reciprocal
        self.kinetic = 0.5 * np.einsum("ij,ij->i", self.vectors, self.vectors)
        self._origin = np.flatnonzero(~self.miller.any(axis=1)) if self.is_real else np.empty(0, int)
        # How many plane waves each coefficient stands for.
        self.multiplicity = np.full(self.size, 2.0 if self.is_real else 1.0)
        self.multiplicity[self._origin] = 1

    def zeros(self, rows: int) -> np.ndarray:
        return self._layout.arena.zeros((rows, self.size), bulk=True)

    def scratch(self, rows: int, name: str = "temporary", *, bulk: bool = False) -> np.ndarray:
        """Work space that all k-points share. Any method here may overwrite the default one."""
        return self._layout.scratch(name, rows * self.size, bulk).reshape(rows, self.size)

    def panels(self, rows: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Stretches of the plane waves short enough to stay in cache, each with work space of these rows."""
        width = _PANEL * self._layout.knobs["threads"]
        space = self._layout.scratch("panel", rows * min(width, self.size), bulk=False)
        for start in range(0, self.size, width):
            count = min(width, self.size - start)
            yield slice(start, start + count), space[: rows * count].reshape(rows, count)

    def make_real(self, bands: np.ndarray) -> None:
        """At Γ the coefficient of G = 0 has no imaginary part."""
        bands.imag[:, self._origin] = 0

    def apply_potential(self, potential: np.ndarray, bands: np.ndarray, out: np.ndarray) -> None:
        self.transform.apply_potential(bands, potential, out)

    def partial_overlap(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """This rank's share of ⟨left_i|right_j⟩, where `right` is at most a block."""
        # OpenBLAS is a quarter quicker with the block as the first factor.
        if not self.is_real:
            return (np.conjugate(right, out=self.scratch(len(right))) @ left.T).conj().T
        overlap = (right.view(float) @ left.view(float).T).T
        overlap *= 2
        for origin in self._origin:
            overlap -= np.outer(left[:, origin].real, right[:, origin].real)
        return overlap

    def partial_norms(self, bands: np.ndarray) -> np.ndarray:
        parts = bands.view(float)
        squares = np.vecdot(parts, parts)
        return 2 * squares - (bands[:, self._origin].real ** 2).sum(axis=1) if self.is_real else squares

    def partial_kinetic(self, bands: np.ndarray) -> np.ndarray:
        parts = bands.view(float)
        return np.einsum("ij,ij,j->i", parts, parts, np.repeat(self.multiplicity * self.kinetic, 2))

    def combine(self, coefficients: np.ndarray, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out_j = Σ_i coefficients_ij rows_i."""
        np.matmul(coefficients.T, rows.view(self.scalar), out=out.view(self.scalar))
        return out

    def add_combinations(self, coefficients: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
        out += self.combine(coefficients, rows, self.scratch(len(out)))

    def rotate(self, rotation: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
        """`combine` where `out` overlaps `rows`."""
        for columns, space in self.panels(len(out)):
            out[:, columns] = self.combine(rotation, rows[:, columns], space)
