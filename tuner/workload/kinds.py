"""Picks the class for a campaign's workload."""

from dataclasses import replace

from solvers.common.errors import suggest
from tuner.campaign.load import Campaign
from tuner.machine.model import Machine
from tuner.space.build import build_knobs
from tuner.space.config import Config, describe
from tuner.space.space import Space
from tuner.workload.base import Workload
from tuner.workload.castep.adapter import CastepWorkload
from tuner.workload.code import CodeWorkload
from tuner.workload.command import CommandWorkload
from tuner.workload.rmt.adapter import RmtWorkload
from tuner.workload.rules import LiveRules
from tuner.workload.solver import SolverWorkload, installed_solvers

_CODES: dict[str, type[CodeWorkload]] = {"castep": CastepWorkload, "rmt": RmtWorkload}


def build_workload(campaign: Campaign, machine: Machine) -> Workload:
    kind = campaign.spec.workload.kind
    if kind == "command":
        return CommandWorkload(campaign, machine)
    if kind == "solver":
        if (name := str(campaign.spec.workload.solver).lower()) in _CODES:
            raise campaign.error("workload.solver", f"{name} is not built in; write 'code: {name}'")
        return SolverWorkload(campaign, machine)
    if kind == "code":
        workload = _build_code(campaign, machine)
        if campaign.spec.baseline is None and (usual := workload.usual_layout()):
            workload.notes.append(
                f"your own layout ({describe(usual)}) does not fit this machine or these knobs, "
                "so no saving can be reported; set a baseline that does"
            )
        return workload
    raise campaign.error(f"workload.{kind}", "is not supported; use command, solver or code")


def with_implied(campaign: Campaign, machine: Machine) -> Campaign:
    """The campaign with the baseline and production length that a code's own files imply, if it has none."""
    spec = campaign.spec
    if not spec.workload.code:
        return campaign
    workload, production = _build_code(campaign, machine), spec.production
    # A pattern of the campaign's own may time something other than one of the code's steps.
    if production.steps is None and not (spec.workload.time or spec.workload.steps):
        production = production.model_copy(update={"steps": workload.production_steps()})
    baseline = _implied_baseline(workload) if spec.baseline is None else spec.baseline
    return replace(campaign, spec=spec.model_copy(update={"baseline": baseline, "production": production}))


def _build_code(campaign: Campaign, machine: Machine) -> CodeWorkload:
    name = str(campaign.spec.workload.code)
    if name.lower() not in _CODES:
        if name in installed_solvers().names:
            raise campaign.error("workload.code", f"{name} is a solver; write 'solver: {name}'")
        raise campaign.error("workload.code", f"'{name}' has no adapter; {suggest(name, _CODES)}")
    return _CODES[name.lower()](campaign, machine)


def _implied_baseline(workload: CodeWorkload) -> Config | None:
    """None unless the knobs can express the user's own layout, and it can run here."""
    if (usual := workload.usual_layout()) is None:
        return None
    campaign = workload.campaign
    knobs = build_knobs(campaign, campaign.spec.knobs or workload.default_knobs())
    rules = LiveRules(workload, knobs)
    baseline = Space(knobs, rules).activate({**workload.knob_defaults(), **usual})
    if rules.refusal(baseline):
        return None
    laid_out = rules.layout(baseline).values()
    return baseline if all(laid_out[name] == value for name, value in usual.items()) else None
