"""What a campaign would do: the opening lines of a run, and all of --dry-run."""

import itertools
import os
import random

from tuner.plan import Plan
from tuner.report.console import Display
from tuner.report.words import count
from tuner.space.config import Config, describe, key_of, spell
from tuner.space.space import Space

_COMMANDS_SHOWN = 50
_VALUES_SHOWN = 12
_REASONS_SHOWN = 12
_LOST_VALUES_SHOWN = 3


def introduce(plan: Plan, display: Display) -> None:
    survey, table = plan.backend.space.survey, plan.campaign.spec.workload.replay
    where = f"replayed from {os.path.basename(table)}" if table else f"on {plan.machine.name}"
    strategy = plan.campaign.spec.search.strategy
    about = "" if survey.is_exact else "about "
    ruled_out = f" ({about}{survey.ruled_out.total():,} ruled out)" if survey.ruled_out else ""
    # Sampling can find what the survey's few draws missed.
    size = (
        about + count(survey.feasible, "feasible configuration")
        if survey.feasible
        else "few feasible configurations"
    )
    display.say(f"{plan.campaign.name}: {size}{ruled_out} {where}, strategy {strategy}")
    for note in (*plan.backend.notes, *_values_ruled_out(plan.backend.space)):
        display.say(f"note: {note}")


def _values_ruled_out(space: Space) -> list[str]:
    """The values that no feasible configuration has, with the reason: their absence would puzzle."""
    if not space.survey.ruled_out or not (listed := space.listed):
        return []
    lost: dict[tuple[str, str], list[str]] = {}
    for knob in space.knobs:
        kept = {config.get(knob.name) for config in listed}
        for value in knob.values:
            if value not in kept:
                config = space.activate(listed[0] | {knob.name: value})
                refusal = space.rules.refusal(config) if knob.name in config else None
                if refusal and refusal.reason in space.survey.ruled_out:
                    lost.setdefault((knob.name, refusal.reason), []).append(spell(value))
    return [
        f"{name}={', '.join(values[:3])}{', ...' * (len(values) > 3)} cannot be tried: {reason}"
        for (name, reason), values in lost.items()
    ][:_LOST_VALUES_SHOWN]


def dry_run(plan: Plan, display: Display) -> None:
    space = plan.backend.space
    introduce(plan, display)
    display.say("\nKnobs")
    for knob in space.knobs:
        values = list(map(spell, knob.values))
        if len(values) > _VALUES_SHOWN:
            values = [*values[:3], "...", f"{values[-1]} ({len(values):,} values)"]
        display.say(f"  {knob.name}: {', '.join(values)}{' (conditional)' if knob.when else ''}")
    survey = space.survey
    if survey.ruled_out:
        display.say("\nRuled out" if survey.is_exact else "\nRuled out (estimated from a sample)")
        for reason, number in survey.ruled_out.most_common(_REASONS_SHOWN):
            display.say(f"  {number:,}: {reason}; for one, {describe(survey.examples[reason])}")
        if (more := len(survey.ruled_out) - _REASONS_SHOWN) > 0:
            display.say(f"  and {count(more, 'other reason')}")
    shown = _to_show(plan)
    display.say("\nTrials" if len(shown) >= survey.feasible else f"\nTrials ({len(shown)} of them)")
    for config in shown:
        display.say(f"  {describe(config)}{' (baseline)' if config == plan.baseline else ''}")
        if command := plan.backend.command_line(config):
            display.say(f"    {command}")
    display.say("\nNothing was run.")


def _to_show(plan: Plan) -> list[Config]:
    space, rng = plan.backend.space, random.Random(plan.campaign.spec.search.seed)
    if space.listed is not None and len(space.listed) <= _COMMANDS_SHOWN:
        configs = space.listed
    else:
        configs = list(itertools.takewhile(bool, (space.sample(rng) or {} for _ in range(5))))
    return list(
        {key_of(config): config for config in (plan.baseline, *configs) if config is not None}.values()
    )
