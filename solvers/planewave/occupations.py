"""Fills the bands: two electrons each from the bottom, or f = erfc((ε − μ)/σ) with Gaussian smearing.

Smearing adds −TS = −σ Σ w exp(−x²)/√π to the energy, which makes it the variational free energy.
"""

import math
from dataclasses import dataclass

import numpy as np

from solvers.planewave.special import erfc

_EDGE = 7.0  # widths from the Fermi level beyond which a band is full or empty to rounding


@dataclass(frozen=True)
class Filling:
    occupations: np.ndarray  # (k-points, bands), from 0 to 2
    fermi_level: float
    entropy_term: float
    density_of_states: float = 0.0  # dN/dμ, in electrons per Ha


def fill(energies: np.ndarray, weights: np.ndarray, electrons: int, width: float | None) -> Filling:
    if width is None:
        occupations = np.zeros_like(energies)
        occupations[:, : electrons // 2] = 2
        return Filling(occupations, float(energies[:, : electrons // 2].max()), 0.0)

    weight_of_state = np.broadcast_to(weights[:, None], energies.shape)
    low, high = energies.min() - _EDGE * width, energies.max() + _EDGE * width
    while low < (level := (low + high) / 2) < high:
        x = (energies - level) / width
        near = np.abs(x) < _EDGE
        excess = 2 * weight_of_state[x <= -_EDGE].sum() + weight_of_state[near] @ erfc(x[near]) - electrons
        if abs(excess) < 1e-14 * electrons:
            break
        low, high = (low, level) if excess > 0 else (level, high)
    x = (energies - level) / width
    entropy_term = -width / math.sqrt(math.pi) * float(weights @ np.exp(-(x**2)).sum(axis=1))
    return Filling(erfc(x), float(level), entropy_term, -2 * entropy_term / width**2)
