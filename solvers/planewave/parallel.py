"""Ranks as k-point groups, and the sums over them that the `reduce` knob chooses between."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from kernels.timing import timer

Result = TypeVar("Result")


class Team:
    """A communicator with its way of summing arrays. A sum may overwrite the array that it is given."""

    def __init__(self, communicator: MPI.Intracomm, reduce: str = "in-place") -> None:
        self.communicator, self._reduce = communicator, reduce
        self.rank, self.size = communicator.rank, communicator.size

    def split(self, colour: int) -> "Team":
        return Team(MPI.Intracomm(self.communicator.Split(colour, self.rank)), self._reduce)

    def start_sum(self, array: np.ndarray) -> Callable[[], np.ndarray]:
        """Begins the sum over all ranks, and returns the function that gives it."""
        if self.size == 1:
            return lambda: array
        array = np.ascontiguousarray(array)
        with timer.section("reduce", communication=True):
            if self._reduce == "non-blocking":
                request = self.communicator.Iallreduce(MPI.IN_PLACE, array)
                return lambda: _finish(request, array)
            if self._reduce == "in-place":
                self.communicator.Allreduce(MPI.IN_PLACE, array)
            else:
                buffer = np.empty_like(array)
                self.communicator.Allreduce(array, buffer)
                array[...] = buffer
        return lambda: array

    def sum(self, array: np.ndarray) -> np.ndarray:
        return self.start_sum(array)()

    def total(self, value: float) -> float:
        return float(self.sum(np.array([value]))[0])

    def agree(self, compute: Callable[[], Result]) -> Result:
        """The first rank's result, for a choice on which rounding must not divide the ranks."""
        if self.size == 1:
            return compute()
        result = compute() if self.rank == 0 else None
        with timer.section("broadcast", communication=True):
            return self.communicator.bcast(result)


def _finish(request: MPI.Request, array: np.ndarray) -> np.ndarray:
    with timer.section("reduce", communication=True):
        request.Wait()
    return array
