"""Sweeps that run wholly in compiled code, on the generated codelets."""

import numpy as np

from kernels import isa
from kernels.copies.variants import ITEM, routine_address
from kernels.fft import codelets
from kernels.fft.machine_code import codelet_address
from kernels.fft.passes import Axis, Pass, Sweep
from kernels.jit import njit
from kernels.memory.arena import Arena
from kernels.pointers import call, pointer
from kernels.team import Team

# For each action: the codelet at the real-space end, and whether data goes out and comes back.
_ACTIONS = {
    "outward": (None, True, False),
    "inward": (None, False, True),
    "apply": ("apply", True, True),
    "density": ("density", True, False),
    "to_real": ("backward", True, False),
    "from_real": ("forward", False, True),
}


class CodeletEngine:
    def __init__(self, arena: Arena, team: Team) -> None:
        self.arena, self.team = arena, team
        self.lanes = isa.vector_doubles(isa.selected())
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
        engine.reserve(2 * self._near_size + self._far_size + lanes * work.axis.n)
        self._plans: dict[str, tuple[np.ndarray, int]] = {}

    def slots(self, miller: np.ndarray, inner_miller: np.ndarray | None = None) -> np.ndarray:
        slots = (miller + self._work.axis.half) % self._work.axis.n
        return (
            slots
            if inner_miller is None
            else slots * self.near_pitch + (inner_miller + self._first.half) % self._first.n
        )

    def prepare(self, action: str, copy: str) -> None:
        if action in self._plans:
            return
        work, lanes = self._work, self._engine.lanes
        end, goes_out, comes_back = _ACTIONS[action]
        has_first = end is None or work.inner is not None
        plan = np.array(
            [
                routine_address(copy, True),
                routine_address(copy, False),
                codelet_address("backward", *self._first, lanes) if has_first and goes_out else 0,
                codelet_address(end, *work.axis, lanes) if end else 0,
                codelet_address("forward", *self._first, lanes) if has_first and comes_back else 0,
                lanes,
                work.tile_lines,
                self._near_lines if work.inner else 0,
                self._near_size,
                self._far_size,
                self.far_pitch,
                work.axis.n,
                codelets.near_pitch(*work.axis, lanes),
                2 if end in ("backward", "forward") else 1,
                end in ("backward", "density"),
            ],
            np.int64,
        )
        self._plans[action] = plan, plan.ctypes.data

    def run(self, sweep: Sweep, member: int, tiles: range) -> None:
        field = sweep.field
        _sweep(
            self._plans[sweep.action][1],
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


@njit
def _sweep(
    plan_address: int,
    scratch: int,
    first_tile: int,
    end_tile: int,
    all_lines: int,
    bands: int,
    load: int,
    source: int,
    store: int,
    target: int,
    factors: int,
    field: int,
    field_stride: int,
) -> None:
    plan = pointer(plan_address, np.int64)
    copy_in, copy_out, backward, end, forward = plan[0], plan[1], plan[2], plan[3], plan[4]
    lanes, tile_lines, plane_lines, near_size, far_size = plan[5], plan[6], plan[7], plan[8], plan[9]
    far_pitch, n, end_pitch, doubles, writes_field = plan[10], plan[11], plan[12], plan[13], plan[14]

    near_in, near_out = scratch, scratch + ITEM * near_size
    far = near_out + ITEM * near_size
    spare = far + ITEM * far_size
    end_near = far if plane_lines else near_in
    loaded = near_in if backward or end else far
    stored = near_out if forward else near_in if end else far
    row = 8 * doubles * lanes

    for tile in range(first_tile, end_tile):
        lines = min(tile_lines, all_lines - tile * tile_lines)
        strips = ((plane_lines or lines) + lanes - 1) // lanes
        for band in range(bands):
            factor = factors + 16 * band
            if load:
                # Zeros last while the pattern stays and nothing is written over them.
                is_new = band == 0 and (tile == first_tile or not plane_lines)
                if loaded == near_in and (is_new or stored == near_in):
                    cells = pointer(near_in, np.float64)
                    for cell in range(2 * near_size):
                        cells[cell] = 0.0
                call(copy_in, (load, tile, source, band, loaded))
            if backward:
                call(backward, (near_in, far, ITEM * far_pitch, ITEM * lanes, strips, factor))
            if end:
                values = field + band * field_stride + 8 * doubles * n * tile * tile_lines
                whole, rest = lines // lanes, lines % lanes
                if whole:
                    call(end, (end_near, values, row, n * row, whole, factor))
                if rest:
                    values += whole * n * row
                    _copy_rows(spare, doubles * lanes, values, doubles * rest, n)
                    call(end, (end_near + ITEM * whole * lanes * end_pitch, spare, row, 0, 1, factor))
                    if writes_field:
                        _copy_rows(values, doubles * rest, spare, doubles * lanes, n)
            if forward:
                call(forward, (near_out, far, ITEM * far_pitch, ITEM * lanes, strips, factor))
            if store:
                call(copy_out, (store, tile, target, band, stored))


@njit(inline="always")
def _copy_rows(target: int, target_width: int, source: int, source_width: int, rows: int) -> None:
    """Between a narrow last strip and a full-width one."""
    into, out_of = pointer(target, np.float64), pointer(source, np.float64)
    for column in range(min(target_width, source_width)):
        for row in range(rows):
            into[row * target_width + column] = out_of[row * source_width + column]
