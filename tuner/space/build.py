"""Builds a campaign's knobs and baseline, and refuses a space with nothing in it."""

import graphlib
import keyword
import random
from collections.abc import Mapping

from solvers.common.errors import suggest
from solvers.declaration import Value
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec
from tuner.space.config import Config, describe, spell
from tuner.space.expression import RESERVED_WORDS
from tuner.space.formulas import Formula
from tuner.space.knob import Knob, expand_values
from tuner.space.layout import as_count
from tuner.space.space import Space

MAX_KNOBS = 200
MAX_ALL_VALUES = 500_000
# Columns of the CSV reports, beside which the knobs stand.
_COLUMNS = (
    *(
        "run",
        "phase",
        "status",
        "seconds",
        "elapsed",
        "cost",
        "peak_memory_mb",
        "reason",
        "tie",
        "is_baseline",
    ),
    *("repeats", "seconds_low", "seconds_high", "startup_seconds", "production_seconds", "production_cost"),
    *("step_count", "node_count", "energy_joules", "started_utc", "search_note"),
    *("cost_unit", "measured_on", "workload_hash"),
)


def build_knobs(campaign: Campaign, specs: Mapping[str, KnobSpec]) -> list[Knob]:
    """In the campaign's order, but each after those that its condition names."""
    if len(specs) > MAX_KNOBS:
        raise campaign.error("knobs", f"there are {len(specs)}, above the limit of {MAX_KNOBS}")
    knobs, needs, count = {}, {}, 0
    for name, spec in specs.items():
        place = f"knobs.{name}"
        if not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED_WORDS:
            raise campaign.error(place, "cannot name a knob; use letters, digits and _, and no reserved word")
        if name in _COLUMNS:
            raise campaign.error(place, f"is a column of the reports; rename it, say to {name}_value")
        try:
            values = tuple(dict.fromkeys(as_count(name, value) for value in expand_values(spec)))
        except ValueError as problem:
            raise campaign.error(place, str(problem)) from None
        if (count := count + len(values)) > MAX_ALL_VALUES:
            raise campaign.error(
                place, f"takes the knobs' values above the limit of {MAX_ALL_VALUES:,} in all; give steps"
            )
        when = Formula(campaign, spec.when, specs, f"{place}.when").as_test() if spec.when else None
        knobs[name] = Knob(name, values, when, spec.otherwise)
        needs[name] = when.names if when else set()
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise campaign.error(f"knobs.{cycle[0]}.when", f"depends on itself ({' → '.join(cycle)})") from None
    ordered: dict[str, Knob] = {}
    while len(ordered) < len(knobs):
        name = next(name for name in knobs if name not in ordered and needs[name] <= ordered.keys())
        ordered[name] = knobs[name]
    return list(ordered.values())


def require_feasible(campaign: Campaign, space: Space) -> None:
    if space.sample(random.Random(0)) is None:
        survey = space.survey
        reasons = "".join(
            f"\n  {count:,} like {describe(survey.examples[reason])}: {reason}"
            for reason, count in survey.ruled_out.most_common(5)
        )
        found = (
            "no configuration is feasible" if survey.is_exact else "sampling found no feasible configuration"
        )
        is_too_big = all(reason.startswith("needs more") for reason in survey.ruled_out)
        fix = (
            "add smaller values, or name a larger machine"
            if is_too_big
            else "add values or relax a constraint"
        )
        raise campaign.error("knobs", f"{found}; {fix}{reasons}")


def build_baseline(campaign: Campaign, space: Space, defaults: Mapping[str, Value]) -> Config | None:
    """It may use values that the knobs do not list. A knob that it omits takes its default or first value."""
    given = campaign.spec.baseline
    if given is None:
        return None
    names = [knob.name for knob in space.knobs]
    for name in given:
        if name not in names:
            raise campaign.error(f"baseline.{name}", f"is not a knob; {suggest(name, names)}")
    # A program cannot tell '1' from 1, so they must not be timed as two configurations.
    listed = {knob.name: knob.values for knob in space.knobs}
    given = {
        name: next((each for each in listed[name] if spell(each) == spell(value)), as_count(name, value))
        for name, value in given.items()
    }
    baseline = space.activate({**defaults, **given})
    if refusal := space.rules.refusal(baseline):
        nearest = max(space.listed or (), key=lambda each: len(each.items() & baseline.items()), default=None)
        hint = f"; the nearest that can is {describe(nearest)}" if nearest else ""
        raise campaign.error("baseline", f"{describe(baseline)} cannot run: {refusal.reason}{hint}")
    return baseline
