"""The inner region's radial orbitals: eigenstates, in B-splines, of

    −½ d²/dr² + l(l+1)/2r² + V(r) + ½ δ(r − b) d/dr.

The last term is the Bloch operator. It turns the kinetic energy into ½ ∫ u′v′, which is symmetric on [0, b].
The grid point on the boundary belongs to the orbitals, so its weight joins every integral (see `stencil`).
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from solvers.rmatrix.case import Case
from solvers.rmatrix.discretisation import SPLINE_ORDER, Discretisation
from solvers.rmatrix.stencil import closure

_NEGLIGIBLE_POLE = 1e-8  # of w²/ε, a state's share of the R-matrix


class Orbitals:
    """For each l: `energies`, `surface` amplitudes w = u(b), and radial integrals."""

    def __init__(self, case: Case, grid: Discretisation) -> None:
        self.closure = closure(grid.spacing)
        nodes, node_weights = np.polynomial.legendre.leggauss(SPLINE_ORDER + 4)
        half = np.diff(grid.knots)[:, None] / 2
        r = np.append(grid.knots[:-1, None] + half * (nodes + 1), grid.boundary)
        weights = np.append(half * node_weights, self.closure.boundary_weight)
        splines = BSpline(
            np.pad(grid.knots, SPLINE_ORDER - 1, mode="edge"), np.eye(grid.splines), SPLINE_ORDER - 1
        )
        values, slopes = splines(r), splines(r[:-1], nu=1)

        def integrals(shape: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            return (values.T * (weights * shape(r))) @ values

        overlap, centrifugal = integrals(np.ones_like), integrals(lambda r: 0.5 / r**2)
        hamiltonian = 0.5 * (slopes.T * weights[:-1]) @ slopes + integrals(case.potential)
        hamiltonian[-1, -1] += self.closure.boundary_energy
        self._radius = integrals(lambda r: r)
        self._multipoles = {
            rank: (values.T * (weights * case.multipole_shape(rank, r))) @ values
            for rank in {multipole.rank for multipole in case.ion.multipoles}
        }

        ceiling = max(grid.grid_energy, (np.pi / np.diff(grid.knots)[-1]) ** 2)
        self.energies: list[np.ndarray] = []
        self._coefficients: list[np.ndarray] = []
        for momentum in range(case.l_max + 1):
            matrix = hamiltonian + momentum * (momentum + 1) * centrifugal
            # u rises as r^(l+1), and the i-th spline as r^i.
            energies, coefficients = _eigenstates(matrix, overlap, 1 + min(momentum, 3), ceiling)
            self.energies.append(energies)
            self._coefficients.append(coefficients)
        self.surface = [coefficients[-1] for coefficients in self._coefficients]
        self.counts = np.array([len(energies) for energies in self.energies])

    def radius(self, left: int, right: int) -> np.ndarray:
        return self._coefficients[left].T @ self._radius @ self._coefficients[right]

    def multipole(self, rank: int, left: int, right: int) -> np.ndarray:
        return self._coefficients[left].T @ self._multipoles[rank] @ self._coefficients[right]


def _eigenstates(
    hamiltonian: np.ndarray, overlap: np.ndarray, dropped: int, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    energies, vectors = eigh(hamiltonian[dropped:, dropped:], overlap[dropped:, dropped:])
    # Checkpoints hold amplitudes of these states, so their signs must not be LAPACK's choice.
    vectors *= np.where(np.cos(np.arange(len(vectors))) @ vectors < 0, -1, 1)
    # States squeezed against the nucleus, far above anything the grid holds, would only shorten the step.
    kept = (energies < ceiling) | (vectors[-1] ** 2 > _NEGLIGIBLE_POLE * energies)
    return energies[kept], np.pad(vectors[:, kept], ((dropped, 0), (0, 0)))
