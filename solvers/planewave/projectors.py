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
        self._phases = basis.zeros(len(atoms))
        for row, phase in zip(self._phases, phases(basis.miller, crystal.positions[atoms]), strict=True):
            row[:] = phase

    def partial(self, bands: np.ndarray) -> np.ndarray:
        shaped = self.basis.scratch(len(bands))
        return np.concatenate(
            [
                self.basis.partial_overlap(self._phases, np.multiply(bands, form.conj(), out=shaped))
                for form in self._forms
            ]
        )

    def add_to(self, bands: np.ndarray, amounts: np.ndarray) -> None:
        summed = self.basis.scratch(len(bands))
        for form, of_form in zip(self._forms, np.split(amounts, len(self._forms)), strict=True):
            self.basis.combine(of_form, self._phases, summed)
            # A band at a time, so that the product is still in cache when it is added.
            for band, row in zip(bands, summed, strict=True):
                row *= form
                band += row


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
