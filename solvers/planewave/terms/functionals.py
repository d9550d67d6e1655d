"""Exchange and correlation of the unpolarised electron gas, point by point.

Each function returns the energy per volume e and its derivatives: by the density n and, for PBE, by
σ = |∇n|². The density must be positive.
"""

import math

import numpy as np

_RS = (3 / (4 * math.pi)) ** (1 / 3)  # r_s n^(1/3)
_KF = (3 * math.pi**2) ** (1 / 3)  # k_F / n^(1/3)
_SLATER = -3 / (4 * math.pi) * _KF  # ε_x / n^(1/3)


def lda(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slater exchange with the correlation of Perdew and Zunger, Phys. Rev. B 23, 5048 (1981)."""
    cube_root = np.cbrt(density)
    exchange, rs = _SLATER * cube_root, _RS / cube_root
    root = np.sqrt(rs)
    denominator = 1 + 1.0529 * root + 0.3334 * rs
    correlation = -0.1423 / denominator
    slope = -correlation * (1.0529 / 2 * root + 0.3334 * rs) / denominator  # r_s dε/dr_s
    if (dense := rs < 1).any():
        r, log = rs[dense], np.log(rs[dense])
        correlation[dense] = 0.0311 * log - 0.048 + 0.0020 * r * log - 0.0116 * r
        slope[dense] = 0.0311 + 0.0020 * r * (log + 1) - 0.0116 * r
    return density * (exchange + correlation), 4 / 3 * exchange + correlation - slope / 3


def screened_exchange(density: np.ndarray, screening: float) -> tuple[np.ndarray, np.ndarray]:
    """The gas's exchange under exp(−k_s r)/r: Slater's times F(k_s/k_F), Phys. Rev. B 41, 7868 (1990)."""
    cube_root = np.cbrt(density)
    z = screening / (_KF * cube_root)
    z2, angle, log = z * z, z * np.arctan(2 / z), np.log1p(4 / (z * z))
    factor = 1 - 4 / 3 * angle - z2 / 6 * (1 - (z2 / 4 + 3) * log)
    slope = -4 / 3 * angle - 2 / 3 * z2 + z2 * (1 + z2 / 6) * log  # z dF/dz
    # At low density those terms cancel, so F comes from its series in 4/z².
    if (dilute := z > 8).any():
        n = np.arange(1, 15)
        terms = -2 * (-4 / z2[dilute, None]) ** n / ((2 * n + 1) * (n + 1) * (n + 2))
        factor[dilute], slope[dilute] = terms.sum(axis=1), terms @ (-2.0 * n)
    exchange = _SLATER * cube_root
    return density * exchange * factor, exchange * (4 * factor - slope) / 3


def pbe(density: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996).

    Codes round the constants differently, which moves energies by about 1e-6 Ha an atom. These are ABINIT's.
    """
    kappa, mu, beta, gamma = 0.804, 0.2195149727645171, 0.066725, (1 - math.log(2)) / math.pi**2
    cube_root = np.cbrt(density)
    fermi, slater = _KF * cube_root, _SLATER * cube_root

    s2_per_sigma = 1 / (2 * fermi * density) ** 2
    s2 = sigma * s2_per_sigma
    damping = 1 / (1 + mu / kappa * s2)
    enhancement, by_s2 = 1 + kappa - kappa * damping, mu * damping**2

    uniform, slope = _perdew_wang(_RS / cube_root)
    t2_per_sigma = math.pi / (16 * fermi * density**2)
    t2 = sigma * t2_per_sigma
    growth = np.expm1(-uniform / gamma)
    y = beta / gamma / growth * t2  # A t²
    denominator = 1 + y + y * y
    argument = growth * y * (1 + y) / denominator
    by_t2 = beta * (1 + 2 * y) / denominator**2 / (1 + argument)
    by_uniform = -(1 + growth) * y**3 * (2 + y) / denominator**2 / (1 + argument)

    per_electron = slater * enhancement + uniform + gamma * np.log1p(argument)
    by_density = (
        per_electron
        + slater * (enhancement - 8 * s2 * by_s2) / 3
        - slope / 3 * (1 + by_uniform)
        - 7 / 3 * t2 * by_t2
    )
    by_sigma = density * (slater * by_s2 * s2_per_sigma + by_t2 * t2_per_sigma)
    return density * per_electron, by_density, by_sigma


def _perdew_wang(rs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation energy of Phys. Rev. B 45, 13244 (1992), and r_s times its derivative."""
    a, alpha, (b1, b2, b3, b4) = 0.031091, 0.21370, (7.5957, 3.5876, 1.6382, 0.49294)
    root = np.sqrt(rs)
    series = 2 * a * root * (b1 + root * (b2 + root * (b3 + root * b4)))
    series_slope = a * root * (b1 + root * (2 * b2 + root * (3 * b3 + root * 4 * b4)))
    log, prefactor = np.log1p(1 / series), -2 * a * (1 + alpha * rs)
    return prefactor * log, -2 * a * alpha * rs * log - prefactor * series_slope / (series * (1 + series))
