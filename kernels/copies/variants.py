"""One compiled routine for each value of the `copy` knob and each direction.

A routine copies the pieces of one tile of a `CopyMap`. Its arguments are integers, so that compiled code
can call it by address: (map's table, tile, packed address, band, grid address).
"""

import functools
from typing import Any

import numpy as np

from kernels.copies.moves import BLOCK, move_by_gather, move_by_index_vector, move_concurrently, move_line
from kernels.jit import njit
from kernels.pointers import address_of, pointer

ITEM = 16  # bytes in a complex number
PIECE_FIELDS = 5


@functools.cache
def routine(variant: str, to_grid: bool) -> Any:
    copy_piece = njit(inline="always")(_PIECE_COPIERS[variant](to_grid))

    @njit
    def copy_tile(table: int, tile: int, packed: int, band: int, grid: int) -> None:
        addresses = pointer(table, np.int64)
        bounds, pieces = pointer(addresses[0], np.int64), pointer(addresses[1], np.int64)
        pattern = addresses[2]
        for piece in range(bounds[tile], bounds[tile + 1]):
            at = PIECE_FIELDS * piece
            packed_start = packed + ITEM * (pieces[at] + band * pieces[at + 1])
            copy_piece(
                packed_start, grid + ITEM * pieces[at + 2], pattern + 4 * pieces[at + 3], pieces[at + 4]
            )

    return copy_tile


@functools.cache
def routine_address(variant: str, to_grid: bool) -> int:
    return address_of(routine(variant, to_grid))


def _explicit_loop(to_grid: bool) -> Any:
    def copy(packed: int, grid: int, pattern: int, count: int) -> None:
        values, cells = pointer(packed, np.complex128), pointer(grid, np.complex128)
        index = pointer(pattern, np.int32)
        for n in range(count):
            if to_grid:
                cells[index[n]] = values[n]
            else:
                values[n] = cells[index[n]]

    return copy


def _in_blocks(move: Any, to_grid: bool) -> Any:
    remainder = njit(inline="always")(_explicit_loop(to_grid))

    def copy(packed: int, grid: int, pattern: int, count: int) -> None:
        whole = count - count % BLOCK
        for n in range(0, whole, BLOCK):
            move(packed + ITEM * n, grid, pattern + 4 * n, to_grid)
        remainder(packed + ITEM * whole, grid, pattern + 4 * whole, count - whole)

    return copy


def _concurrent_loop(to_grid: bool) -> Any:
    def copy(packed: int, grid: int, pattern: int, count: int) -> None:
        move_concurrently(packed, grid, pattern, count, to_grid)

    return copy


def _contiguous_runs(to_grid: bool) -> Any:
    def copy(packed: int, grid: int, pattern: int, count: int) -> None:
        runs = pointer(pattern, np.int32)
        for run in range(count):
            start, size = grid + ITEM * runs[2 * run], ITEM * runs[2 * run + 1]
            target, source = (start, packed) if to_grid else (packed, start)
            packed += size
            last = size - ITEM * BLOCK
            if last >= 0:
                # The last line overlaps the one before it, which saves a loop over the remainder.
                offset = 0
                while offset < last:
                    move_line(target + offset, source + offset)
                    offset += ITEM * BLOCK
                move_line(target + last, source + last)
            else:
                # One, two or three numbers: the first, the middle and the last cover them all.
                into, out_of, end = (
                    pointer(target, np.complex128),
                    pointer(source, np.complex128),
                    size // ITEM - 1,
                )
                into[0], into[end >> 1], into[end] = out_of[0], out_of[end >> 1], out_of[end]

    return copy


_PIECE_COPIERS: dict[str, Any] = {
    "loop": _explicit_loop,
    "vector": functools.partial(_in_blocks, move_by_index_vector),
    "concurrent": _concurrent_loop,
    "simd": functools.partial(_in_blocks, move_by_gather),
    "runs": _contiguous_runs,
}
