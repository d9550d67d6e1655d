"""Planned exchanges, with one message to and from each neighbour."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from mpi4py import MPI

from kernels.memory.arena import Arena
from kernels.rmatrix.krylov import copy_runs
from kernels.timing import timer

Buffers = Mapping[int, np.ndarray]  # by the neighbour's rank


class Tag(IntEnum):
    WITHIN_REGION = 1
    TO_OUTER = 2
    TO_INNER = 3


class Exchange:
    """`start`, then `wait`. The blocking form does everything in `wait`, by Sendrecv."""

    def __init__(
        self,
        name: str,
        comm: MPI.Comm,
        outgoing: Buffers,
        incoming: Buffers,
        tags: tuple[Tag, Tag] = (Tag.WITHIN_REGION, Tag.WITHIN_REGION),
        blocking: bool = False,
    ) -> None:
        self._name, self._comm = name, comm
        self._calls = []
        self._requests = []
        if blocking:
            # Both ends of a pair put it at the same place in their order, so no cycle of waits can form.
            # Alternate pairs go first, so that a chain of ranks takes two turns and not one a link.
            def turn(other: int) -> tuple[int, int, int]:
                distance, lower = abs(other - comm.rank), min(other, comm.rank)
                return distance, lower // distance % 2, lower

            for other in sorted(outgoing, key=turn):
                self._calls.append((outgoing[other], other, tags[0], incoming[other], other, tags[1]))
        else:
            self._requests += [comm.Recv_init(buffer, other, tags[1]) for other, buffer in incoming.items()]
            self._requests += [comm.Send_init(buffer, other, tags[0]) for other, buffer in outgoing.items()]

    def start(self) -> None:
        if self._requests:
            MPI.Prequest.Startall(self._requests)

    def wait(self) -> None:
        if self._requests:
            with timer.section(self._name, communication=True):
                MPI.Request.Waitall(self._requests)
        elif self._calls:
            with timer.section(self._name, communication=True):
                for call in self._calls:
                    self._comm.Sendrecv(*call)

    def close(self) -> None:
        while self._requests:
            self._requests.pop().Free()


class Packer:
    """Copies runs of a Krylov vector, given as rows of (start, length), to or from one buffer a neighbour."""

    def __init__(self, runs: Buffers, arena: Arena) -> None:
        starts, lengths = np.concatenate([np.zeros((0, 2), int), *runs.values()]).T
        self._buffer = arena.zeros(int(lengths.sum()), np.float64)
        places = np.cumsum(lengths) - lengths
        self._packing = np.column_stack([starts, places, lengths])
        self._unpacking = np.column_stack([places, starts, lengths])
        self.buffers = divide(self._buffer, {other: own[:, 1].sum() for other, own in runs.items()})

    def pack(self, work: np.ndarray, base: int) -> None:
        if self.buffers:
            copy_runs(work, base, self._buffer, 0, self._packing)

    def unpack(self, work: np.ndarray, base: int) -> None:
        if self.buffers:
            copy_runs(self._buffer, 0, work, base, self._unpacking)


def divide(array: np.ndarray, lengths: Mapping[int, int]) -> dict[int, np.ndarray]:
    """Consecutive views of an array, one for each neighbour."""
    ends = np.cumsum(list(lengths.values()), dtype=int)
    return {int(other): array[end - lengths[other] : end] for other, end in zip(lengths, ends, strict=True)}


def across_boundary(
    comm: MPI.Comm, owners: np.ndarray, outgoing: np.ndarray, incoming: np.ndarray, tags: tuple[Tag, Tag]
) -> Exchange:
    """Swaps row i of the two arrays with rank owners[i]. The owners are sorted.

    A rank that serves both regions sends itself nothing: there the regions share the arrays.
    """
    counts = dict(zip(*np.unique(owners, return_counts=True), strict=True))
    sent, received = divide(outgoing, counts), divide(incoming, counts)
    sent.pop(comm.rank, None)
    received.pop(comm.rank, None)
    return Exchange("boundary", comm, sent, received, tags)
