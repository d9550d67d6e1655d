"""Writes the loop over tiles and bands that calls the copies and the codelets: a whole `Sweep`."""

from typing import Generic, NamedTuple, TypeVar

from llvmlite import ir

from kernels.codegen.routine import DOUBLE, ITEM, Int, Routine
from kernels.copies.maps import write_call

# For each action: the codelet at the real-space end, and whether data goes out and comes back.
ACTIONS = {
    "outward": (None, True, False),
    "inward": (None, False, True),
    "apply": ("apply", True, True),
    "density": ("density", True, False),
    "to_real": ("backward", True, False),
    "from_real": ("forward", False, True),
}

Number = TypeVar("Number")


class Table(NamedTuple, Generic[Number]):
    """What a sweep knows of its pass: the addresses of its codelets, and sizes in complex numbers."""

    backward: Number
    end: Number
    forward: Number
    tile_lines: Number
    near_lines: Number
    near_size: Number
    far_size: Number
    far_pitch: Number
    n: Number
    end_pitch: Number


def write_sweep(action: str, in_planes: bool, lanes: int) -> Routine:
    code = Routine(arguments=13)
    table_address, scratch, first_tile, end_tile, all_lines, bands = code.arguments[:6]
    load, source, store, target, factors, field, field_stride = code.arguments[6:]
    table = Table(*code.integers(table_address, len(Table._fields)))
    end, goes_out, comes_back = ACTIONS[action]
    has_first = end is None or in_planes
    backward, forward = has_first and goes_out, has_first and comes_back

    near_in, near_out = scratch, scratch + ITEM * table.near_size
    far = near_out + ITEM * table.near_size
    spare = far + ITEM * table.far_size
    loaded = near_in if backward or end else far
    stored = near_out if forward else near_in if end else far

    with code.loop(first_tile, end_tile) as tile, code.loop(0, bands) as band:
        first_line, factor = tile * table.tile_lines, factors + 16 * band
        lines = (all_lines - first_line).at_most(table.tile_lines)
        strips = ((table.near_lines if in_planes else lines) + (lanes - 1)) // lanes
        if action != "from_real":
            if loaded is near_in:
                # Zeros last while the pattern stays, as it does from plane to plane, and nothing covers them.
                age = band + (tile - first_tile) if in_planes else band
                with code.when(ir.IntType(1)(True) if stored is near_in else age.equals(0)):
                    _clear(code, near_in, near_out)
            write_call(code, load, tile, source, band, loaded, to_grid=True)
        if backward:
            code.call(table.backward, near_in, far, ITEM * table.far_pitch, ITEM * lanes, strips, factor)
        if end:
            size = ITEM if end in ("backward", "forward") else 8
            values = field + band * field_stride + size * table.n * first_line
            near, whole, row = far if in_planes else near_in, lines // lanes, size * lanes
            code.call(table.end, near, values, row, row * table.n, whole, factor)
            # A narrow last strip goes through a full-width one.
            narrow, values = size * (lines - lanes * whole), values + row * table.n * whole
            with code.when(narrow > 0):
                _clear(code, spare, spare + row * table.n)
                _copy_rows(code, values, narrow, spare, row, narrow, table.n)
                code.call(table.end, near + ITEM * lanes * whole * table.end_pitch, spare, row, 0, 1, factor)
                if not comes_back:
                    _copy_rows(code, spare, row, values, narrow, narrow, table.n)
        if forward:
            code.call(table.forward, near_out, far, ITEM * table.far_pitch, ITEM * lanes, strips, factor)
        if action not in ("density", "to_real"):
            write_call(code, store, tile, target, band, stored, to_grid=False)
    return code


def _clear(code: Routine, start: Int, end: Int) -> None:
    """Whole cache lines, so perhaps a little past the end."""
    with code.loop(start, end, 64) as line:
        code.store(ir.VectorType(DOUBLE, 8)(None), line)


def _copy_rows(
    code: Routine,
    source: Int,
    source_pitch: Int | int,
    target: Int,
    target_pitch: Int | int,
    size: Int,
    rows: Int,
) -> None:
    with code.loop(0, rows) as row, code.loop(0, size, 8) as offset:
        value = code.load(source + row * source_pitch + offset, DOUBLE)
        code.store(value, target + row * target_pitch + offset)
