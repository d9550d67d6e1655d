"""The local part of the GTH pseudopotentials.

V(r) = −Z erf(r/√2σ)/r + exp(−x²/2) Σ C_n x^2n, with x = r/σ. At G = 0 the Coulomb tail cancels against
the Hartree and Ewald terms, and what is left of it is 2πZσ².
"""

import math

import numpy as np

from solvers.planewave.gaussians import radial_transform
from solvers.planewave.inputs.gth import Pseudopotential
from solvers.planewave.special import erfc


def in_reciprocal_space(potential: Pseudopotential, g2: np.ndarray) -> np.ndarray:
    width = potential.local_radius
    coulomb = np.divide(-np.exp(-0.5 * width**2 * g2), g2, out=np.full_like(g2, width**2 / 2), where=g2 > 0)
    total = potential.charge * coulomb
    for power, coefficient in enumerate(potential.local_coefficients):
        total += coefficient / width ** (2 * power) * radial_transform(0, power, width, g2)
    return 4 * math.pi * total


def in_real_space(potential: Pseudopotential, r: np.ndarray) -> np.ndarray:
    x = r / potential.local_radius
    polynomial = sum(c * x ** (2 * power) for power, c in enumerate(potential.local_coefficients))
    return -potential.charge * (1 - erfc(x / math.sqrt(2))) / r + np.exp(-0.5 * x * x) * polynomial
