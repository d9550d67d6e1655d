"""Work that may be refused on one rank, and must then stop them all. Every function is collective."""

from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

from solvers.common.errors import InputError

Result = TypeVar("Result")


def broadcast(comm: MPI.Comm, value: Any, root: int = 0) -> Any:
    """Of any size: `comm.bcast` stops at 2 GiB in a library without MPI-4's large counts, as Open MPI is."""
    return pkl5.Comm(comm).bcast(value, root)


def on_first_rank(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Give every rank the same result, or the same InputError."""
    outcome: Result | InputError | None = None
    if comm.rank == 0:
        try:
            outcome = action()
        except InputError as error:
            outcome = error
    shared = broadcast(comm, outcome)
    if isinstance(shared, InputError):
        raise shared
    return shared


def on_every_rank(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Give each rank its own result, or all of them the first InputError that any one met."""
    problem = None
    try:
        result = action()
    except InputError as error:
        problem = str(error)
    if problem := next(filter(None, comm.allgather(problem)), None):
        raise InputError(problem)
    return result
