"""How the lines of one pass become those of the next: the blocks that travel, and the copies at both ends.

Sending lines that share a key make up, at each of their positions, one receiving line. The block from one
rank to another holds, band after band, its numbers in order of position, then key, then sending line, so
both ends can work out the order alone. The way back uses the same blocks in reverse.
"""

from dataclasses import dataclass

import numpy as np

from kernels.copies.maps import CopyMap, Pieces
from kernels.fft.options import Options
from kernels.fft.passes import TILE_LINES


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """A transpose as all ranks see it. The sending lines are in order of key."""

    key: np.ndarray  # of each sending line
    sender: np.ndarray
    slot: np.ndarray  # its place within a receiving line
    receiver: np.ndarray  # [key, position]


class Departures:
    """What leaves a rank: a segment for each position and each key of its lines."""

    def __init__(self, crossing: Crossing, rank: int, ranks: int) -> None:
        own_keys = crossing.key[crossing.sender == rank]
        keys, self._first_line, self._key, key_lines = np.unique(
            own_keys, return_index=True, return_inverse=True, return_counts=True
        )
        self._destination = crossing.receiver[keys].T
        lengths = np.tile(key_lines, len(self._destination))
        offsets, self.counts = _offsets(self._destination.ravel(), lengths, ranks)
        self._offset = offsets.reshape(self._destination.shape)

    def copy_map(self, options: Options, starts: np.ndarray, far_pitch: int) -> CopyMap:
        """Between the far side of the earlier pass and blocks that begin at `starts`."""
        lines = len(self._key)
        # A segment is cut where a tile ends.
        cuts = np.union1d(self._first_line, np.arange(0, lines, TILE_LINES))
        key = self._key[cuts]
        destination = self._destination[:, key]
        positions = len(destination)
        lengths, pattern = np.unique(np.diff(cuts, append=lines), return_inverse=True)
        pieces = Pieces(
            tile=np.tile(cuts // TILE_LINES, positions),
            packed_start=(starts[destination] + self._offset[:, key] + cuts - self._first_line[key]).ravel(),
            band_stride=self.counts[destination].ravel(),
            grid_start=(far_pitch * np.arange(positions)[:, None] + cuts % TILE_LINES).ravel(),
            pattern=np.tile(pattern, positions),
            pattern_lengths=lengths,
            pattern_indices=_count_up(lengths),
        )
        return CopyMap(options.copy, -(-lines // TILE_LINES), pieces, options.isa)


class Arrivals:
    """What reaches a rank: a segment for each of its next lines and each rank that holds part of it."""

    def __init__(self, crossing: Crossing, rank: int, ranks: int) -> None:
        _, line_keys = np.nonzero(np.equal(crossing.receiver.T, rank))
        self.lines = len(line_keys)
        # The sending lines of one key on one rank land alike at every position: they make one pattern.
        wanted = np.flatnonzero(np.isin(crossing.key, line_keys))
        label = crossing.key[wanted] * ranks + crossing.sender[wanted]
        labels, self._pattern_lengths = np.unique(label, return_counts=True)
        self._slots = crossing.slot[wanted[np.argsort(label, kind="stable")]]

        first, end = (np.searchsorted(labels, (line_keys + step) * ranks) for step in (0, 1))
        self._line = np.repeat(np.arange(self.lines), end - first)
        self._pattern = first[self._line] + _count_up(end - first)
        self._source = labels[self._pattern] % ranks
        self._offset, self.counts = _offsets(self._source, self._pattern_lengths[self._pattern], ranks)

    def copy_map(self, options: Options, starts: np.ndarray, near_pitch: int, lines_a_tile: int) -> CopyMap:
        """Between blocks that begin at `starts` and the near side of the later pass."""
        pieces = Pieces(
            tile=self._line // lines_a_tile,
            packed_start=starts[self._source] + self._offset,
            band_stride=self.counts[self._source],
            grid_start=self._line % lines_a_tile * near_pitch,
            pattern=self._pattern,
            pattern_lengths=self._pattern_lengths,
            pattern_indices=self._slots,
        )
        return CopyMap(options.copy, -(-self.lines // lines_a_tile), pieces, options.isa)


def sphere_map(
    pencil: np.ndarray, slot: np.ndarray, pencils: int, options: Options, near_pitch: int
) -> CopyMap:
    """Between a band and the first pass, given the local pencil and the slot of each coefficient."""
    tiles = np.arange(-(-pencils // TILE_LINES))
    lengths = np.bincount(pencil // TILE_LINES, minlength=len(tiles))
    pieces = Pieces(
        tile=tiles,
        packed_start=np.cumsum(lengths) - lengths,
        band_stride=len(pencil),
        grid_start=0,
        pattern=tiles,
        pattern_lengths=lengths,
        pattern_indices=pencil % TILE_LINES * near_pitch + slot,
    )
    return CopyMap(options.copy, len(tiles), pieces, options.isa)


def _offsets(peer: np.ndarray, lengths: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each segment starts within its peer's block, and the length of one band of each block."""
    totals = np.bincount(peer, lengths, ranks).astype(np.int64)
    order = np.argsort(peer, kind="stable")
    offsets = np.empty(len(peer), np.int64)
    offsets[order] = np.cumsum(lengths[order]) - lengths[order]
    return offsets - (np.cumsum(totals) - totals)[peer], totals


def _count_up(lengths: np.ndarray) -> np.ndarray:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
