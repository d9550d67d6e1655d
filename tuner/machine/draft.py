"""Drafts a machine file from the Slurm cluster that this host belongs to."""

import getpass
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from solvers.common.errors import InputError
from tuner.machine.slurm import SlurmError, clock, seconds_in, table
from tuner.machine.survey import accounts_for_energy, configuration, survey_partition

_REMARKS = {
    "numa_regions": "Slurm's count of sockets; `numactl -H` on a compute node may show more",
    "charge": "or cores: Slurm does not say how the site bills",
    "max_jobs": "trials in the queue at once",
    "poll": "how often Slurm is asked; some sites want 60s",
    "sbatch_flags": "all of a node's memory; remove it if the site forbids --mem",
}


def write_draft(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists; give another name")
    try:
        settings = configuration()
        keys = {"scheduler": "slurm", **survey_partition(os.environ.get("SLURM_JOB_PARTITION"))}
    except SlurmError as error:
        raise InputError(f"cannot draft a machine file: {error}; run this on the cluster") from None
    keys |= {"charge": "nodes", "max_jobs": 4, "poll": "10s"}
    if "slurmdbd" in settings.get("AccountingStorageType", ""):
        keys |= _entitlement(settings.get("ClusterName", ""), keys)
    if "max_time" in keys:
        keys["max_time"] = clock(keys["max_time"])
    if "MEMORY" in settings.get("SelectTypeParameters", "").upper():
        keys["sbatch_flags"] = ["--mem=0"]
    if accounts_for_energy(settings):
        keys["energy"] = "slurm"
    lines = [f"# {settings.get('ClusterName', 'A cluster')}, as Slurm describes it. Check every line."]
    for key, value in keys.items():
        lines.append(f"{key}: {json.dumps(value)}" + (f"   # {_REMARKS[key]}" if key in _REMARKS else ""))
    loaded = list(filter(None, os.environ.get("LOADEDMODULES", "").split(":")))
    lines += [f"# {key}: NAME" for key in ("account", "qos") if key not in keys]
    lines.append(f"# modules: {json.dumps(loaded or ['NAME'])}")
    path.write_text("\n".join([*lines, ""]))


def _entitlement(cluster: str, keys: dict[str, Any]) -> dict[str, Any]:
    """The user's default account and QoS, and that QoS's limits where they are tighter than `keys`."""
    found: dict[str, Any] = {}
    user = getpass.getuser()
    with suppress(SlurmError, ValueError, IndexError):
        account = found["account"] = _accounting("user", f"name={user}", "format=User,DefaultAccount")[1]
        where = (f"user={user}", f"account={account}", f"cluster={cluster}")
        if qos := _accounting("association", *where, "format=Account,DefaultQOS")[1]:
            found["qos"] = qos
            wall, most, size = _accounting(
                "qos", f"name={qos}", "format=MaxWall,MaxSubmitJobsPerUser,MaxTRES"
            )
            nodes = dict(part.split("=") for part in size.split(",") if part).get("node")
            limits = {"max_time": seconds_in(wall), "max_jobs": int(most or 0), "max_nodes": int(nodes or 0)}
            found |= {key: min(limit, keys.get(key, limit)) for key, limit in limits.items() if limit}
    return {key: value for key, value in found.items() if value}


def _accounting(*query: str) -> list[str]:
    return table("sacctmgr", "--noheader", "--parsable2", "show", *query)[0]
