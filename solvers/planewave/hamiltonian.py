"""The Kohn–Sham Hamiltonian at one k-point: H = ½|k + G|² + V(r) + Σ |β⟩ D ⟨β|."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.timing import timer
from solvers.planewave.basis import Basis
from solvers.planewave.projectors import Separable


@dataclass(frozen=True)
class Hamiltonian:
    basis: Basis
    potential: np.ndarray  # at this rank's grid points
    separable: Sequence[Separable]

    @timer.timed("apply H")
    def apply(self, bands: np.ndarray, out: np.ndarray) -> None:
        basis = self.basis
        with timer.section("project"):
            sums = [basis.team.start_sum(term.projectors.partial(bands)) for term in self.separable]
        # With `reduce: non-blocking` the projections are summed while the transforms run.
        with timer.section("local potential"):
            basis.apply_potential(self.potential, bands, out)
        with timer.section("kinetic and non-local"):
            out += np.multiply(bands, basis.kinetic, out=basis.scratch(len(bands)))
            for term, finish in zip(self.separable, sums, strict=True):
                term.projectors.add_to(out, term.couple(finish()))
