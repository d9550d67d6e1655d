"""Finds a campaign's machine: this one, a shipped one, a file, or keys given in place."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from solvers.common.errors import suggest
from solvers.common.yamlfile import Document, read_yaml
from tuner.campaign.load import Campaign
from tuner.machine.model import Machine
from tuner.machine.slurm import NoSlurm, SlurmError
from tuner.machine.survey import survey_partition
from tuner.machine.topology import local_cores, local_numa_regions

_SHIPPED = Path(__file__).parent / "sites"
_STAND_IN = {"cores_per_node": 64, "max_nodes": 16}
_MOST_BASES = 8


def local_machine() -> Machine:
    return Machine(**_detected())


def load_machine(campaign: Campaign) -> Machine:
    given = campaign.spec.machine
    if given == "local":
        return local_machine()
    if isinstance(given, dict):
        lines = {
            place[1:]: line for place, line in campaign.document.lines.items() if place[:1] == ("machine",)
        }
        document = _with_base(Document(campaign.document.name, given, lines), campaign.folder)
    else:
        document = _read(str(given), campaign.folder, campaign.document, "machine")
    machine = _completed(document)
    return machine.within(machine.allocation.surveyed()) if machine.allocation else machine


def _read(name: str, folder: Path, asker: Document, key: str, depth: int = 0) -> Document:
    shipped = {path.stem: path for path in _SHIPPED.glob("*.yaml")}
    path = shipped.get(name.lower(), folder / os.path.expanduser(name))
    if not os.path.isfile(path):
        hint = suggest(name, ["local", *shipped])
        raise asker.error([key], f"'{name}' is neither a known machine nor a file; {hint}")
    document = _with_base(read_yaml(path), path.parent, depth)
    is_mapping = isinstance(document.data, dict)
    return replace(document, data={"name": path.stem} | document.data) if is_mapping else document


def _with_base(document: Document, folder: Path, depth: int = 0) -> Document:
    """A key replaces the base's, except that `env` and `production` are merged."""
    own = document.data
    if not isinstance(own, dict) or own.get("base") in (None, "local"):
        return document
    if depth == _MOST_BASES:
        raise document.error(["base"], "leads back to this file; name another machine")
    base = _read(str(own["base"]), folder, document, "base", depth + 1)
    if not isinstance(base.data, dict):
        base.validate(Machine)
    merged = {
        key: base.data[key] | value
        for key, value in own.items()
        if isinstance(value, dict) and isinstance(base.data.get(key), dict)
    }
    return replace(document, data=base.data | own | merged)


def _completed(document: Document) -> Machine:
    """What the file leaves out comes from this host, or from the cluster."""
    given = document.data
    if not isinstance(given, dict):
        return document.validate(Machine)

    def filled(defaults: dict[str, Any]) -> Machine:
        stated = {key: value for key, value in given.items() if value is not None or key not in defaults}
        return replace(document, data=defaults | stated).validate(Machine)

    if given.get("scheduler") != "slurm":
        return filled(_detected())
    machine = filled({"name": "slurm", **_STAND_IN})
    if all(given.get(key) for key in _STAND_IN):
        return machine
    held = os.environ.get("SLURM_JOB_PARTITION") if machine.allocation else None
    try:
        return filled({"name": "slurm", **survey_partition(machine.partition or held)})
    except NoSlurm:
        return machine.guessed()
    except SlurmError as error:
        raise document.error(["partition"], f"Slurm cannot describe it: {error}") from None


def _detected() -> dict[str, Any]:
    cores = local_cores()
    return {
        "cores_per_node": len(cores),
        "threads_per_core": min(map(len, cores)),
        "numa_regions": local_numa_regions(),
        "memory_per_node_gb": round(psutil.virtual_memory().total / 2**30, 1),
    }
