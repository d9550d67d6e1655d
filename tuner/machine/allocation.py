"""The Slurm job that the tuner is running in, as its environment describes it."""

import os
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Allocation:
    job: str
    nodes: int | None
    cpus: tuple[int, ...]  # on each node; empty if Slurm does not say


def current_allocation() -> Allocation | None:
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return None
    # Written as 72(x2),36.
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cpus = tuple(int(count) for count, times in counts for _ in range(int(times or 1)))
    nodes = os.environ.get("SLURM_JOB_NUM_NODES", "")
    return Allocation(job, int(nodes) if nodes.isdigit() else len(cpus) or None, cpus)
