"""Starts MPI. A program must import it from here before any other module does."""

import os

import mpi4py

# Only the main thread communicates. mpi4py would ask for MPI_THREAD_MULTIPLE, for which Open MPI gives up a
# UCX that was built without threads, and with it the fast network. But MPICH's waiting ranks yield only at
# that level, so it stays when they have been asked to.
if os.environ.get("MPIR_CVAR_ENABLE_HEAVY_YIELD", "0") == "0":
    mpi4py.rc.thread_level = "funneled"

from mpi4py import MPI

__all__ = ["MPI"]
