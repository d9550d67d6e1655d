"""Sweeps on pyFFTW plans, for any grid size. Plans are made once, and their wisdom is kept between runs."""

from collections.abc import Callable

import numpy as np
import pyfftw

from kernels.codegen.library import Compiled, compiled
from kernels.codegen.routine import COMPLEX, DOUBLE, ITEM, Routine
from kernels.fft import wisdom
from kernels.fft.passes import Pass, Sweep
from kernels.memory.arena import Arena
from kernels.team import Team

Step = Callable[[], None]


class FftwEngine:
    def __init__(self, arena: Arena, team: Team, isa: str) -> None:
        self.arena, self.team, self.isa = arena, team, isa

    def positions(self, n: int) -> np.ndarray:
        return np.arange(n)

    def strip(self, tile_lines: int) -> int:
        return tile_lines

    def kernel(self, work: Pass) -> "FftwKernel":
        return FftwKernel(self, work)


class FftwKernel:
    def __init__(self, engine: FftwEngine, work: Pass) -> None:
        self._work, self._isa = work, engine.isa
        self._pointwise: dict[str, Compiled] = {}
        self.near_pitch = _padded((work.inner or work.axis).n)
        self.far_pitch = _padded(work.tile_lines)
        self._scratch = [_Scratch(engine.arena, work) for _ in range(engine.team.size)]
        engine.team.run(lambda member: self._scratch[member].clear())
        with wisdom.remembered(work):
            for scratch in self._scratch:
                scratch.plan()

    def slots(self, miller: np.ndarray, inner_miller: np.ndarray | None = None) -> np.ndarray:
        axis, inner = self._work.axis, self._work.inner
        if inner is None or inner_miller is None:
            return miller % axis.n
        return (miller + axis.half) % axis.n * self.near_pitch + inner_miller % inner.n

    def prepare(self, action: str) -> None:
        if action in ("apply", "density"):
            self._pointwise[action] = compiled(self._isa, _write_pointwise, action)

    def run(self, sweep: Sweep, member: int, tiles: range) -> None:
        scratch, work, action = self._scratch[member], self._work, sweep.action
        far = scratch.far
        loaded = (far if action == "inward" else scratch.near_in).ctypes.data
        stored = (far if action == "outward" else scratch.near_out).ctypes.data
        for tile in tiles:
            lines = min(work.tile_lines, sweep.lines - tile * work.tile_lines)
            start = tile * work.tile_lines * work.axis.n
            if action != "inward" and (tile == tiles.start or not work.inner):
                scratch.near_in.fill(0)
            for band in range(sweep.bands):
                if sweep.load:
                    sweep.load.copy(tile, sweep.source, band, loaded, to_grid=True)
                if action not in ("inward", "from_real"):
                    for step in scratch.backward:
                        step()
                if sweep.field is not None:
                    field = sweep.field[band] if sweep.field.ndim == 2 else sweep.field
                    values = field[start : start + lines * work.axis.n].reshape(-1, lines)
                    self._meet_field(action, far, values, sweep.factors[band])
                if action in ("inward", "apply", "from_real"):
                    for step in scratch.forward:
                        step()
                    if (scale := sweep.factors[band, 0]) != 1:
                        scratch.near_out_doubles *= scale
                if sweep.store:
                    sweep.store.copy(tile, sweep.target, band, stored, to_grid=False)

    def _meet_field(self, action: str, far: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
        if action == "to_real":
            values[...] = far[:, : values.shape[1]]
        elif action == "from_real":
            far[:, : values.shape[1]] = values
        else:
            addresses = (array.ctypes.data for array in (far, values, weights))
            self._pointwise[action](*addresses, far.strides[0], *values.shape)


class _Scratch:
    """One thread's arrays, and its plans on them. Transforms go out of place, so that zeros stay zeros."""

    def __init__(self, arena: Arena, work: Pass) -> None:
        self._work = work
        axis, inner = work.axis, work.inner
        near = (min(2 * axis.half, axis.n) if inner else work.tile_lines, _padded((inner or axis).n))
        self.near_in, self.near_out = arena.zeros(near), arena.zeros(near)
        self.near_out_doubles = self.near_out.view(np.float64)
        self.far = arena.zeros((axis.n, _padded(work.tile_lines)))
        self._middle = arena.zeros(self.far.shape if inner else 0)
        self.backward: list[Step] = []
        self.forward: list[Step] = []

    def clear(self) -> None:
        for array in (self.near_in, self.near_out, self.far, self._middle):
            array.fill(0)

    def plan(self) -> None:
        axis, inner = self._work.axis, self._work.inner
        far = self.far[:, : self._work.tile_lines]
        near_in, near_out = (near[:, : (inner or axis).n] for near in (self.near_in, self.near_out))
        if inner is None:
            self.backward = [_plan(near_in, far.T, 1, "FFTW_BACKWARD")]
            self.forward = [_plan(far.T, near_out, 1, "FFTW_FORWARD")]
        else:
            middle = self._middle[:, : inner.n]
            self.forward = [_plan(far, far, 0, "FFTW_FORWARD")]
            # Only the rows that hold plane waves: those of negative z, then the others.
            for rows, wrapped in (
                (slice(axis.half), slice(axis.n - axis.half, None)),
                (slice(axis.half, None), slice(len(near_in) - axis.half)),
            ):
                if len(near_in[rows]):
                    self.backward.append(_plan(near_in[rows], middle[wrapped], 1, "FFTW_BACKWARD"))
                    self.forward.append(_plan(far[wrapped], near_out[rows], 1, "FFTW_FORWARD"))
            self.backward.append(_plan(middle, far, 0, "FFTW_BACKWARD"))
        self.clear()


def _plan(source: np.ndarray, target: np.ndarray, axis: int, direction: str) -> Step:
    return pyfftw.FFTW(
        source, target, (axis,), direction, planning_timelimit=wisdom.LONGEST_PLANNING_SECONDS
    ).execute


def _padded(length: int) -> int:
    """An odd number of cache lines: powers of two would crowd a few cache sets."""
    return 4 * (-(-length // 4) | 1)


def _write_pointwise(action: str) -> Routine:
    """far *= field, or field += weights[0] Re² + weights[1] Im²."""
    code = Routine(arguments=6, optimise=True)
    far, field, weights, far_pitch, rows, lines = code.arguments
    builder = code.builder
    with code.loop(0, rows) as row, code.loop(0, lines) as line:
        cell, point = far + far_pitch * row + ITEM * line, field + 8 * (row * lines + line)
        value, real = code.load(cell, COMPLEX), code.load(point, DOUBLE)
        if action == "apply":
            code.store(builder.fmul(value, code.spread(real, 2)), cell)
        else:
            terms = builder.fmul(builder.fmul(value, value), code.load(weights, COMPLEX))
            code.store(code.intrinsic("llvm.vector.reduce.fadd.v2f64", DOUBLE, real, terms), point)
    return code
