"""Functions centred on atoms, in reciprocal space, built as whole arrays over the plane waves.

The transform of r^(l+2n) exp(−r²/2σ²) Y_lm is 4π (−i)^l q^l Y_lm(q) times `radial_transform`.
"""

import math
from collections.abc import Iterator

import numpy as np


def radial_transform(momentum: int, power: int, width: float, q2: np.ndarray) -> np.ndarray:
    """∫ r^(l+2n+2) exp(−r²/2σ²) j_l(qr) dr / q^l: a Gaussian times a Laguerre polynomial."""
    x, alpha = 0.5 * width**2 * q2, momentum + 0.5
    previous, laguerre = np.zeros(()), np.ones(())
    for n in range(power):
        previous, laguerre = laguerre, ((2 * n + 1 + alpha - x) * laguerre - (n + alpha) * previous) / (n + 1)
    scale = (
        math.sqrt(math.pi / 2) * width ** (2 * momentum + 2 * power + 3) * 2**power * math.factorial(power)
    )
    return scale * laguerre * np.exp(-x)


def solid_harmonics(momentum: int, vectors: np.ndarray) -> np.ndarray:
    """q^l Y_lm(q) for the 2l + 1 real harmonics, one a row."""
    x, y, z = vectors.T
    if momentum == 0:
        rows = [np.ones_like(x)]
    elif momentum == 1:
        rows = [x, y, z]
    elif momentum == 2:
        rows = [math.sqrt(3) * row for row in (x * y, y * z, z * x, (x * x - y * y) / 2)]
        rows.append(z * z - (x * x + y * y) / 2)
    else:
        planar = x * x + y * y
        rows = [
            math.sqrt(5 / 8) * y * (3 * x * x - y * y),
            math.sqrt(5 / 8) * x * (x * x - 3 * y * y),
            math.sqrt(15) * x * y * z,
            math.sqrt(15 / 4) * z * (x * x - y * y),
            math.sqrt(3 / 8) * y * (4 * z * z - planar),
            math.sqrt(3 / 8) * x * (4 * z * z - planar),
            z * (z * z - 1.5 * planar),
        ]
    return math.sqrt((2 * momentum + 1) / (4 * math.pi)) * np.array(rows)


def shell(momentum: int, radial: np.ndarray, vectors: np.ndarray, volume: float) -> np.ndarray:
    """The plane-wave coefficients of the 2l + 1 functions of a shell at the origin."""
    return (4 * math.pi / math.sqrt(volume) * (-1j) ** momentum) * (
        radial * solid_harmonics(momentum, vectors)
    )


def phases(miller: np.ndarray, positions: np.ndarray) -> Iterator[np.ndarray]:
    """exp(−iG·τ) for each fractional position, as the product of one short table an axis."""
    reach = int(np.abs(miller).max(initial=0))
    first, second, third = np.ascontiguousarray(miller.T + reach, dtype=np.intp)
    for position in positions:
        tables = np.exp(-2j * math.pi * np.outer(position, np.arange(-reach, reach + 1)))
        phase = tables[0].take(first)
        phase *= tables[1].take(second)
        phase *= tables[2].take(third)
        yield phase
