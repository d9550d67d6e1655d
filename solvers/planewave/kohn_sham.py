"""The Kohn–Sham map: from a density to its bands, and from those to a new density and energy."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.timing import timer
from solvers.planewave import eigensolver
from solvers.planewave.atom import solve_atom
from solvers.planewave.basis import Basis
from solvers.planewave.crystal import Crystal, points_in_sphere
from solvers.planewave.fields import Fields
from solvers.planewave.guess import starting_bands
from solvers.planewave.hamiltonian import Hamiltonian
from solvers.planewave.inputs.gth import Pseudopotential
from solvers.planewave.inputs.system import System
from solvers.planewave.layout import Layout
from solvers.planewave.occupations import fill
from solvers.planewave.projectors import Projectors, Separable
from solvers.planewave.terms import local, nonlocal_potential, xc
from solvers.planewave.terms.ewald import ewald
from solvers.planewave.terms.hubbard import Hubbard

_EMPTY_BAND_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Density:
    """What the Hamiltonian depends on, exchange apart."""

    charge: np.ndarray  # Fourier coefficients
    hubbard: np.ndarray  # occupation matrices


@dataclass
class KPointState:
    index: int
    basis: Basis
    pseudopotential: list[Separable]
    orbitals: Projectors | None  # those with a Hubbard U
    bands: np.ndarray
    exchange: Separable | None = None


class KohnSham:
    def __init__(self, system: System, layout: Layout) -> None:
        self.system, self.layout = system, layout
        self.crystal = crystal = Crystal(system.cell)
        self.weights = np.array([point.weight for point in system.cell.kpoints])
        self.hubbard = Hubbard(crystal, system.cell.hubbard)
        self._ewald_energy, self._ewald_forces = ewald(crystal, layout.world)
        with timer.section("grid"):
            self.fields = Fields(layout, crystal, 2 * system.wave_radius)
            self._ionic, charge = self.fields.superpose(local.in_reciprocal_space, _atomic_density)
        self.input = self.output = Density(charge, self.hubbard.atomic_occupations())
        # Until there are bands to build exchange from, sX-LDA is plain LDA.
        self._functional = "LDA" if system.has_exchange else system.parameters.functional
        self._set_potential(self.input)
        mine = range(layout.group_index, len(self.weights), layout.groups)
        self.states = [self._start(index) for index in mine]
        self.energies = np.zeros((len(self.weights), system.solved_bands))
        self.filling = fill(self.energies, self.weights, 2 * math.ceil(system.cell.electrons / 2), None)

    def plane_waves(self, index: int) -> np.ndarray:
        point = self.system.cell.kpoints[index]
        k = np.array(point.fractional)
        return points_in_sphere(self.crystal.reciprocal, self.system.wave_radius, k, half=point.is_gamma)

    def band_weights(self, state: KPointState) -> np.ndarray:
        return self.weights[state.index] * self.filling.occupations[state.index]

    def solve(self, density: Density, tolerance: float) -> float:
        """Refines the bands in this density's potential, and sets `output`.

        `tolerance` is on each band's squared residual. Returns their sum over the electrons.
        """
        system = self.system
        if self.states[0].exchange:
            self._functional = system.parameters.functional
        if density is not self.input:
            self._set_potential(density)
        loosest = max(_EMPTY_BAND_TOLERANCE, 10 * tolerance)
        found = np.zeros((2, *self.energies.shape))
        for state in self.states:
            # An empty band matters little, but may fill in the next cycle.
            importance = np.maximum(self.filling.occupations[state.index] / 2, tolerance / loosest)
            tolerances = tolerance / importance
            found[:, state.index] = eigensolver.refine(self._hamiltonian(state), state.bands, tolerances)
        self.energies, residuals = self.layout.across.sum(found)
        self.filling = fill(self.energies, self.weights, system.cell.electrons, system.parameters.smearing)
        self.output = self._density()
        return float(self.weights @ (self.filling.occupations * residuals).sum(axis=1))

    def separable_energy(self, operators: list[Separable | None]) -> float:
        """Σ w f ⟨ψ|V|ψ⟩ over all k-points, given V for each of this group's."""
        pairs = zip(operators, self.states, strict=True)
        return self.layout.across.total(sum(v.energy(s.bands, self.band_weights(s)) for v, s in pairs if v))

    @timer.timed("energy")
    def energy_terms(self) -> dict[str, float]:
        """All but non-local exchange, for the present bands. `one_electron` is kinetic and non-local."""
        fields, charge = self.fields, self.output.charge
        one_electron = (
            float(self.weights @ (self.filling.occupations * self.energies).sum(axis=1))
            - fields.integral(self._potential, charge)
            - self.hubbard.expectation(self.input.hubbard, self.output.hubbard)
        )
        if self.states[0].exchange:
            one_electron -= self.separable_energy([state.exchange for state in self.states])
        return {
            "one_electron": one_electron,
            "local": fields.integral(self._ionic, charge),
            "hartree": 0.5 * fields.integral(fields.coulomb * charge, charge),
            "xc": xc.energy(fields, charge, self.system.parameters.functional, self.system.screening),
            "hubbard": self.hubbard.energy(self.output.hubbard),
            "ewald": self._ewald_energy,
            "smearing": self.filling.entropy_term,
        }

    def kinetic_energy(self) -> float:
        shares = (
            self.band_weights(state) @ state.basis.partial_kinetic(state.bands) for state in self.states
        )
        return self.layout.world.total(sum(shares))

    @timer.timed("forces")
    def forces(self) -> np.ndarray:
        """Hellmann–Feynman forces, less their mean, which comes only from the grid."""
        # What is left of self-consistency pulls on the atoms roughly as on their free densities.
        unconverged = self._potential_of(self.output) - self._potential
        pairs = (local.in_reciprocal_space, self.output.charge), (_atomic_density, unconverged)
        forces = self.fields.partial_forces(*pairs) / self.layout.groups
        for state in self.states:
            for term in self._atomic_terms(state):
                term.add_forces(state.bands, self.band_weights(state), forces)
        forces = self.layout.world.sum(forces) + self._ewald_forces
        return forces - forces.mean(axis=0)

    def _start(self, index: int) -> KPointState:
        k = np.array(self.system.cell.kpoints[index].fractional)
        with timer.section("basis"):
            basis = Basis(self.layout, self.crystal, self.plane_waves(index), k)
        orbitals = self.hubbard.projectors(basis) if self.system.cell.hubbard else None
        state = KPointState(
            index, basis, nonlocal_potential.build(self.crystal, basis), orbitals, np.empty(0)
        )
        state.bands = starting_bands(self.crystal, self._hamiltonian(state), self.system.solved_bands)
        return state

    def _potential_of(self, density: Density) -> np.ndarray:
        exchange_correlation = xc.potential(
            self.fields, density.charge, self._functional, self.system.screening
        )
        return self._ionic + self.fields.coulomb * density.charge + exchange_correlation

    @timer.timed("potential")
    def _set_potential(self, density: Density) -> None:
        self.input = density
        self._potential = self._potential_of(density)
        self._potential_at_points = self.fields.to_points(self._potential[None])[0]
        self._hubbard_coupling = self.hubbard.coupling(density.hubbard)

    def _atomic_terms(self, state: KPointState) -> list[Separable]:
        hubbard = [Separable(state.orbitals, self._hubbard_coupling)] if state.orbitals else []
        return state.pseudopotential + hubbard

    def _hamiltonian(self, state: KPointState) -> Hamiltonian:
        exchange = [state.exchange] if state.exchange else []
        return Hamiltonian(state.basis, self._potential_at_points, self._atomic_terms(state) + exchange)

    @timer.timed("density")
    def _density(self) -> Density:
        values, hubbard = np.zeros_like(self._potential_at_points), np.zeros_like(self.input.hubbard)
        for state in self.states:
            weights = self.band_weights(state)
            filled = np.count_nonzero(self.filling.occupations[state.index] > 1e-14)
            state.basis.transform.add_density(state.bands[:filled], weights[:filled], values)
            if state.orbitals:
                hubbard += self.hubbard.occupations(state.orbitals.project(state.bands), weights)
        charge = self.fields.from_points(values[None])[0] / self.crystal.volume
        return Density(self.layout.across.sum(charge), self.layout.across.sum(hubbard))


def _atomic_density(potential: Pseudopotential, g2: np.ndarray) -> np.ndarray:
    return solve_atom(potential).density_transform(g2)
