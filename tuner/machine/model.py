"""The keys of a machine file."""

from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from tuner.campaign.fields import Environment, Section, Strings


class Machine(Section):
    name: str = "local"
    scheduler: Literal["local"] = "local"
    cores_per_node: PositiveInt
    threads_per_core: PositiveInt = 1
    numa_regions: PositiveInt = 1
    memory_per_node_gb: PositiveFloat | None = None
    max_nodes: PositiveInt = 1
    charge: Literal["nodes", "cores"] = "nodes"
    launcher: str | None = None
    launcher_flags: Strings = []
    env: Environment = {}

    @property
    def is_local(self) -> bool:
        """Whether the runs get the CPU that the tuner itself is on."""
        return self.scheduler == "local"

    @property
    def cost_unit(self) -> str:
        return "node-hours" if self.charge == "nodes" else "core-hours"
