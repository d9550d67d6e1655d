"""Picks the class for a campaign's workload."""

from tuner.campaign.load import Campaign
from tuner.machine.model import Machine
from tuner.workload.base import Workload
from tuner.workload.command import CommandWorkload
from tuner.workload.solver import SolverWorkload


def build_workload(campaign: Campaign, machine: Machine) -> Workload:
    kind = campaign.spec.workload.kind
    if kind == "command":
        return CommandWorkload(campaign, machine)
    if kind == "solver":
        return SolverWorkload(campaign, machine)
    raise campaign.error(f"workload.{kind}", "is not supported; use command or solver")
