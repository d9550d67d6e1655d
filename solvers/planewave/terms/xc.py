"""Semi-local exchange and correlation on the grid: E = ∫ e(n, σ), V = ∂e/∂n − ∇·(2 ∂e/∂σ ∇n).

For sX-LDA this is LDA less the screened exchange of the gas, which `exchange` puts back non-locally.
"""

import numpy as np

from kernels.timing import timer
from solvers.planewave.fields import Fields
from solvers.planewave.terms import functionals

VACUUM = 1e-14  # densities below this, as mixing can make them, count as this
_CHUNK = 8192  # points at a time, so that the temporaries stay in cache


def energy(fields: Fields, density: np.ndarray, functional: str, screening: float) -> float:
    return fields.integral_of_sum(_at_points(fields, density, functional, screening)[0])


def potential(fields: Fields, density: np.ndarray, functional: str, screening: float) -> np.ndarray:
    total, *flux = fields.from_points(_at_points(fields, density, functional, screening)[1])
    for component, along in zip(fields.basis.vectors.T, flux, strict=False):
        total = total - 1j * component * along
    return total


@timer.timed("xc")
def _at_points(
    fields: Fields, density: np.ndarray, functional: str, screening: float
) -> tuple[float, np.ndarray]:
    """The sum of e over this rank's points, and there its derivatives by n and, for PBE, by ∇n."""
    slopes = 1j * fields.basis.vectors.T * density if functional == "PBE" else []
    values = fields.to_points(np.array([density, *slopes]))
    total = 0.0
    for start in range(0, values.shape[1], _CHUNK):
        chunk = values[:, start : start + _CHUNK]
        local, gradient = np.maximum(chunk[0], VACUUM), chunk[1:]
        if functional == "PBE":
            per_volume, chunk[0], by_sigma = functionals.pbe(local, np.einsum("ij,ij->j", gradient, gradient))
            gradient *= 2 * by_sigma
        else:
            per_volume, chunk[0] = functionals.lda(local)
        if functional == "sX-LDA":
            screened_energy, screened_potential = functionals.screened_exchange(local, screening)
            per_volume -= screened_energy
            chunk[0] -= screened_potential
        total += per_volume.sum()
    return total, values
