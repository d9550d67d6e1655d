"""Where each number of a packed array belongs in a small grid, a tile at a time."""

from dataclasses import dataclass

import numpy as np

from kernels.copies.variants import routine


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


class CopyMap:
    """Pieces in the form that one variant of the copy reads. The copies check no bounds."""

    def __init__(self, variant: str, tiles: int, pieces: Pieces) -> None:
        self.variant, self.tiles = variant, tiles
        indices = pieces.pattern_indices
        bounds = np.concatenate([[0], np.cumsum(pieces.pattern_lengths)]).astype(np.int64)
        words = 1
        if variant == "runs":
            begins_run = np.ones(len(indices) + 1, bool)
            begins_run[1:-1] = np.diff(indices) != 1
            begins_run[bounds] = True
            starts = np.flatnonzero(begins_run)
            indices = np.column_stack([indices[starts[:-1]], np.diff(starts)])
            bounds, words = np.searchsorted(starts, bounds), 2
        pattern = [words * bounds[pieces.pattern], np.diff(bounds)[pieces.pattern]]
        columns = np.broadcast_arrays(pieces.packed_start, pieces.band_stride, pieces.grid_start, *pattern)
        order = np.argsort(pieces.tile, kind="stable")
        self._arrays = (
            np.searchsorted(pieces.tile[order], np.arange(tiles + 1)).astype(np.int64),
            np.ascontiguousarray(np.column_stack(columns)[order], np.int64),
            np.ascontiguousarray(indices, np.int32),
        )
        self._table = np.array([array.ctypes.data for array in self._arrays], np.int64)
        self.address: int = self._table.ctypes.data
        self.nbytes = sum(array.nbytes for array in self._arrays)

    def copy(self, tile: int, packed: int, band: int, grid: int, *, to_grid: bool) -> None:
        """`packed` and `grid` are addresses."""
        routine(self.variant, to_grid)(self.address, tile, packed, band, grid)
