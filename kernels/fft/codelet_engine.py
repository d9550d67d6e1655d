"""Sweeps that run wholly in compiled code, on the generated codelets."""

import numpy as np

from kernels.codegen.library import Compiled, compiled
from kernels.fft import codelets
from kernels.fft.passes import Axis, Pass, Sweep
from kernels.fft.sweeps import ACTIONS, Table, write_sweep
from kernels.isa import vector_doubles
from kernels.memory.arena import Arena
from kernels.team import Team


class CodeletEngine:
    def __init__(self, arena: Arena, team: Team, isa: str) -> None:
        self.arena, self.team, self.isa = arena, team, isa
        self.lanes = vector_doubles(isa)
        self._scratch = [arena.zeros(0) for _ in range(team.size)]
        self.scratch_addresses = [0] * team.size

    def positions(self, n: int) -> np.ndarray:
        return codelets.positions(n)

    def strip(self, tile_lines: int) -> int:
        return self.lanes

    def kernel(self, work: Pass) -> "CodeletKernel":
        return CodeletKernel(self, work)

    def reserve(self, size: int) -> None:
        """All passes share one scratch array for each thread."""
        if size > len(self._scratch[0]):
            self._scratch = [self.arena.zeros(size) for _ in self._scratch]
            self.scratch_addresses = [scratch.ctypes.data for scratch in self._scratch]
            self.team.run(lambda member: self._scratch[member].fill(0))


class CodeletKernel:
    def __init__(self, engine: CodeletEngine, work: Pass) -> None:
        self._engine, self._work = engine, work
        lanes = engine.lanes
        self._first: Axis = work.inner or work.axis
        # In a plane, the far side of the inner axis is the near side of the other.
        self._near_lines = min(2 * work.axis.half, work.axis.n) if work.inner else work.tile_lines
        self.near_pitch = codelets.near_pitch(*self._first, lanes)
        self.far_pitch = codelets.near_pitch(*(work.axis if work.inner else (work.tile_lines,) * 2), lanes)
        self._near_size = (self._near_lines + lanes) * self.near_pitch
        self._far_size = (self._first.n + lanes) * self.far_pitch
        engine.reserve(2 * self._near_size + self._far_size + lanes * (work.axis.n + 1))
        self._plans: dict[str, tuple[Compiled, int, np.ndarray]] = {}

    def slots(self, miller: np.ndarray, inner_miller: np.ndarray | None = None) -> np.ndarray:
        slots = (miller + self._work.axis.half) % self._work.axis.n
        return (
            slots
            if inner_miller is None
            else slots * self.near_pitch + (inner_miller + self._first.half) % self._first.n
        )

    def prepare(self, action: str) -> None:
        if action in self._plans:
            return
        work, isa, lanes = self._work, self._engine.isa, self._engine.lanes
        end, goes_out, comes_back = ACTIONS[action]
        has_first = end is None or work.inner is not None

        def codelet(kind: str, axis: Axis) -> int:
            return compiled(isa, codelets.write_codelet, kind, *axis, lanes).address

        table = Table(
            backward=codelet("backward", self._first) if has_first and goes_out else 0,
            end=codelet(end, work.axis) if end else 0,
            forward=codelet("forward", self._first) if has_first and comes_back else 0,
            tile_lines=work.tile_lines,
            near_lines=self._near_lines,
            near_size=self._near_size,
            far_size=self._far_size,
            far_pitch=self.far_pitch,
            n=work.axis.n,
            end_pitch=codelets.near_pitch(*work.axis, lanes),
        )
        routine, array = compiled(isa, write_sweep, action, work.inner is not None, lanes), np.array(table)
        self._plans[action] = routine, array.ctypes.data, array

    def run(self, sweep: Sweep, member: int, tiles: range) -> None:
        routine, table, _ = self._plans[sweep.action]
        field = sweep.field
        routine(
            table,
            self._engine.scratch_addresses[member],
            tiles.start,
            tiles.stop,
            sweep.lines,
            sweep.bands,
            sweep.load.address if sweep.load else 0,
            sweep.source,
            sweep.store.address if sweep.store else 0,
            sweep.target,
            sweep.factors.ctypes.data,
            0 if field is None else field.ctypes.data,
            0 if field is None or field.ndim == 1 else field.strides[0],
        )
