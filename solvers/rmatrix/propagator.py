"""ψ(t + dt) = exp(−i dt/2 H[E₂]) exp(−i dt/2 H[E₁]) ψ(t), each exponential by Arnoldi over both regions.

E₁ and E₂ mix the fields at the two Gauss points of the step, which makes the product accurate to fourth
order (the commutator-free Magnus scheme of Blanes and Moan). For a field at angle φ in the xy plane,
H[E] = exp(−iMφ) H[|E| x] exp(iMφ), so the state is kept in a frame that turns with the field.
"""

import math
from collections.abc import Sequence
from time import perf_counter

import numba
import numpy as np
from mpi4py import MPI

from kernels.rmatrix import lone
from kernels.rmatrix.krylov import accumulate
from kernels.timing import timer
from solvers.rmatrix.model import Model
from solvers.rmatrix.region import Region

_GAUSS_POINTS = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) / math.sqrt(3)
# In a field this strong, H is its dipole term to the last bit.
_OVERWHELMING_FIELD = 2.0**200


class Propagator:
    """Advances the regions on this rank: one, or both."""

    def __init__(self, model: Model, regions: Sequence[Region], comm: MPI.Comm) -> None:
        self._model, self._regions, self._comm = model, regions, comm
        self._pulses, self._is_linear = model.case.pulses, model.case.is_linear
        solutions = len(self._pulses)
        self.angles = np.zeros(solutions)  # of the frame
        self.busy = {"inner": 0.0, "outer": 0.0}  # seconds so far, without the waits for the other region
        self._mark = perf_counter()
        self._sums = np.zeros((model.order, solutions, 2))
        self._is_alone = comm.size == 1
        self._lone_arguments = [part for region in regions for part in (region.vectors, region.tables())]
        self._is_compiled = self._is_alone and None not in self._lone_arguments
        self._unit = np.ones((solutions, 1), complex)
        if any(region.threads > 1 for region in regions):
            numba.set_num_threads(max(region.threads for region in regions))

    def step(self, time: float) -> float:
        """Returns the size of the last Arnoldi term, which is above the error."""
        dt = self._model.time_step
        samples = [[pulse.field(time + point * dt) for pulse in self._pulses] for point in _GAUSS_POINTS]
        return float(np.max([self.exponentiate(fields) for fields in _MIXING @ samples]))

    def exponentiate(self, fields: np.ndarray) -> float:
        """Half a step in constant fields, given as E·e₁ + i E·e₂."""
        if self._is_linear:
            strengths = fields.real.copy()
        else:
            self.turn_to(np.angle(fields))
            strengths = np.abs(fields)
        self._iterate(self._model.order, strengths)
        self._mark = perf_counter()
        coefficients, error = _exponential(self._sums, self._model.time_step / 2)
        self._charge(self._regions[-1])
        self._combine(coefficients, np.zeros_like(self.angles))
        return error

    def turn_to(self, angles: np.ndarray) -> None:
        self._combine(self._unit, angles - self.angles)
        self.angles = angles

    def dipoles(self) -> np.ndarray:
        """⟨r + Q¹⟩ of each solution, as its e₁ part + i times its e₂ part."""
        along = self._dipoles_along_frame()
        if self._is_linear:
            return along + 0j
        direction = np.exp(1j * self.angles)
        self.turn_to(self.angles + np.pi / 2)
        return direction * (along + 1j * self._dipoles_along_frame())

    def _dipoles_along_frame(self) -> np.ndarray:
        self._iterate(1, np.full_like(self.angles, _OVERWHELMING_FIELD))
        return self._sums[0, :, 1] / _OVERWHELMING_FIELD

    def _iterate(self, count: int, fields: np.ndarray) -> None:
        """Make `count` Krylov vectors and their sums. A profile times each loop, so it calls them singly."""
        if self._is_compiled and timer.depth < 2:
            started = perf_counter()
            inner = lone.iterate(count, fields, self._sums, *self._lone_arguments)
            self.busy["inner"] += inner
            self.busy["outer"] += perf_counter() - started - inner
            return
        self._apply_hamiltonian(0, fields)
        for j in range(1, count):
            with timer.section("recurrence", level=2):
                self._mark = perf_counter()
                for region in self._regions:
                    region.recur(j - 1, self._sums)
                    self._charge(region)
            self._apply_hamiltonian(j, fields)

    def _apply_hamiltonian(self, j: int, fields: np.ndarray) -> None:
        regions, sums, self._mark = self._regions, self._sums[j], perf_counter()
        for region in regions:
            region.offer(j)
            self._charge(region)
        for region in regions:
            region.apply(j, fields)
            self._charge(region)
        for region in regions:
            region.boundary.wait()
        self._mark = perf_counter()
        for region in regions:
            region.finish(j, fields)
            accumulate(region.parts, sums, region is not regions[0])
            self._charge(region)
        if not self._is_alone:
            with timer.section("reduction", communication=True):
                self._comm.Allreduce(MPI.IN_PLACE, sums)

    def _combine(self, coefficients: np.ndarray, turns: np.ndarray) -> None:
        with timer.section("combination", level=2):
            self._mark = perf_counter()
            for region in self._regions:
                region.combine(coefficients, turns)
                self._charge(region)

    def _charge(self, region: Region) -> None:
        """Count the time since the mark as the region's work, and move the mark."""
        now = perf_counter()
        self.busy[region.name] += now - self._mark
        self._mark = now


def _exponential(sums: np.ndarray, time: float) -> tuple[np.ndarray, float]:
    """The weights of the unnormalised Krylov vectors in exp(−i time H) u₀, and the size of the last term."""
    squares, energies = sums.T
    norms = np.sqrt(squares)
    inverses = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    index = np.arange(len(sums))
    projected = np.zeros((len(norms), len(index), len(index)))
    projected[:, index, index] = energies * inverses**2
    projected[:, index[1:], index[:-1]] = norms[:, 1:]
    values, vectors = np.linalg.eigh(projected)
    weights = np.einsum("sjk,sk->sj", vectors, np.exp(-1j * time * values) * vectors[:, 0])
    return np.ascontiguousarray(weights * inverses * norms[:, :1]), float(np.abs(weights[:, -1]).max())
