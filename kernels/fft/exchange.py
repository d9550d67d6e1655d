"""The MPI side of a transpose: where its blocks lie, and how they reach the other ranks."""

import mmap
import os
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from kernels.codegen.routine import ITEM
from kernels.memory.arena import Arena
from kernels.timing import timer

_CACHE_LINE = 64 // ITEM
_SHARED_MEMORY = "/dev/shm"


class Exchange(Protocol):
    """One transpose of one set of plane waves. Starts are counted from `address`, for each rank."""

    name: str
    sent_starts: np.ndarray
    received_starts: np.ndarray
    is_untouched: bool  # whether it took new memory that MPI would be the first to write

    def address(self, slot: int) -> int: ...

    def start(self, slot: int, bands: int, *, outward: bool) -> Any:
        """Returns a request for `finish`, or None if the data has already arrived."""

    def fence(self) -> None:
        """Called between one-way trips, which have no way back to keep the ranks in step."""


def finish(request: Any) -> None:
    if request is not None:
        with timer.section("transpose", communication=True):
            request.Wait()


def node_map(comm: Any) -> tuple[int, ...]:
    """The node of each rank, named by its lowest rank. Host names would miss simulated nodes. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    leader = node.bcast(comm.rank)
    node.Free()
    return tuple(comm.allgather(leader))


class Group:
    """This rank's column or row, or all ranks; and the buffers that all its transposes take turns to use."""

    def __init__(
        self, comm: Any, groups: Sequence[Sequence[int]], nodes: Sequence[int], way: str, arena: Arena
    ) -> None:
        index = next(index for index, members in enumerate(groups) if comm.rank in members)
        self.members = np.array(groups[index])
        self.comm = comm.Split(index, list(groups[index]).index(comm.rank))
        self.blocking = way != "overlap"
        self.buffers = [arena.zeros(0) for _ in range(1 if self.blocking or comm.size == 1 else 2)]
        self.windows: list[tuple[Any, int]] = []  # each with its numbers a rank
        self._arena = arena
        on_one_node = len({nodes[member] for member in self.members}) == 1
        # MPI, not the arena, places a window's pages, so it cannot honour a wish for HBM.
        self._shares = way == "shared" and on_one_node and self.comm.size > 1 and not arena.uses_hbm

    def exchange(self, sent: np.ndarray, received: np.ndarray, batch: int) -> Exchange:
        """Given the numbers in one band for each rank of the whole communicator. Collective."""
        if self._shares:
            starts, size = _end_to_end(batch * sent)
            if window := self._window(self.comm.allreduce(size, MPI.MAX)):
                return _InSharedMemory(self, *window, starts)
        return _ByMessages(self, sent, received, batch)

    def reserve(self, size: int) -> bool:
        if is_new := size > len(self.buffers[0]):
            self.buffers = [self._arena.zeros(size) for _ in self.buffers]
        return is_new

    def free(self) -> None:
        for window, _ in self.windows:
            window.Unlock_all()
            window.Free()
        self.comm.Free()

    def _window(self, size: int) -> tuple[Any, int] | None:
        if not self.windows or self.windows[-1][1] < size:
            # Room to spare, so that the next k-point fits too; whole pages, so that ranks share none.
            page = mmap.PAGESIZE // ITEM
            size = (size + size // 4) // page * page + page
            # Touching more shared memory than there is kills the process, and containers have little.
            if not self.comm.bcast(2 * ITEM * size * self.comm.size < free_shared_bytes()):
                return None
            spare = mmap.PAGESIZE if self.comm.rank == self.comm.size - 1 else 0  # for aligning the start
            window = MPI.Win.Allocate_shared(ITEM * size + spare, ITEM, comm=self.comm)
            window.Lock_all(MPI.MODE_NOCHECK)
            self.windows.append((window, size))
        return self.windows[-1]


class _ByMessages:
    """The buffer holds this rank's own block, which MPI never sees, then those sent, then those received."""

    def __init__(self, group: Group, sent: np.ndarray, received: np.ndarray, batch: int) -> None:
        self._group = group
        self.name = "none" if group.comm.size == 1 else "blocking" if group.blocking else "overlap"
        rank = group.members[group.comm.rank]
        is_other = np.arange(len(sent)) != rank
        self._counts = (sent * is_other, received * is_other)
        starts, size = _end_to_end(batch * np.concatenate([sent[rank : rank + 1], *self._counts]))
        self.sent_starts, self.received_starts = starts[1:].reshape(2, -1) * is_other
        self.is_untouched = group.reserve(size)
        self._messages: dict[int, list[Any]] = {}

    def address(self, slot: int) -> int:
        return self._group.buffers[slot].ctypes.data

    def start(self, slot: int, bands: int, *, outward: bool) -> Any:
        comm, buffer = self._group.comm, self._group.buffers[slot]
        if comm.size == 1:
            return None
        if bands not in self._messages:
            sides = zip(self._counts, (self.sent_starts, self.received_starts), strict=True)
            self._messages[bands] = [self._describe(bands * counts, starts) for counts, starts in sides]
        ends = [[buffer[part], blocks, MPI.C_DOUBLE_COMPLEX] for part, blocks in self._messages[bands]]
        with timer.section("transpose", communication=True):
            return (comm.Alltoallv if self._group.blocking else comm.Ialltoallv)(
                *(ends if outward else ends[::-1])
            )

    def fence(self) -> None:
        pass

    def _describe(self, counts: np.ndarray, starts: np.ndarray) -> tuple[slice, tuple[list[int], list[int]]]:
        counts, starts = counts[self._group.members], starts[self._group.members]
        end = int((starts + counts).max())
        first = int(starts[counts > 0].min(initial=end))
        return slice(first, end), (counts.tolist(), np.where(counts, starts - first, 0).tolist())


class _InSharedMemory:
    """Blocks stay with their senders, and the later pass works on them there. Only a barrier travels."""

    name = "shared"
    is_untouched = False

    def __init__(self, group: Group, window: Any, size: int, starts: np.ndarray) -> None:
        self._comm, self._window = group.comm, window
        # MPI promises no alignment, and Open MPI 4 gives 8 bytes. All ranks map the same pages, so agree.
        self._address: int = -(-window.Shared_query(0)[0].address // mmap.PAGESIZE) * mmap.PAGESIZE
        self.sent_starts = starts + size * group.comm.rank
        self.received_starts = np.zeros_like(starts)
        self.received_starts[group.members] = group.comm.alltoall(self.sent_starts[group.members].tolist())

    def address(self, slot: int) -> int:
        return self._address

    def start(self, slot: int, bands: int, *, outward: bool) -> None:
        self.fence()

    def fence(self) -> None:
        with timer.section("transpose", communication=True):
            self._window.Sync()
            self._comm.Barrier()
            self._window.Sync()


def _end_to_end(sizes: np.ndarray) -> tuple[np.ndarray, int]:
    """The start of each block, on a cache line, and the length of them all."""
    sizes = -(-sizes // _CACHE_LINE) * _CACHE_LINE
    return np.cumsum(sizes) - sizes, int(sizes.sum())


def free_shared_bytes() -> int:
    try:
        status = os.statvfs(_SHARED_MEMORY)
    except OSError:
        return 0
    return status.f_bavail * status.f_frsize
