"""Dudarev's Hubbard term for two equal spins: E = Σ U Tr(n − n²), V = Σ |φ_m⟩ U (½ − n)_mm' ⟨φ_m'|.

n_mm' = Σ w (f/2) ⟨φ_m|ψ⟩⟨ψ|φ_m'⟩ on each site, where φ is the outermost orbital of that angular momentum in
the pseudo-atom. All sites share one array of projectors, so n and V are matrix products.
"""

from collections.abc import Sequence

import numpy as np

from solvers.planewave.atom import solve_atom
from solvers.planewave.basis import Basis
from solvers.planewave.crystal import Crystal
from solvers.planewave.inputs.cell import HubbardSite
from solvers.planewave.projectors import Projectors, StoredProjectors


class Hubbard:
    """Occupations are one vector: the elements of each site's matrix n in turn."""

    def __init__(self, crystal: Crystal, sites: Sequence[HubbardSite]) -> None:
        self._crystal, self._sites = crystal, sites
        self._orbitals = [
            solve_atom(crystal.potentials[site.atom]).outermost(site.angular_momentum) for site in sites
        ]
        site_of = np.repeat(np.arange(len(sites)), [2 * site.angular_momentum + 1 for site in sites] or 0)
        self._size = len(site_of)
        self._elements = np.nonzero(site_of[:, None] == site_of)
        self._site_of_element = site_of[self._elements[0]]
        self._identity = 1.0 * (self._elements[0] == self._elements[1])
        self.u = np.array([site.u for site in sites])[self._site_of_element]

    def projectors(self, basis: Basis) -> Projectors:
        forms = {
            orbital: orbital.coefficients(basis, self._crystal.volume) for orbital in set(self._orbitals)
        }
        functions = [
            (site.atom, forms[orbital]) for site, orbital in zip(self._sites, self._orbitals, strict=True)
        ]
        return StoredProjectors.on_atoms(self._crystal, basis, functions)

    def atomic_occupations(self) -> np.ndarray:
        filled = [orbital.electrons / (4 * orbital.momentum + 2) for orbital in self._orbitals]
        return self._identity * np.array(filled)[self._site_of_element]

    def occupations(self, projections: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """One k-point's share, from ⟨φ|ψ⟩ and w f. Its partner −k cancels the imaginary part."""
        return ((projections * (weights / 2)) @ projections.conj().T).real[self._elements]

    def energy(self, occupations: np.ndarray) -> float:
        return float(self.u @ (occupations * (self._identity - occupations)))

    def expectation(self, built_from: np.ndarray, occupations: np.ndarray) -> float:
        """Σ w f ⟨ψ|V|ψ⟩ for bands with these occupations."""
        return float(self.u @ ((self._identity - 2 * built_from) * occupations))

    def coupling(self, occupations: np.ndarray) -> np.ndarray:
        matrix = np.zeros((self._size, self._size))
        matrix[self._elements] = self.u * (self._identity / 2 - occupations)
        return matrix
