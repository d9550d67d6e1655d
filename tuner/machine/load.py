"""Finds a campaign's machine: this one, a shipped one, a file, or keys given in place."""

import dataclasses
from pathlib import Path
from typing import Any

import psutil

from solvers.common.errors import suggest
from solvers.common.yamlfile import Document, read_yaml
from tuner.campaign.load import Campaign
from tuner.machine.model import Machine
from tuner.machine.topology import local_cores, local_numa_regions

_SHIPPED = Path(__file__).parent / "sites"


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
        return _validated(Document(campaign.document.name, given, lines), "local")
    shipped = {path.stem: path for path in _SHIPPED.glob("*.yaml")}
    path = shipped.get(str(given).lower(), campaign.folder / Path(str(given)).expanduser())
    if not path.is_file():
        hint = suggest(str(given), ["local", *shipped])
        raise campaign.error("machine", f"'{given}' is neither a known machine nor a file; {hint}")
    return _validated(read_yaml(path), path.stem)


def _validated(document: Document, name: str) -> Machine:
    if isinstance(document.data, dict):
        is_local = document.data.get("scheduler", "local") == "local"
        defaults = (_detected() if is_local else {}) | {"name": name}
        document = dataclasses.replace(document, data=defaults | document.data)
    return document.validate(Machine)


def _detected() -> dict[str, Any]:
    cores = local_cores()
    return {
        "cores_per_node": len(cores),
        "threads_per_core": min(map(len, cores)),
        "numa_regions": local_numa_regions(),
        "memory_per_node_gb": round(psutil.virtual_memory().total / 2**30, 1),
    }
