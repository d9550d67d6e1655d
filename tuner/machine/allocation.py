"""The Slurm job that the tuner is running in."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from tuner.machine.slurm import SlurmError, table


@dataclass(frozen=True)
class Allocation:
    job: str
    nodes: int | None
    cpus: tuple[int, ...]  # on each node; empty if Slurm does not say
    cpus_per_core: int  # a CPU is a core or a hardware thread, by the site's settings and the job's flags

    @property
    def cores(self) -> tuple[int, ...]:
        return tuple(max(1, count // self.cpus_per_core) for count in self.cpus)

    def surveyed(self) -> "Allocation":
        """With Slurm's own word on what a CPU is, if it answers."""
        with suppress(SlurmError, ValueError, IndexError, ZeroDivisionError):
            wanted, hosts = table("squeue", "--noheader", "--all", f"--jobs={self.job}", "--format=%z|%N")[0]
            rows = table("sinfo", "--noheader", "--all", "--exact", f"--nodes={hosts}", "--format=%c|%X|%Y")
            offered = min(int(cpus) // (int(sockets) * int(cores)) for cpus, sockets, cores in rows)
            return replace(self, cpus_per_core=_at_most(offered, wanted.rpartition(":")[2]))
        return self


def current_allocation(threads_per_core: int = 1) -> Allocation | None:
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return None
    # Written as 72(x2),36.
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cpus = tuple(int(count) for count, times in counts for _ in range(int(times or 1)))
    nodes = os.environ.get("SLURM_JOB_NUM_NODES", "")
    cpus_per_core = _at_most(threads_per_core, os.environ.get("SLURM_THREADS_PER_CORE", ""))
    return Allocation(job, int(nodes) if nodes.isdigit() else len(cpus) or None, cpus, cpus_per_core)


def _at_most(threads: int, limit: str) -> int:
    """A job with --threads-per-core or --hint=nomultithread counts only the threads that it may use."""
    return max(1, min(threads, int(limit)) if limit.isdigit() else threads)
