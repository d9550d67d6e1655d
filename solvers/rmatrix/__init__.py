"""An atom in a laser pulse by the time-dependent R-matrix method. Atomic units, length gauge."""

import os

# Ranks meet many times a step. With more ranks than CPUs, MPICH's waiting ranks would spin through their
# time slices; it reads this when it starts. The launcher's CPUs count, as a rank may be bound to one.
if "MPI_LOCALNRANKS" in os.environ and hasattr(os, "sched_getaffinity"):
    _is_crowded = int(os.environ["MPI_LOCALNRANKS"]) > len(os.sched_getaffinity(os.getppid()))
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", str(int(_is_crowded)))
