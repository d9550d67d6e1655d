"""The choice that was made: cost against time, the runners-up, and the knobs that decided it."""

import math
from statistics import median

from tuner.report.effects import knob_effects
from tuner.report.evidence import Timed
from tuner.report.html.blocks import Bar, Bars, Cell, Section, Table, Text
from tuner.report.html.chart import Chart, Point, Series, cost_axis, time_axis
from tuner.report.results import Results
from tuner.report.sections import names
from tuner.report.words import charge, duration

_LEADERS = 8
_KNOBS_SHOWN = 15
_CONFIGS_TO_FIT = 4


def cost_against_time(results: Results, timed: list[Timed]) -> Section | None:
    settings = results.settings
    has_limit = settings.max_walltime or settings.max_cost
    # Where all are charged alike, cost is time by another name.
    if not timed or not (has_limit or len({each.standing.runs[0].charged for each in timed}) > 1):
        return None

    def points(chosen: list[Timed]) -> list[Point]:
        return [Point(each.forecast.walltime, each.forecast.cost, each.tip) for each in chosen]

    complete = [each for each in timed if not each.is_rough]
    by_key = {each.standing.key: each for each in complete}
    front = [by_key[standing.key] for standing in results.ranking.front]
    walltime, cost = settings.max_walltime, settings.max_cost
    chart = Chart(
        time_axis(
            "Wall time",
            median(each.forecast.walltime for each in timed),
            (walltime, f"max_walltime {duration(walltime)}") if walltime else None,
        ),
        cost_axis(
            "Cost",
            median(each.forecast.cost for each in timed),
            settings.cost_unit,
            (cost, f"max_cost {charge(cost, settings.cost_unit)}") if cost else None,
        ),
        [
            Series(
                "stopped early (rough)", points([each for each in timed if each.is_rough]), "faint", "ring"
            ),
            Series("measured", points(complete), "faint"),
            Series("the front", points(front), "c0", line="solid"),
            *names.highlights(
                results, [(each, each.forecast.walltime, each.forecast.cost) for each in timed]
            ),
        ],
    )
    about = f"Each point is a configuration, for {names.forecast_span(results)}."
    about += " On the front, finishing sooner costs more." if len(front) > 1 else ""
    shading = " The shaded part is beyond your limits." if has_limit else ""
    table = [_front_table(results, front)] if len(front) > 1 else []
    return Section("front", "Cost against wall time", [Text(about + shading, "aside"), chart, *table])


def _front_table(results: Results, front: list[Timed]) -> Table:
    """A phone cannot hover over the points."""
    standings, unit = [each.standing for each in front], results.settings.cost_unit
    rows = [
        [
            Cell(duration(each.forecast.walltime), each.forecast.walltime),
            Cell(charge(each.forecast.cost, unit), each.forecast.cost),
            Cell(name, style="good" if each.standing is results.ranking.winner else ""),
        ]
        for each, name in zip(front, names.short_names(standings), strict=True)
    ]
    return Table(["wall time", "cost", "on the front"], rows)


def leaders(results: Results, timed: list[Timed]) -> Section | None:
    ranking = results.ranking
    sound = [each.standing for each in timed if not each.is_rough and each.standing.objective < math.inf]
    shown = names.leaders_and_baseline(results, sound, _LEADERS)
    if len(shown) < 2:
        return None
    bars = []
    for standing, name in zip(shown, names.short_names(shown), strict=True):
        colour = "good" if standing is ranking.winner else "c0" if standing.is_eligible else "faint"
        ends = None
        if (interval := ranking.interval(standing)) and interval[0] < interval[1] and standing.seconds:
            scale = standing.objective / standing.seconds
            ends = (interval[0] * scale, interval[1] * scale)
        tag = "; ".join(filter(None, [names.role(results, standing), standing.reason]))
        bars.append(
            Bar(name, [(standing.objective, colour)], names.amount(results, standing.objective), ends, tag)
        )
    about = f"The {results.settings.objective} of {names.forecast_span(results)}"
    about += ", with its 95% interval." if bars[0].interval else "."
    return Section("leaders", "The leaders", [Text(about, "aside"), Bars(bars)])


def knobs_that_mattered(results: Results, timed: list[Timed]) -> Section | None:
    usable = [each for each in timed if 0 < each.forecast.objective < math.inf]
    if len(usable) < _CONFIGS_TO_FIT:
        return None
    effects, explained = knob_effects(
        [each.config for each in usable], [each.forecast.objective for each in usable]
    )
    if not effects:
        return None
    bars = [
        Bar(
            effect.knob,
            [(math.log(effect.factor), "c0")],
            f"{effect.factor:.2f}×",
            tag=f"best {effect.best}, worst {effect.worst}" if effect.factor >= 1.02 else "no clear effect",
        )
        for effect in effects[:_KNOBS_SHOWN]
    ]
    about = (
        f"The factor in {results.settings.objective} between each knob's worst value and its best, "
        f"fitted to {len(usable):,} configurations. "
    )
    if explained is None:
        about += "They are too few to test the fit, so read it as a hint."
    else:
        about += (
            f"The fit explains {explained:.0%} of the variation; the rest is noise, or knobs acting together."
        )
    return Section("knobs", "Which knobs mattered", [Text(about, "aside"), Bars(bars, full=math.log(1.2))])
