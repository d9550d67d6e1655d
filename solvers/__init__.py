"""Complete MPI programs. Their command lines and `solvers.declaration` are public; the rest is not."""

import contextlib
import os

# With more ranks than CPUs, MPICH's waiting ranks would spin through their time slices. It reads this when
# it starts, which is after this import. The launcher's CPUs count, as a rank may be bound to one.
if "MPI_LOCALNRANKS" in os.environ and hasattr(os, "sched_getaffinity"):
    with contextlib.suppress(OSError, ValueError):
        _is_crowded = int(os.environ["MPI_LOCALNRANKS"]) > len(os.sched_getaffinity(os.getppid()))
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", str(int(_is_crowded)))
