"""Where each number of a packed array belongs in a small grid, a tile at a time."""

from dataclasses import dataclass

import numpy as np

from kernels.codegen.library import compiled
from kernels.codegen.routine import Int, Routine
from kernels.copies.variants import RUN_FIELDS, RUNS_AHEAD, write_copy
from kernels.isa import level_of


@dataclass(frozen=True, kw_only=True)
class Pieces:
    """Contiguous stretches of the packed array. Each is spread over the grid by a pattern; many share one."""

    tile: np.ndarray
    packed_start: np.ndarray
    band_stride: np.ndarray | int  # in the packed array
    grid_start: np.ndarray | int
    pattern: np.ndarray
    pattern_lengths: np.ndarray
    pattern_indices: np.ndarray  # all the patterns, end to end

    @classmethod
    def single(cls, indices: np.ndarray) -> "Pieces":
        """One tile of one piece: plain `grid[indices] = packed`."""
        zero = np.zeros(1, np.int64)
        return cls(
            tile=zero,
            packed_start=zero,
            band_stride=len(indices),
            grid_start=0,
            pattern=zero,
            pattern_lengths=np.array([len(indices)]),
            pattern_indices=indices,
        )


class CopyMap:
    """Pieces in the form that one variant of the copy reads. The copies check no bounds."""

    def __init__(self, variant: str, tiles: int, pieces: Pieces, isa: str = "native") -> None:
        self.tiles = tiles
        self._routines = [compiled(isa, write_copy, variant, way, level_of(isa)) for way in (False, True)]
        indices = pieces.pattern_indices
        bounds = np.concatenate([[0], np.cumsum(pieces.pattern_lengths)]).astype(np.int64)
        words = 1
        if variant == "runs":
            begins_run = np.ones(len(indices) + 1, bool)
            begins_run[1:-1] = np.diff(indices) != 1
            begins_run[bounds] = True
            starts = np.flatnonzero(begins_run)
            first_runs = np.searchsorted(starts, bounds)
            in_piece = starts[:-1] - np.repeat(bounds[:-1], np.diff(first_runs))
            runs = np.column_stack([indices[starts[:-1]], in_piece, np.diff(starts)])
            indices = np.concatenate([runs, np.zeros((RUNS_AHEAD, RUN_FIELDS), runs.dtype)])
            bounds, words = first_runs, RUN_FIELDS
        pattern = [words * bounds[pieces.pattern], np.diff(bounds)[pieces.pattern]]
        columns = np.broadcast_arrays(pieces.packed_start, pieces.band_stride, pieces.grid_start, *pattern)
        order = np.argsort(pieces.tile, kind="stable")
        self._arrays = (
            np.searchsorted(pieces.tile[order], np.arange(tiles + 1)).astype(np.int64),
            np.ascontiguousarray(np.column_stack(columns)[order], np.int64),
            np.ascontiguousarray(indices, np.int32),
        )
        addresses = [array.ctypes.data for array in self._arrays]
        self._table = np.array(addresses + [routine.address for routine in self._routines], np.int64)
        self.address: int = self._table.ctypes.data
        self.nbytes = sum(array.nbytes for array in self._arrays)

    def copy(self, tile: int, packed: int, band: int, grid: int, *, to_grid: bool) -> None:
        """`packed` and `grid` are addresses."""
        self._routines[to_grid](self.address, tile, packed, band, grid)


def write_call(
    code: Routine, copy_map: Int, tile: Int, packed: Int, band: Int, grid: Int, *, to_grid: bool
) -> None:
    """`CopyMap.copy` from within another routine, which has the map's address."""
    code.call(code.integers(copy_map, 5)[3 + to_grid], copy_map, tile, packed, band, grid)
