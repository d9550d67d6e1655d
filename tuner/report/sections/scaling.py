"""Cost against the size of the job, and speed-up."""

from collections import Counter, defaultdict
from statistics import median

from tuner.report.evidence import Timed, measured_unit, varying_knobs
from tuner.report.html.blocks import Block, Section, Text
from tuner.report.html.chart import COLOURS, Axis, Chart, Point, Series, cost_axis
from tuner.report.results import Results
from tuner.report.scaling import predict_doubling, sizes_of
from tuner.report.sections import names
from tuner.report.words import duration, figure, listed
from tuner.space.config import describe

# Knobs that say how a job is laid out rather than how large it is, the most telling first.
_LAYOUT = ("pes_per_sector", "outer_threads", "inner_threads", "threads", "ranks_per_node", "smt")

Sized = list[tuple[Timed, int]]


def _sized(results: Results, timed: list[Timed]) -> tuple[str, Sized]:
    noun, sizes = sizes_of(timed, results.settings.cost_unit) or ("", [])
    return noun, list(zip(timed, sizes, strict=False))


def cost_by_layout(results: Results, timed: list[Timed]) -> Section | None:
    noun, sized = _sized(results, timed)
    if not sized:
        return None

    def points(chosen: Sized) -> list[Point]:
        return [Point(size, each.forecast.cost, each.tip) for each, size in chosen]

    def cheapest(chosen: Sized) -> list[Point]:
        ordered = sorted(chosen, key=lambda pair: (pair[1], -pair[0].forecast.cost))
        return points(list({size: (each, size) for each, size in ordered}.values()))

    series = [Series(f"cheapest for its {noun}", cheapest(sized), "faint", "none", "band")]
    for (name, group), colour in zip(_by_layout(sized).items(), COLOURS, strict=False):
        series.append(Series("", cheapest(group), colour, "none", "thin"))
        series.append(Series("", points([pair for pair in group if pair[0].is_rough]), colour, "ring"))
        complete = points([pair for pair in group if not pair[0].is_rough])
        series.append(Series(name, complete, colour))
        if not complete:
            series[-2] = Series(name, series[-2].points, colour, "ring")
    series += names.highlights(results, [(each, size, each.forecast.cost) for each, size in sized])
    typical = median(each.forecast.cost for each in timed)
    chart = Chart(
        Axis(noun.title(), counts=True), cost_axis("Cost", typical, results.settings.cost_unit), series
    )
    about = f"The cost of {names.forecast_span(results)}."
    if noun == "nodes" or results.settings.cost_unit == "core-hours":
        about += f" Where the grey band is flat, more {noun} finish sooner at no extra cost."
    if any(each.is_rough for each in timed):
        about += " Rings were stopped early, so their costs are rough."
    return Section("layout", f"Cost against {noun}, by layout", [Text(about, "aside"), chart])


def _by_layout(sized: Sized) -> dict[str, Sized]:
    """Grouped by as many of the layout's knobs as there are colours for."""
    varying = varying_knobs([each.config for each, _ in sized])
    best: dict[str, Sized] = {"measured": sized}
    knobs: list[str] = []
    for knob in (name for name in _LAYOUT if name in varying):
        groups = defaultdict(list)
        for each, size in sized:
            layout = {name: each.config[name] for name in (*knobs, knob) if name in each.config}
            groups[describe(layout)].append((each, size))
        if len(best) < len(groups) <= len(COLOURS):
            # Shorter first puts threads=2 before threads=16.
            best = dict(sorted(groups.items(), key=lambda group: [(len(w), w) for w in group[0].split()]))
            knobs.append(knob)
    return best


def speed_up(results: Results, timed: list[Timed]) -> Section | None:
    noun, sized = _sized(results, timed)
    fastest = {size: each for each, size in sorted(sized, key=lambda pair: (pair[1], -pair[0].seconds))}
    if len(fastest) < 2:
        return None
    least = min(fastest)
    first, unit = fastest[least].seconds, measured_unit(results)
    gains = [
        Point(size, first / each.seconds, f"{each.name}\n{duration(each.seconds)} a {unit}")
        for size, each in fastest.items()
    ]
    counted = noun.removesuffix("s") if least == 1 else noun
    about = f"The shortest {unit} measured at each size, against that on {least:,} {counted}."
    thin = sorted(size for size, tried in Counter(size for _, size in sized).items() if tried == 1)
    if thin and len(results.ranking.standings) < (results.settings.feasible or 0):
        sizes = listed([f"{size:,}" for size in thin], 6).replace(";", ",")
        about += f" Where only one configuration was timed ({sizes}), an untried one may be much faster."
    predicted = []
    seconds = {size: each.seconds for size, each in fastest.items()}
    if noun == "nodes" and (guess := predict_doubling(seconds)):
        gain, error = first / guess.seconds, f"±{guess.factor - 1:.0%}"
        words = f"{duration(guess.seconds)} a {unit} {error} on {guess.size:,} nodes"
        ends = (gain / guess.factor, gain * guess.factor)
        predicted.append(Point(guess.size, gain, f"predicted: {words}", interval=ends))
        about += (
            f" Predicted, not measured: {words}, from a fit of a/n + b + cn. "
            "The error is the fit's worst miss on the measured sizes."
        )

    def efficiency(point: Point) -> Point:
        scale = 100 * least / point.x
        ends = point.interval and (point.interval[0] * scale, point.interval[1] * scale)
        return Point(point.x, point.y * scale, f"{figure(point.y * scale)}%: {point.tip}", interval=ends)

    ideal = [Point(point.x, point.x / least) for point in (*gains, *predicted)]
    blocks: list[Block] = [Text(about, "aside")]
    for axis, convert in (
        (Axis("Speed-up", is_ratio=True), None),
        (Axis("Efficiency (%)", from_zero=True), efficiency),
    ):
        series = [
            Series(name, list(map(convert, points)) if convert else points, *style)
            for name, points, style in (
                ("ideal", ideal, ("faint", "none", "dashed")),
                ("measured", gains, ("c0", "dot", "solid")),
                ("", [gains[-1], *predicted] if predicted else [], ("c1", "none", "dashed")),
                ("predicted", predicted, ("c1", "ring")),
            )
        ]
        blocks.append(Chart(Axis(noun.title(), counts=True), axis, series, is_half=True))
    return Section("speed-up", "Speed-up and efficiency", blocks)
