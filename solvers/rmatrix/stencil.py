"""Nine-point differences outside the boundary, matched to the inner region so that H stays symmetric.

Point 0 is the boundary itself, where f₀ is the inner wavefunction. The norm is h Σ wᵢ |fᵢ|² and the kinetic
energy is f·Af / 2h. Away from the boundary w = 1 and A is the central stencil. Near it they are fitted so
that summation by parts holds for every resolved wave, as integration by parts does with the Bloch operator:

    (A f)ᵢ / h = −h wᵢ f″(rᵢ) − δᵢ₀ f′(b).

The outer region stores √(h wᵢ) fᵢ for i ≥ 1; point 0's share of w and A goes into the inner eigenproblem.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

CENTRAL = np.array([205 / 72, -8 / 5, 1 / 5, -8 / 315, 1 / 560])  # −d²/dr², from the centre outwards
BAND_TOP = CENTRAL[0] + 2 * np.abs(CENTRAL[1:]).sum()  # its largest eigenvalue
EDGE_POINTS = 16  # outer points that the closure may touch, and so the smallest sector

_FITTED_POINTS = 8
_FITTED_BAND = 0.6  # largest k·h
_RIDGE = 1e-3  # keeps the closure near the central stencil, so that it adds little stiffness


@dataclass(frozen=True)
class Closure:
    """The kinetic energy near the boundary, for one grid spacing."""

    boundary_weight: float  # h w₀
    boundary_energy: float  # A₀₀ / 2h
    root_weights: np.ndarray  # √wᵢ of the edge points
    coupling: np.ndarray  # between f₀ and the edge points; coupling · (stored values) is part of −½ f′(b)
    correction: np.ndarray  # added to the central stencil among the edge points


def central_matrix(points: int) -> np.ndarray:
    distance = np.abs(np.subtract.outer(np.arange(points), np.arange(points)))
    return np.pad(CENTRAL, (0, points))[distance]


def closure(spacing: float) -> Closure:
    matrix, weights = _fit()
    roots = np.sqrt(weights[1:])
    scaled = matrix[1:, 1:] / np.outer(roots, roots)
    return Closure(
        boundary_weight=spacing * weights[0],
        boundary_energy=matrix[0, 0] / (2 * spacing),
        root_weights=roots,
        coupling=matrix[0, 1:] / (2 * spacing**1.5 * roots),
        correction=(scaled - central_matrix(EDGE_POINTS)) / (2 * spacing**2),
    )


@cache
def _fit() -> tuple[np.ndarray, np.ndarray]:
    """A and w for h = 1. The condition is linear in both, so this is one small least-squares problem."""
    matrix, weights = central_matrix(EDGE_POINTS + 1), np.ones(EDGE_POINTS + 1)
    rows, columns = np.triu_indices(_FITTED_POINTS)
    entries = np.arange(len(rows))
    equations, targets = [], []
    for k in _FITTED_BAND * np.cos(np.pi * (np.arange(24) + 0.5) / 48):
        wave = np.exp(1j * k * np.arange(len(weights)))
        k_squared = 2 * CENTRAL @ np.cos(k * np.arange(len(CENTRAL))) - CENTRAL[0]
        by_entry = np.zeros((_FITTED_POINTS, len(rows)), complex)
        by_entry[rows, entries], by_entry[columns, entries] = wave[columns], wave[rows]
        residual = (k_squared * wave - matrix @ wave)[:_FITTED_POINTS]
        residual[0] -= 1j * k
        importance = (k + 0.05) ** -2  # slow waves carry the population
        equations.append(importance * np.hstack([by_entry, -k_squared * np.diag(wave[:_FITTED_POINTS])]))
        targets.append(importance * residual)
    left, right = np.vstack(equations), np.concatenate(targets)
    unknowns = left.shape[1]
    change = np.linalg.lstsq(
        np.vstack([left.real, left.imag, _RIDGE * np.eye(unknowns)]),
        np.concatenate([right.real, right.imag, np.zeros(unknowns)]),
    )[0]
    matrix[rows, columns] += change[entries]
    matrix[columns, rows] = matrix[rows, columns]
    weights[:_FITTED_POINTS] += change[len(rows) :]
    return matrix, weights
