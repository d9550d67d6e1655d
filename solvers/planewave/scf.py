"""The self-consistent field loop.

A cycle refines the bands and mixes the density once. With non-local exchange, which costs far more than the
rest, a cycle relaxes the density under a fixed exchange operator and then rebuilds that operator.
"""

import math
from dataclasses import dataclass

import numpy as np

from kernels.timing import timer
from solvers.planewave.kohn_sham import Density, KohnSham
from solvers.planewave.mixing import PulayMixer, kerker

# The bands' squared residuals, summed over electrons, are held to this share of the density's error.
_BAND_SHARE = 0.01
_FIRST_ERROR = 1e-2  # Ha an electron, assumed of the starting density
_SMALLEST_RESIDUAL = 1e-22
_MAX_INNER_STEPS = 12


@dataclass(frozen=True)
class Cycle:
    energy: float
    error: float  # an estimate, in Ha, from the residuals of the density and of the bands
    terms: dict[str, float]


class SelfConsistency:
    def __init__(self, problem: KohnSham) -> None:
        self.problem, self.cycles = problem, list[Cycle]()
        system, layout = problem.system, problem.layout
        self._mixer: PulayMixer | None = None  # made once there are bands to show how the system screens
        self._next = problem.input
        self._error = _FIRST_ERROR * system.cell.electrons
        self._exchange = None
        if system.has_exchange:
            # Imported here so that other runs do not load a second FFT interface.
            from solvers.planewave.store import WavefunctionStore
            from solvers.planewave.terms.exchange import ScreenedExchange

            miller = [problem.plane_waves(index) for index in range(len(problem.weights))]
            store = WavefunctionStore(
                layout.world, miller, system.solved_bands, layout.knobs["share"], layout.arena
            )
            self._exchange = ScreenedExchange(system, problem.crystal, store, layout.knobs["threads"])

    @property
    def is_converged(self) -> bool:
        """CASTEP's test on the last few energies, unless the residuals show a mere pause."""
        parameters = self.problem.system.parameters
        tolerance = parameters.energy_tolerance * len(self.problem.crystal.positions)
        energies = [cycle.energy for cycle in self.cycles[-parameters.convergence_window :]]
        return (
            len(energies) == parameters.convergence_window
            and max(energies) - min(energies) <= tolerance
            and self.cycles[-1].error <= 10 * tolerance
        )

    def cycle(self) -> Cycle:
        error = self._relax() if self._exchange else self._step()
        terms = self.problem.energy_terms()
        if self._exchange:
            terms["exchange"] = self._rebuild_exchange()
        cycle = Cycle(math.fsum(terms.values()), error, terms)
        self.cycles.append(self.problem.layout.world.agree(lambda: cycle))
        return self.cycles[-1]

    def close(self) -> None:
        if self._exchange:
            self._exchange.store.close()

    def _step(self) -> float:
        problem = self.problem
        tolerance = max(_BAND_SHARE * self._error / problem.system.cell.electrons, _SMALLEST_RESIDUAL)
        band_error = problem.solve(self._next, tolerance)
        with timer.section("mixing"):
            self._mixer = self._mixer or _make_mixer(problem)
            given = _as_vector(problem.input)
            residual = _as_vector(problem.output) - given
            error = self._mixer.error(residual)
            charge, hubbard = np.split(
                self._mixer.next_input(given, residual), [2 * len(problem.input.charge)]
            )
        self._next = Density(charge.view(complex), hubbard)
        # Across a small gap the bands' own error can stall the density, so they tighten even if it does not.
        self._error = min(self._error, error, max(self._error / 4, error / 100))
        return problem.layout.world.agree(lambda: error + band_error)

    def _relax(self) -> float:
        """Steps until the error that the new exchange operator brought has mostly gone."""
        if self._mixer:
            self._mixer.restart()
        first = self._step()
        for _ in range(_MAX_INNER_STEPS):
            if self._step() < 1e-2 * first:
                break
        return first

    @timer.timed("exchange")
    def _rebuild_exchange(self) -> float:
        assert self._exchange
        problem = self.problem
        self._exchange.store.update((s.index, s.basis.indices, s.bands) for s in problem.states)
        for s in problem.states:
            s.exchange = self._exchange.compress(s.index, s.basis, s.bands, problem.filling.occupations)
        return 0.5 * problem.separable_energy([state.exchange for state in problem.states])


def _make_mixer(problem: KohnSham) -> PulayMixer:
    mixing, fields, group = problem.system.parameters.mixing, problem.fields, problem.layout.group
    # The metric is the Hartree and Hubbard energy of a residual, so errors are in Ha.
    hartree = 0.5 * problem.crystal.volume * fields.basis.multiplicity * fields.coulomb
    metric = np.concatenate([np.repeat(hartree, 2), np.abs(problem.hubbard.u) / group.size])
    screening = math.sqrt(4 * math.pi * problem.filling.density_of_states / problem.crystal.volume)
    damping = np.repeat(kerker(fields.g2, mixing.kerker_wavevector, screening), 2)
    preconditioner = mixing.amplitude * np.concatenate([damping, np.ones_like(problem.hubbard.u)])
    return PulayMixer(preconditioner, metric, mixing.history, group.sum)


def _as_vector(density: Density) -> np.ndarray:
    return np.concatenate([density.charge.view(float), density.hubbard])
