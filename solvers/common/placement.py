"""Opens the memory that the `memory` knob names, on all ranks or on none."""

from mpi4py import MPI

from kernels.memory.arena import Arena
from solvers.common.errors import InputError


def open_arena(communicator: MPI.Intracomm, mode: str) -> Arena:
    """Collective. A container may show a fast tier and still forbid placing pages in it."""
    problem = None
    try:
        arena = Arena(mode)
    except ValueError as error:
        problem = str(error)
    if problem := next(filter(None, communicator.allgather(problem)), None):
        raise InputError(problem)
    return arena
