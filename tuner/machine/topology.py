"""The cores that this process may use."""

import os
import platform
from functools import cache
from pathlib import Path

import psutil

_CPUS = Path("/sys/devices/system/cpu")


@cache
def local_cores() -> tuple[tuple[int, ...], ...]:
    """Each core's hardware threads, within the affinity mask that a batch system may have set."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(psutil.cpu_count() or 1)
    cores: dict[str, list[int]] = {}
    for cpu in sorted(allowed):
        try:
            siblings = (_CPUS / f"cpu{cpu}/topology/thread_siblings_list").read_text()
        except OSError:
            siblings = str(cpu)
        cores.setdefault(siblings, []).append(cpu)
    return tuple(map(tuple, cores.values()))


def local_numa_regions() -> int:
    """NUMA nodes with CPUs; the others are memory tiers."""
    lists = Path("/sys/devices/system/node").glob("node*/cpulist")
    return max(1, sum(bool(path.read_text().strip()) for path in lists))


def cpu_model() -> str:
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
