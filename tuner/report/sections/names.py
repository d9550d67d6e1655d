"""How the sections name configurations and quantities, so that they all agree."""

from tuner.analysis.ranking import Standing
from tuner.report.evidence import Timed, measured_unit, varying_knobs
from tuner.report.html.chart import Point, Series
from tuner.report.results import Results
from tuner.report.words import charge, duration, figure
from tuner.space.config import describe

FAULTS = {"failed": "failed", "timeout": "timed out", "wrong": "gave a wrong answer"}


def changes(old: Standing, new: Standing) -> str:
    changed = {name: value for name, value in new.config.items() if old.config.get(name) != value}
    return describe(changed or new.config)


def outcome(results: Results, standing: Standing, against: Standing) -> str:
    ours, theirs = standing.forecast, against.forecast
    assert ours and theirs
    time, cost = duration(ours.walltime), charge(ours.cost, results.settings.cost_unit)
    return f"{time} ({ours.walltime / theirs.walltime - 1:+.0%}), {cost} ({ours.cost / theirs.cost - 1:+.0%})"


def short_names(standings: list[Standing]) -> list[str]:
    """By only the knobs in which they differ."""
    knobs = varying_knobs([standing.config for standing in standings])
    return [
        describe({name: each.config[name] for name in knobs if name in each.config} or each.config)
        for each in standings
    ]


def role(results: Results, standing: Standing) -> str:
    roles = {"recommended": results.ranking.winner, "baseline": results.ranking.baseline}
    return ", ".join(name for name, holder in roles.items() if holder is standing)


def leaders_and_baseline(results: Results, standings: list[Standing], most: int) -> list[Standing]:
    baseline = results.ranking.baseline
    return [each for place, each in enumerate(standings) if place < most or each is baseline]


def forecast_span(results: Results) -> str:
    """What a forecast's time and cost are those of."""
    return "the production run" if results.settings.production_steps else f"one {measured_unit(results)}"


def amount(results: Results, objective: float) -> str:
    if results.settings.objective == "cost":
        return charge(objective, results.settings.cost_unit)
    if results.settings.objective == "time":
        return duration(objective)
    return f"{figure(objective / 3.6e6)} kWh" if objective >= 3.6e5 else f"{figure(objective)} J"


def highlights(results: Results, places: list[tuple[Timed, float, float]]) -> list[Series]:
    """The baseline and the recommendation, named where they stand among these points."""
    series = []
    for timed, x, y in reversed(places):
        if name := role(results, timed.standing):
            # The winner lies lowest, so there is room beneath it.
            is_winner = timed.standing is results.ranking.winner
            point = Point(x, y, label=name, label_below=is_winner)
            series.append(Series("", [point], "good" if is_winner else "ink", "halo"))
    return series
