"""The inner eigenstates: in each symmetry, the orbitals of all channels, mixed by the ion's multipoles."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from solvers.common.together import broadcast
from solvers.rmatrix.model import Model

_MAX_INITIAL_TAIL = 1e-8  # of the initial state's density at the boundary


@dataclass(frozen=True)
class Eigenstates:
    energies: np.ndarray
    vectors: np.ndarray  # [orbital of a channel, state]
    surface: np.ndarray  # [channel, state]


def hamiltonian(model: Model, symmetry: int) -> np.ndarray:
    """Without the field, in the channels' orbitals."""
    channels, offsets = model.channels.symmetries[symmetry].channels, model.orbital_offsets(symmetry)
    diagonal = [model.case.ion.states[ion].energy + model.orbitals.energies[each] for ion, each in channels]
    matrix = np.diag(np.concatenate(diagonal))
    for rank in model.channels.ranks:
        angular = model.channels.electron_ion(symmetry, rank)
        for i, j in zip(*np.nonzero(angular), strict=True):
            radial = model.orbitals.multipole(rank, channels[i][1], channels[j][1])
            matrix[offsets[i] : offsets[i + 1], offsets[j] : offsets[j + 1]] += angular[i, j] * radial
    return matrix


def diagonalise(model: Model, symmetry: int) -> Eigenstates:
    energies, vectors = np.linalg.eigh(hamiltonian(model, symmetry))
    channels = model.channels.symmetries[symmetry].channels
    by_channel = np.split(vectors, model.orbital_offsets(symmetry)[1:-1])
    surface = [
        model.orbitals.surface[each] @ part for (_, each), part in zip(channels, by_channel, strict=True)
    ]
    return Eigenstates(energies, vectors, np.array(surface))


def share_eigenstates(model: Model, wanted: Collection[int], comm: MPI.Comm) -> dict[int, Eigenstates]:
    """One rank solves each symmetry, so that all agree on signs and on the mixing of degenerate states."""
    symmetries = range(len(model.channels.symmetries))
    solved = {each: diagonalise(model, each) for each in symmetries[comm.rank :: comm.size]}
    kept = {}
    for each in symmetries:
        states = broadcast(comm, solved.pop(each, None), root=each % comm.size)
        if each in wanted:
            kept[each] = states
    return kept


def dipole(model: Model, states: dict[int, Eigenstates], target: int, source: int, rows: slice) -> np.ndarray:
    """Some rows of the reduced matrix of the electron's r plus the ion's dipole."""
    electron, ion = model.channels.dipoles(target, source)
    left, right = (model.channels.symmetries[each].channels for each in (target, source))
    down, across = model.orbital_offsets(target), model.orbital_offsets(source)
    matrix = np.zeros((down[-1], across[-1]))
    for i, j in zip(*np.nonzero((electron != 0) | (ion != 0)), strict=True):
        part = matrix[down[i] : down[i + 1], across[j] : across[j + 1]]
        if electron[i, j]:
            part += electron[i, j] * model.orbitals.radius(left[i][1], right[j][1])
        else:
            np.fill_diagonal(part, ion[i, j])
    return states[target].vectors[:, rows].T @ matrix @ states[source].vectors


def initial_state(model: Model) -> tuple[float, np.ndarray]:
    """Energy and orbital amplitudes of the eigenstate most like the first ion state with orbital n, l."""
    initial, symmetry = model.case.initial, model.channels.block_symmetry[model.channels.initial_block]
    states = diagonalise(model, symmetry)
    channel = model.channels.symmetries[symmetry].channels.index((0, initial.l))
    orbital = min(initial.n - initial.l, model.orbitals.counts[initial.l]) - 1
    state = np.abs(states.vectors[model.orbital_offsets(symmetry)[channel] + orbital]).argmax()
    is_bound = states.energies[state] < model.case.ion.states[0].energy
    if not is_bound or (states.surface[:, state] ** 2).sum() > _MAX_INITIAL_TAIL:
        raise model.document.error(
            ("numerics", "boundary"),
            f"the initial state does not fit inside r = {model.grid.boundary:.4g}; set a larger boundary",
        )
    return float(states.energies[state]), states.vectors[:, state]
