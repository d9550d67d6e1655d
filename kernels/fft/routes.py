"""How the lines of one pass become those of the next: the messages, and the copies at both ends.

Sending lines that share a key make up, at each of their positions, one receiving line. A message holds,
band after band, its numbers in order of position, then key, then sending line, so both ends can work out
the order alone. All of a transpose's blocks lie in one buffer: this rank's own, which MPI never sees, then
those that it sends, then those that it receives. The way back uses the same blocks in reverse.
"""

from dataclasses import dataclass

import numpy as np

from kernels.copies.maps import CopyMap, Pieces
from kernels.fft.passes import TILE_LINES

_ALIGNMENT = 4  # complex numbers in a cache line


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """A transpose as all ranks see it. The sending lines are in order of key."""

    key: np.ndarray  # of each sending line
    sender: np.ndarray
    slot: np.ndarray  # its place within a receiving line
    receiver: np.ndarray  # [key, position]


@dataclass(frozen=True)
class Blocks:
    """For each rank: the numbers in one band of its block, and where the block starts in the buffer."""

    counts: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True)
class Route:
    sent: Blocks
    received: Blocks
    size: int  # of the buffer
    sending: CopyMap  # between the buffer and the far side of the earlier pass
    receiving: CopyMap  # between the buffer and the near side of the later pass


def make_route(
    crossing: Crossing,
    rank: int,
    ranks: int,
    *,
    batch: int,
    copy: str,
    far_pitch: int,
    near_pitch: int,
    lines_a_tile: int,
) -> Route:
    """`lines_a_tile` and `near_pitch` are those of the receiving pass."""
    # What leaves: a segment for each position and each key of this rank's lines.
    own_keys = crossing.key[crossing.sender == rank]
    keys, first_line, key_index, key_lines = np.unique(
        own_keys, return_index=True, return_inverse=True, return_counts=True
    )
    destination = crossing.receiver[keys].T
    sent_offset, sent = _offsets(destination.ravel(), np.tile(key_lines, len(destination)), ranks)

    # What arrives: a segment for each of this rank's next lines and each rank that holds some of it.
    _, line_keys = np.nonzero(rank == crossing.receiver.T)
    wanted = np.flatnonzero(np.isin(crossing.key, line_keys))
    group_of_line = crossing.key[wanted] * ranks + crossing.sender[wanted]
    groups, group_lines = np.unique(group_of_line, return_counts=True)
    first_group, end_group = (np.searchsorted(groups, (line_keys + step) * ranks) for step in (0, 1))
    line = np.repeat(np.arange(len(line_keys)), end_group - first_group)
    group = first_group[line] + _count_up(end_group - first_group)
    source = groups[group] % ranks
    received_offset, received = _offsets(source, group_lines[group], ranks)

    sent_blocks, received_blocks, size = _lay_out(sent, received, rank, batch)

    # A segment that leaves is cut where a tile ends.
    line_number = np.arange(len(own_keys))
    cuts = np.union1d(first_line, line_number[::TILE_LINES])
    cut_key = key_index[cuts]
    to = destination[:, cut_key]
    offset = sent_offset.reshape(destination.shape)[:, cut_key] + cuts - first_line[cut_key]
    lengths, pattern = np.unique(np.diff(cuts, append=len(own_keys)), return_inverse=True)
    leaving = Pieces(
        tile=np.tile(cuts // TILE_LINES, len(to)),
        packed_start=(sent_blocks.starts[to] + offset).ravel(),
        band_stride=sent[to].ravel(),
        grid_start=(far_pitch * np.arange(len(to))[:, None] + cuts % TILE_LINES).ravel(),
        pattern=np.tile(pattern, len(to)),
        pattern_lengths=lengths,
        pattern_indices=_count_up(lengths),
    )
    arriving = Pieces(
        tile=line // lines_a_tile,
        packed_start=received_blocks.starts[source] + received_offset,
        band_stride=received[source],
        grid_start=line % lines_a_tile * near_pitch,
        pattern=group,
        pattern_lengths=group_lines,
        pattern_indices=crossing.slot[wanted[np.argsort(group_of_line, kind="stable")]],
    )
    return Route(
        sent_blocks,
        received_blocks,
        size,
        CopyMap(copy, -(-len(own_keys) // TILE_LINES), leaving),
        CopyMap(copy, -(-len(line_keys) // lines_a_tile), arriving),
    )


def sphere_map(pencil: np.ndarray, slot: np.ndarray, pencils: int, copy: str, near_pitch: int) -> CopyMap:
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
    return CopyMap(copy, len(tiles), pieces)


def _lay_out(sent: np.ndarray, received: np.ndarray, rank: int, batch: int) -> tuple[Blocks, Blocks, int]:
    ranks = len(sent)
    sizes = -(-batch * np.concatenate([sent[rank : rank + 1], sent, received]) // _ALIGNMENT) * _ALIGNMENT
    own = [1 + rank, 1 + ranks + rank]
    sizes[own] = 0
    starts = np.cumsum(sizes) - sizes
    starts[own] = 0
    return Blocks(sent, starts[1 : 1 + ranks]), Blocks(received, starts[1 + ranks :]), int(sizes.sum())


def _offsets(peer: np.ndarray, lengths: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each segment starts within its peer's message, and the length of each message."""
    totals = np.bincount(peer, lengths, ranks).astype(np.int64)
    order = np.argsort(peer, kind="stable")
    offsets = np.empty(len(peer), np.int64)
    offsets[order] = np.cumsum(lengths[order]) - lengths[order]
    return offsets - (np.cumsum(totals) - totals)[peer], totals


def _count_up(lengths: np.ndarray) -> np.ndarray:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
