"""Opens the memory that the `memory` knob names, on all ranks or on none."""

from mpi4py import MPI

from kernels.memory.arena import Arena
from solvers.common.errors import InputError
from solvers.common.together import on_every_rank


def open_arena(communicator: MPI.Intracomm, mode: str) -> Arena:
    """Collective. A container may show a fast tier and still forbid placing pages in it."""

    def open_own() -> Arena:
        try:
            return Arena(mode)
        except ValueError as error:
            raise InputError(str(error)) from None

    return on_every_rank(communicator, open_own)
