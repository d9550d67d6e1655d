"""The MPI side of a transpose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from kernels.fft.routes import Blocks, Route
from kernels.timing import timer


def node_map(comm: Any) -> tuple[int, ...]:
    """The node of each rank, named by its lowest rank. Host names would miss simulated nodes. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    leader = node.bcast(comm.rank)
    node.Free()
    return tuple(comm.allgather(leader))


class Group:
    """This rank's column or row, or all ranks."""

    def __init__(self, comm: Any, groups: Sequence[Sequence[int]]) -> None:
        index = next(index for index, members in enumerate(groups) if comm.rank in members)
        self.members = np.array(groups[index])
        self.comm = comm.Split(index, list(groups[index]).index(comm.rank))


class Exchange:
    """One route within one group. A rank's own block stays where it is."""

    def __init__(self, group: Group, route: Route) -> None:
        self._group, self._route = group, route
        self._messages: dict[int, list[Any]] = {}

    def start(self, buffer: np.ndarray, bands: int, *, outward: bool, blocking: bool) -> Any:
        """Returns a request for `finish`, or None if the data has already arrived."""
        comm = self._group.comm
        if comm.size == 1:
            return None
        if bands not in self._messages:
            self._messages[bands] = [
                self._describe(side, bands) for side in (self._route.sent, self._route.received)
            ]
        sent, received = (
            [buffer[part], shape, MPI.C_DOUBLE_COMPLEX] for part, shape in self._messages[bands]
        )
        if not outward:
            sent, received = received, sent
        with timer.section("transpose", communication=True):
            return (comm.Alltoallv if blocking else comm.Ialltoallv)(sent, received)

    def _describe(self, blocks: Blocks, bands: int) -> tuple[slice, tuple[list[int], list[int]]]:
        members = self._group.members
        is_other = np.arange(len(members)) != self._group.comm.rank
        counts, starts = bands * blocks.counts[members] * is_other, blocks.starts[members]
        first, end = int(starts[is_other].min()), int((starts + counts).max())
        return slice(first, end), (counts.tolist(), ((starts - first) * is_other).tolist())


def finish(request: Any) -> None:
    if request is not None:
        with timer.section("transpose", communication=True):
            request.Wait()
