"""The energy of the ions as point charges in a neutralising background, by Ewald's sum.

E = ½ Σ' Z Z erfc(ηr)/r + (2π/Ω) Σ' |S(G)|² exp(−G²/4η²)/G² − η Σ Z²/√π − π (Σ Z)²/2η²Ω
"""

import math

import numpy as np

from kernels.timing import timer
from solvers.planewave.crystal import Crystal, points_in_sphere
from solvers.planewave.gaussians import phases
from solvers.planewave.parallel import Team
from solvers.planewave.special import erfc

_DECAY = 6.0  # both sums stop where their terms have fallen by exp(−36)


@timer.timed("ewald")
def ewald(crystal: Crystal, team: Team) -> tuple[float, np.ndarray]:
    """The energy and the forces. The ranks share the atoms of one sum and the G-vectors of the other."""
    charges, volume, mine = crystal.charges, crystal.volume, slice(team.rank, None, team.size)
    eta = 3.0 * (len(charges) / volume**2) ** (1 / 6)
    energy, forces = 0.0, np.zeros((len(charges), 3))

    reach = _DECAY / eta
    half_diagonal = np.linalg.norm(crystal.lattice, axis=1).sum() / 2
    images = points_in_sphere(crystal.lattice, reach + half_diagonal) @ crystal.lattice
    for atom in range(len(charges))[mine]:
        fractional = crystal.positions[atom] - crystal.positions
        gaps = ((fractional - np.round(fractional)) @ crystal.lattice)[:, None] + images
        squares = np.einsum("aij,aij->ai", gaps, gaps)
        near = np.nonzero((squares > 0) & (squares < reach**2))
        r, products = np.sqrt(squares[near]), charges[atom] * charges[near[0]]
        screened = erfc(eta * r) / r
        energy += 0.5 * products @ screened
        slope = screened + 2 * eta / math.sqrt(math.pi) * np.exp(-((eta * r) ** 2))
        forces[atom] = (products * slope / r**2) @ gaps[near]

    miller = points_in_sphere(crystal.reciprocal, 2 * eta * _DECAY, half=True)
    miller = miller[miller.any(axis=1)][mine]
    vectors = miller @ crystal.reciprocal
    g2 = np.einsum("ij,ij->i", vectors, vectors)
    kernel = 4 * math.pi / volume * np.exp(-g2 / (4 * eta**2)) / g2
    structure = np.zeros(len(miller), complex)
    for charge, phase in zip(charges, phases(miller, crystal.positions), strict=True):
        structure += charge * phase
    energy += kernel @ np.abs(structure) ** 2
    field = kernel * structure.conj()
    for atom, phase in enumerate(phases(miller, crystal.positions)):
        forces[atom] -= 2 * charges[atom] * (field * phase).imag @ vectors

    own_field = eta / math.sqrt(math.pi) * charges @ charges
    background = math.pi * charges.sum() ** 2 / (2 * eta**2 * volume)
    return float(team.total(energy) - own_field - background), team.sum(forces)
