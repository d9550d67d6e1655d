"""Starting bands: the lowest combinations of atomic orbitals, the same on any layout of ranks."""

import math

import numpy as np

from kernels.timing import timer
from solvers.planewave.atom import solve_atom
from solvers.planewave.basis import Basis, blocks
from solvers.planewave.crystal import Crystal
from solvers.planewave.eigensolver import lowest_solutions
from solvers.planewave.gaussians import phases
from solvers.planewave.hamiltonian import Hamiltonian

# Noise lets in states of a symmetry that the orbitals lack. It also splits degenerate levels, among which
# rounding, and so the layout, would otherwise choose.
_NOISE = 0.03


@timer.timed("starting bands")
def starting_bands(crystal: Crystal, hamiltonian: Hamiltonian, count: int) -> np.ndarray:
    basis = hamiltonian.basis
    orbitals = _orbitals(crystal, basis, count)
    matrices = np.zeros((2, len(orbitals), len(orbitals)), basis.scalar)
    for block in blocks(len(orbitals)):
        images = basis.scratch(block.stop - block.start, "subspace images")
        hamiltonian.apply(orbitals[block], images)
        for matrix, right in zip(matrices, (images, orbitals[block]), strict=True):
            matrix[: block.stop, block] = basis.partial_overlap(orbitals[: block.stop], right)
    matrices = basis.team.sum(matrices)
    with timer.section("dense eigenproblem"):
        lowest = basis.team.agree(lambda: lowest_solutions(*matrices)[1][:, :count])
    bands = basis.zeros(count)
    basis.combine(lowest, orbitals, bands)
    return bands


def _orbitals(crystal: Crystal, basis: Basis, least: int) -> np.ndarray:
    """Noisy atomic orbitals, then pure noise if the bands outnumber them."""
    forms = {
        potential: np.vstack([o.coefficients(basis, crystal.volume) for o in solve_atom(potential).orbitals])
        for potential in crystal.species
    }
    total = sum(len(forms[potential]) for potential in crystal.potentials)
    orbitals = basis.zeros(max(least, total))
    start = 0
    for potential, phase in zip(crystal.potentials, phases(basis.miller, crystal.positions), strict=True):
        np.multiply(forms[potential], phase, out=orbitals[start : (start := start + len(forms[potential]))])
    # At a very low cut-off the orbitals could outnumber the plane waves, and be linearly dependent.
    orbitals = orbitals[: max(least, basis.dimension // 2)]

    envelope = 1 / (1 + (2 * basis.kinetic) ** 2)
    envelope *= _NOISE / math.sqrt(basis.team.total(basis.partial_norms(envelope[None] + 0j)[0]))
    seeds = (basis.miller.astype(np.int64) @ [1, 1 << 12, 1 << 24]).astype(np.uint64)
    for index, orbital in enumerate(orbitals):
        orbital += envelope * _noise(seeds + np.uint64(index << 38))
    basis.make_real(orbitals)
    return orbitals


def _noise(seeds: np.ndarray) -> np.ndarray:
    """Complex numbers of about unit size that depend only on the seeds, through SplitMix64's mixing steps."""
    bits = (seeds + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return (bits.view(np.int32) * 2.0**-31).view(complex)
