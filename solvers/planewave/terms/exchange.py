"""Screened non-local exchange, with v(q) = 4π/(q² + k_s²) and occupations f from 0 to 2.

V ψ_ik(r) = −Σ_qj w_q (f_jq/2) ψ_jq(r) ∫ v(r − r') ψ*_jq(r') ψ_ik(r') dr',  E = ½ Σ_ki w_k f_ik ⟨ψ_ik|V|ψ_ik⟩

Every rank reads whole wavefunctions from the store, so the pair densities need no transposes: the ranks of a
group share out the states (q, j), and threads the bands i. The eigensolver gets V compressed to W (ψ†W)⁻¹ W†
with W = Vψ, which is exact on the present bands (Lin, J. Chem. Theory Comput. 12, 2242 (2016)).
"""

import itertools
import math

import numpy as np
import pyfftw

from kernels.fft import wisdom
from kernels.team import team_of
from kernels.timing import timer
from solvers.planewave.basis import Basis
from solvers.planewave.crystal import Crystal
from solvers.planewave.inputs.system import System
from solvers.planewave.projectors import Separable, StoredProjectors
from solvers.planewave.store import WavefunctionStore

_EMPTY = 1e-12  # states less occupied than this are not summed over
# Bands in real space at once. Each batch transforms every state again, but it is all that a rank holds whole.
_BATCH = 8


class ScreenedExchange:
    def __init__(self, system: System, crystal: Crystal, store: WavefunctionStore, threads: int) -> None:
        self._system, self._crystal, self.store = system, crystal, store
        self._boxes = [_Box(system.grid) for _ in range(threads)]
        self._threads = team_of(threads)

    def compress(self, k: int, basis: Basis, bands: np.ndarray, occupations: np.ndarray) -> Separable:
        """V at k-point k. The store must hold the present bands, and `occupations` those of all k-points."""
        images = basis.zeros(len(bands))
        states = np.array_split(np.argwhere(occupations > _EMPTY), basis.team.size)[basis.team.rank]
        # V is real when Γ is the only point, so two real bands go through it as one complex band.
        together = 2 if basis.is_real and len(self._system.cell.kpoints) == 1 else 1
        step = together * self._threads.size * max(2, -(-_BATCH // self._threads.size))
        for start in range(0, len(bands), step):
            batch = self.store.bands(k)[start : start + step]
            whole = basis.team.sum(self._partial_images(k, batch, together, states, occupations))
            images[start : start + step] = whole[:, basis.indices]
        basis.make_real(images)
        projectors = StoredProjectors(basis, images, np.empty(0, int))
        return Separable(projectors, np.linalg.pinv(projectors.project(bands), rcond=1e-13, hermitian=True))

    @timer.timed("pair densities")
    def _partial_images(
        self, k: int, bands: np.ndarray, together: int, states: np.ndarray, occupations: np.ndarray
    ) -> np.ndarray:
        """The part of Vψ, at all plane waves, that comes from these states."""
        images = np.zeros_like(bands)
        if not len(states):
            return images
        groups = [slice(start, start + together) for start in range(0, len(bands), together)]
        targets = np.empty((len(groups), *self._system.grid), complex)
        for target, group in zip(targets, groups, strict=True):
            target[...] = self._to_points(k, bands[group])
        for result, group in zip(self._act(k, targets, states, occupations), groups, strict=True):
            self._from_points(k, result, images[group])
        return images

    def _act(self, k: int, targets: np.ndarray, states: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        kpoints = self._system.cell.kpoints
        results = np.zeros_like(targets)
        for q, of_q in itertools.groupby(states.tolist(), key=lambda state: state[0]):
            # A stored point stands for −q too, whose states are its complex conjugates.
            signs = (1,) if kpoints[q].is_gamma else (1, -1)
            here, there = np.array(kpoints[k].fractional), np.array(kpoints[q].fractional)
            kernels = [self._kernel(here - sign * there) for sign in signs]
            for _, j in of_q:
                state = self._to_points(q, self.store.bands(q)[j : j + 1]).copy()
                weight = -kpoints[q].weight / len(signs) * occupations[q, j] / 2
                both = (state, state.conj())
                for kernel, ket, bra in zip(kernels, both, both[::-1], strict=False):
                    self._add_pairs(bra, kernel, weight * ket, targets, results)
        return results

    def _add_pairs(
        self, bra: np.ndarray, kernel: np.ndarray, ket: np.ndarray, targets: np.ndarray, results: np.ndarray
    ) -> None:
        def work(thread: int) -> None:
            box, mine = self._boxes[thread], slice(thread, None, len(self._boxes))
            for target, result in zip(targets[mine], results[mine], strict=True):
                np.multiply(bra, target, out=box.values)
                box.forward()
                box.values *= kernel
                box.backward()
                box.values *= ket
                result += box.values

        self._threads.run(work)

    def _kernel(self, shift: np.ndarray) -> np.ndarray:
        """v(k − q + G)/Ω on the grid, with the transforms' normalisation."""
        grid, metric = self._system.grid, self._crystal.reciprocal @ self._crystal.reciprocal.T
        axes = np.ix_(*((np.arange(n) + s + n / 2) % n - n / 2 for n, s in zip(grid, shift, strict=True)))
        q2 = sum(metric[i, j] * axes[i] * axes[j] for i in range(3) for j in range(3))
        kernel = 4 * math.pi / (self._crystal.volume * math.prod(grid) * (q2 + self._system.screening**2))
        # On an even grid the last plane is its own mirror image, and would break the symmetry under −G.
        for axis, size in zip(axes, grid, strict=True):
            kernel *= np.abs(axis) < size / 2 - 1e-9
        return np.asarray(kernel, complex)

    def _to_points(self, k: int, bands: np.ndarray) -> np.ndarray:
        """One band, or at Γ two as the real and imaginary parts."""
        box, miller = self._boxes[0], self.store.miller[k]
        parts = np.array([1, 1j])[: len(bands)]
        box.values[...] = 0
        if self._system.cell.kpoints[k].is_gamma:
            box.values[tuple(-miller.T)] = parts @ bands.conj()
        box.values[tuple(miller.T)] = parts @ bands
        box.backward()
        return box.values

    def _from_points(self, k: int, values: np.ndarray, out: np.ndarray) -> None:
        box, miller = self._boxes[0], self.store.miller[k]
        np.divide(values, values.size, out=box.values)
        box.forward()
        out[0] = plus = box.values[tuple(miller.T)]
        if len(out) == 2:
            minus = box.values[tuple(-miller.T)].conj()
            out[0], out[1] = (plus + minus) / 2, (plus - minus) / 2j


class _Box:
    """A whole grid with unnormalised transforms in place, for one thread."""

    def __init__(self, grid: tuple[int, int, int]) -> None:
        self.values = pyfftw.empty_aligned(grid, complex)
        limit = wisdom.LONGEST_PLANNING_SECONDS
        with wisdom.remembered(grid):
            self.forward, self.backward = (
                pyfftw.FFTW(self.values, self.values, (0, 1, 2), direction, planning_timelimit=limit).execute
                for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
            )
