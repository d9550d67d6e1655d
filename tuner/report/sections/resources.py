"""Where the time went within a step, and how much memory was needed."""

from statistics import median

from tuner.report.evidence import Timed
from tuner.report.html.blocks import Bar, Bars, Section, Text
from tuner.report.html.chart import COLOURS
from tuner.report.results import Results
from tuner.report.sections import names
from tuner.report.words import duration, figure, percentage

_SHOWN = 3


def regions(results: Results, timed: list[Timed]) -> Section | None:
    having = [each.standing for each in timed if any(run.regions for run in each.standing.runs)]
    shown = names.leaders_and_baseline(results, having, _SHOWN)
    if not shown:
        return None
    known = dict.fromkeys(region for standing in shown for run in standing.runs for region in run.regions)
    colours = dict(zip(known, COLOURS, strict=False))
    bars = []
    for standing, name in zip(shown, names.short_names(shown), strict=True):
        tag = names.role(results, standing)
        for region, colour in colours.items():
            if times := [run.regions[region] for run in standing.runs if region in run.regions]:
                busy, idle = (
                    max(0.0, median(each.get(part, 0.0) for each in times)) for part in ("busy", "idle")
                )
                text = f"{region}: {duration(busy)} busy, {idle / (busy + idle or 1):.0%} idle"
                bars.append(Bar(name, [(busy, colour), (idle, "faint")], text, tag=tag))
                name = tag = ""
    legend = [*((f"{region} busy", colour) for region, colour in colours.items()), ("idle", "faint")]
    about = (
        "Within one step. A region that idles is waiting for another, which is the one that needs the cores."
    )
    return Section("regions", "Busy and idle time by region", [Text(about, "aside"), Bars(bars, legend)])


def memory(results: Results) -> Section | None:
    having = [standing for standing in results.ranking.standings if standing.peak_memory_mb]
    if not having:
        return None
    shown = names.leaders_and_baseline(results, having, _SHOWN)
    largest = max(having, key=lambda standing: standing.peak_memory_mb or 0)
    if not any(standing is largest for standing in shown):
        shown.append(largest)
    node, bars = results.settings.memory_per_node_mb, []
    for standing, name in zip(shown, names.short_names(shown), strict=True):
        peak = standing.peak_memory_mb or 0
        colour = "bad" if node and peak > node else "good" if standing is results.ranking.winner else "c0"
        tag = names.role(results, standing) or ("the most" if standing is largest else "")
        bars.append(Bar(name, [(peak, colour)], _size(peak), tag=tag))
    about = "The peak on the fullest node."
    if node:
        share = (largest.peak_memory_mb or 0) / node
        about += f" A node has {_size(node)}; the most needed was {percentage(share)} of that."
    return Section("memory", "Memory", [Text(about, "aside"), Bars(bars)])


def _size(megabytes: float) -> str:
    return f"{figure(megabytes)} MB" if megabytes < 1024 else f"{figure(megabytes / 1024)} GB"
