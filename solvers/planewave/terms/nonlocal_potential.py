"""The separable part of the GTH pseudopotentials: V = Σ |p_i Y_lm⟩ h_ij ⟨p_j Y_lm|.

p_i(r) is r^(l+2i) exp(−r²/2σ²), normalised. Each h is diagonalised, so the coupling is diagonal too.
"""

import math

import numpy as np

from kernels.timing import timer
from solvers.planewave.basis import Basis
from solvers.planewave.crystal import Crystal
from solvers.planewave.gaussians import radial_transform, shell
from solvers.planewave.inputs.gth import Pseudopotential
from solvers.planewave.projectors import FactoredProjectors, Separable, StoredProjectors

# With this many atoms of a species, storing each projector saves little time for its memory.
MANY_ATOMS = 32


def normalisation(momentum: int, power: int, width: float) -> float:
    exponent = momentum + 2 * power + 1.5
    return math.sqrt(2 / math.gamma(exponent)) / width**exponent


@timer.timed("projectors")
def build(crystal: Crystal, basis: Basis) -> list[Separable]:
    operators, functions, couplings = [], [], []
    for potential, atoms in crystal.species.items():
        forms, coupling = _at_origin(potential, basis, crystal.volume)
        if not len(forms):
            continue
        if len(atoms) >= MANY_ATOMS:
            factored = FactoredProjectors(crystal, basis, atoms, forms)
            operators.append(Separable(factored, np.repeat(coupling, len(atoms))))
        else:
            functions += [(int(atom), forms) for atom in atoms]
            couplings += [coupling] * len(atoms)
    if functions:
        stored = StoredProjectors.on_atoms(crystal, basis, functions)
        operators.append(Separable(stored, np.concatenate(couplings)))
    return operators


def _at_origin(potential: Pseudopotential, basis: Basis, volume: float) -> tuple[np.ndarray, np.ndarray]:
    rows, couplings = [np.empty((0, basis.size), complex)], []
    for momentum, channel in enumerate(potential.channels):
        if not channel.coupling:
            continue
        radial = [
            normalisation(momentum, power, channel.radius)
            * radial_transform(momentum, power, channel.radius, 2 * basis.kinetic)
            for power in range(len(channel.coupling))
        ]
        strengths, combinations = np.linalg.eigh(channel.coupling)
        for strength, combined in zip(strengths, combinations.T @ radial, strict=True):
            rows.append(shell(momentum, combined, basis.vectors, volume))
            couplings += [strength] * (2 * momentum + 1)
    return np.concatenate(rows), np.array(couplings)
