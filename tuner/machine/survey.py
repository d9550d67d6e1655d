"""Asks a Slurm cluster what it is made of."""

import os
import re
from collections import Counter
from typing import Any

from solvers.common.errors import suggest
from tuner.machine.slurm import SlurmError, ask, seconds_in, table


def survey_partition(wanted: str | None) -> dict[str, Any]:
    """Machine keys for a partition, or for the default one. Raises SlurmError."""
    rows = table("sinfo", "--noheader", "--all", "--exact", "--format=%P|%D|%X|%Y|%Z|%m|%l|%s")
    names = list(dict.fromkeys(row[0] for row in rows))
    if not names:
        raise SlurmError("sinfo lists no partition")
    default = next((name for name in names if name.endswith("*")), names[0]).rstrip("*")
    partition = (wanted or os.environ.get("SBATCH_PARTITION") or default).split(",")[0]
    rows = [row for row in rows if row[0].rstrip("*") == partition]
    if not rows:
        hint = suggest(partition, (name.rstrip("*") for name in names))
        raise SlurmError(f"there is no partition '{partition}'; {hint}")
    kinds: Counter[tuple[int, ...]] = Counter()
    for row in rows:
        kinds[tuple(map(_leading_number, row[2:6]))] += _leading_number(row[1])
    # Where nodes differ, the commonest kind stands for all.
    sockets, cores, threads, megabytes = max(sorted(kinds), key=kinds.__getitem__)
    largest_job = _leading_number(rows[0][7].rpartition("-")[2]) or kinds.total()
    keys = {
        "partition": partition,
        "cores_per_node": sockets * cores,
        "threads_per_core": threads,
        "numa_regions": sockets,
        # Slurm says 1 MB of a node whose memory it was never told.
        "memory_per_node_gb": round(megabytes / 1024, 1),
        "max_nodes": min(kinds.total(), largest_job),
        "max_time": seconds_in(rows[0][6]),
    }
    return {key: value for key, value in keys.items() if value}


def configuration() -> dict[str, str]:
    """The controller's settings. Raises SlurmError."""
    return dict(re.findall(r"^(\w+) += (.*)$", ask("scontrol", "show", "config"), re.MULTILINE))


def accounts_for_energy(settings: dict[str, str]) -> bool:
    return "slurmdbd" in settings.get("AccountingStorageType", "") and not re.search(
        r"none|null|^$", settings.get("AcctGatherEnergyType", "")
    )


def _leading_number(text: str) -> int:
    return int(found[0]) if (found := re.match(r"\d+", text)) else 0
