"""Every band of every k-point, whole, where each rank can read it. Exchange needs that.

The `share` knob chooses between a copy for each rank and one MPI shared window for each node.
"""

import os
from collections.abc import Iterable, Sequence

import numpy as np
from mpi4py import MPI

from kernels.fft.exchange import free_shared_bytes
from kernels.memory.arena import Arena
from kernels.timing import timer
from solvers.common.errors import InputError
from solvers.planewave.parallel import Team

_MESSAGE_ELEMENTS = 1 << 16  # MPI buffers a whole reduction, which would undo what sharing saves
_HEADROOM = 1.1  # MPI keeps its own buffers in shared memory too


def _has_room_to_share(world: MPI.Intracomm, nbytes: int) -> bool:
    """Collective. MPI grants a window larger than /dev/shm, and touching its last pages kills the process."""
    if world.allreduce(_HEADROOM * nbytes < free_shared_bytes(), MPI.LAND):
        return True
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    copies_fit = node.size * nbytes < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    node.Free()
    if not world.allreduce(copies_fit, MPI.LAND):
        raise InputError(
            f"exchange needs {nbytes / 2**30:.1f} GiB of wavefunctions, which fit neither in /dev/shm nor "
            "once for each rank; enlarge /dev/shm, or use fewer ranks a node and more threads"
        )
    return False


class WavefunctionStore:
    def __init__(
        self, world: Team, miller: Sequence[np.ndarray], bands: int, share: str, arena: Arena
    ) -> None:
        """`miller` holds all the plane waves of each k-point."""
        self.miller, self._bands = miller, bands
        self._starts = np.cumsum([0, *(bands * len(indices) for indices in miller)])
        size = int(self._starts[-1])
        self._window = None
        if share == "shared" and _has_room_to_share(world.communicator, 16 * size):
            self._readers = MPI.Intracomm(world.communicator.Split_type(MPI.COMM_TYPE_SHARED))
            own_bytes = 16 * size if self._readers.rank == 0 else 0
            self._window = MPI.Win.Allocate_shared(own_bytes, 16, comm=self._readers)
            self._window.Lock_all(MPI.MODE_NOCHECK)
            self._values = np.asarray(self._window.Shared_query(0)[0])[: 16 * size].view(complex)
        else:
            self._readers = MPI.COMM_SELF
            self._values = arena.zeros(size, bulk=True)
        # One reader of each copy keeps it; the team of the others is not used.
        self._keepers = world.split(min(self._readers.rank, 1))

    def bands(self, k: int) -> np.ndarray:
        return self._values[self._starts[k] : self._starts[k + 1]].reshape(self._bands, -1)

    @timer.timed("gather wavefunctions", communication=True)
    def update(self, pieces: Iterable[tuple[int, np.ndarray, np.ndarray]]) -> None:
        """Collective. Each rank gives its (k-point, plane-wave indices, coefficients)."""
        is_keeper = self._readers.rank == 0
        self._synchronise()
        if is_keeper:
            self._values[:] = 0
        self._synchronise()
        for k, indices, coefficients in pieces:
            self.bands(k)[:, indices] = coefficients
        self._synchronise()
        if is_keeper:
            # Each coefficient is zero in all copies but one, so their sum is exact.
            for start in range(0, len(self._values), _MESSAGE_ELEMENTS):
                self._keepers.sum(self._values[start : start + _MESSAGE_ELEMENTS])
        self._synchronise()

    def close(self) -> None:
        """Collective. A window that outlives MPI's finalisation makes some libraries abort."""
        del self._values
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()
            self._readers.Free()
        self._keepers.communicator.Free()

    def _synchronise(self) -> None:
        if self._window is not None:
            self._window.Sync()
            self._readers.Barrier()
            self._window.Sync()
