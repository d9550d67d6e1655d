"""Operators of the form Σ |β_i⟩ D_ij ⟨β_j|: the non-local potential, Hubbard U and compressed exchange.

Functions on atoms leave out the factor exp(−ik·τ), since no operator here couples two atoms.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.planewave.basis import Basis, blocks
from solvers.planewave.crystal import Crystal
from solvers.planewave.gaussians import phases


class Projectors(ABC):
    basis: Basis
    atoms: np.ndarray  # the atom that each projector moves with; empty if they move with none

    @abstractmethod
    def partial(self, bands: np.ndarray) -> np.ndarray:
        """This rank's share of ⟨β_i|ψ_n⟩ for a block of bands."""

    @abstractmethod
    def add_to(self, bands: np.ndarray, amounts: np.ndarray) -> None:
        """ψ_n += Σ_i amounts_in β_i."""

    def project(self, bands: np.ndarray) -> np.ndarray:
        return self.basis.team.sum(np.hstack([self.partial(bands[block]) for block in blocks(len(bands))]))


@dataclass(frozen=True)
class StoredProjectors(Projectors):
    basis: Basis
    rows: np.ndarray
    atoms: np.ndarray

    @classmethod
    def on_atoms(
        cls, crystal: Crystal, basis: Basis, functions: Sequence[tuple[int, np.ndarray]]
    ) -> Projectors:
        """Moves each (atom, rows at the origin) onto its atom."""
        atoms = np.array([atom for atom, _ in functions], dtype=int)
        counts = np.array([len(rows) for _, rows in functions], dtype=int)
        placed = basis.zeros(int(counts.sum()))
        moves = zip(functions, np.cumsum(counts), phases(basis.miller, crystal.positions[atoms]), strict=True)
        for (_, rows), end, phase in moves:
            np.multiply(rows, phase, out=placed[end - len(rows) : end])
        return cls(basis, placed, np.repeat(atoms, counts))

    def partial(self, bands: np.ndarray) -> np.ndarray:
        return self.basis.partial_overlap(self.rows, bands)

    def add_to(self, bands: np.ndarray, amounts: np.ndarray) -> None:
        self.basis.add_combinations(amounts, self.rows, bands)


class FactoredProjectors(Projectors):
    """The same forms on many atoms, in order of form. Only the phases are stored: forms go onto the bands."""

    def __init__(self, crystal: Crystal, basis: Basis, atoms: np.ndarray, forms: np.ndarray) -> None:
        self.basis, self.atoms, self._forms = basis, np.tile(atoms, len(forms)), forms
        self._bras = forms.conj() * basis.multiplicity
        self._phases = basis.zeros(len(atoms))
        for row, phase in zip(self._phases, phases(basis.miller, crystal.positions[atoms]), strict=True):
            row[:] = phase

    def partial(self, bands: np.ndarray) -> np.ndarray:
        forms, scalar = len(self._forms), self.basis.scalar
        overlaps = np.zeros((forms * len(bands), len(self._phases)), scalar)
        for columns, shaped in self.basis.panels(len(overlaps)):
            np.multiply(
                bands[:, columns], self._bras[:, None, columns], out=shaped.reshape(forms, len(bands), -1)
            )
            overlaps += shaped.view(scalar) @ self._phases[:, columns].view(scalar).conj().T
        return overlaps.reshape(forms, len(bands), -1).swapaxes(1, 2).reshape(-1, len(bands))

    def add_to(self, bands: np.ndarray, amounts: np.ndarray) -> None:
        by_atom = np.hstack(np.split(amounts, len(self._forms)))
        for columns, space in self.basis.panels(by_atom.shape[1]):
            summed = self.basis.combine(by_atom, self._phases[:, columns], space)
            of_forms = summed.reshape(len(self._forms), len(bands), -1)
            of_forms *= self._forms[:, None, columns]
            bands[:, columns] += of_forms.sum(axis=0)


@dataclass(frozen=True)
class Separable:
    projectors: Projectors
    coupling: np.ndarray  # D, or its diagonal

    def couple(self, projections: np.ndarray) -> np.ndarray:
        if self.coupling.ndim == 1:
            return self.coupling[:, None] * projections
        return self.coupling @ projections

    def energy(self, bands: np.ndarray, weights: np.ndarray) -> float:
        projections = self.projectors.project(bands)
        return float(np.vdot(projections * weights, self.couple(projections)).real)

    def add_forces(self, bands: np.ndarray, weights: np.ndarray, forces: np.ndarray) -> None:
        """Adds this rank's share. Moving an atom multiplies its projectors by −i(k + G)."""
        projectors, basis = self.projectors, self.projectors.basis
        coupled = (self.couple(projectors.project(bands)) * weights).conj()
        for block in blocks(len(bands)):
            gradient = basis.scratch(block.stop - block.start, "subspace")
            for axis, component in enumerate(basis.vectors.T):
                slopes = projectors.partial(np.multiply(bands[block], 1j * component, out=gradient))
                np.add.at(
                    forces[:, axis], projectors.atoms, -2 * (coupled[:, block] * slopes).real.sum(axis=1)
                )
