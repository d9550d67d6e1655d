"""The record behind the decision: the search, its failures, every configuration, and provenance."""

import math
import re
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

from solvers.declaration import Value
from tuner.analysis.ranking import assess
from tuner.measure.reader import STDERR, STDOUT
from tuner.measure.text import clean
from tuner.report.evidence import Timed, measured_unit
from tuner.report.html.blocks import Block, Cell, Facts, Folded, Log, Section, Table, Text
from tuner.report.html.chart import Axis, Chart, Point, Series, cost_axis, time_axis
from tuner.report.results import Results
from tuner.report.sections import names
from tuner.report.words import count, duration, figure, printable
from tuner.space.config import describe, spell
from tuner.store.folder import run_folder

# The CSV files hold everything; a page this long is already more than anyone reads.
_MAX_ROWS = 1000
_MAX_KINDS = 20
_RUNS_LISTED = 5
_RUNS_TO_CHART = 5
_LOG_BYTES, _LOG_LINES = 4000, 15
_PURPOSES = {"baseline": "the baseline", "confirm": "a rerun, to tell luck from merit"}
_STOPPED = "stopped early (rough)"


def search(results: Results) -> Section | None:
    settings, runs = results.settings, results.history.runs
    if not runs:
        return None
    tried = count(len(results.history.by_config), "configuration")
    of_all = f" of {settings.feasible:,} feasible" if settings.feasible else ""
    facts = [("Strategy", settings.strategy), ("Tried", f"{tried}{of_all}, in {count(len(runs), 'run')}")]
    if results.finish:
        facts.append(("Stopped", results.finish.reason))
    blocks: list[Block] = [Facts(facts), *_progress(results)]
    rows = [
        [
            Cell(str(run.run), run.run),
            Cell(describe(run.config), style="prose"),
            _status(run.status),
            _time(run.seconds),
            Cell(run.note or _PURPOSES.get(run.phase, ""), style="prose"),
        ]
        for run in runs[:_MAX_ROWS]
    ]
    blocks.append(Table(["run", "configuration", "status", "time", "why it was chosen"], rows))
    return Section("search", "The search's decisions", [*blocks, *_rest_in("runs.csv", len(runs))])


def _progress(results: Results) -> list[Chart]:
    settings, best = results.settings, math.inf
    phases = defaultdict(list)
    steps: list[Point] = []
    for run in results.history.runs:
        if not (standing := assess(settings, [run]).timed):
            continue
        objective, is_eligible = standing.objective, standing.is_eligible and run.status == "ok"
        if objective < math.inf:
            tip = f"run {run.run}: {describe(run.config)}\n{names.amount(results, objective)}"
            phases[run.phase if run.status == "ok" else _STOPPED].append(Point(run.run, objective, tip))
        if is_eligible and objective < best:
            steps += [Point(run.run, best)] if steps else []
            steps.append(Point(run.run, best := objective))
    points = [point for group in phases.values() for point in group]
    if len(points) < _RUNS_TO_CHART:
        return []
    steps += [Point(max(point.x for point in points), best)] if steps else []
    typical = median(point.y for point in points)
    axes = {"cost": cost_axis("Cost", typical, settings.cost_unit), "time": time_axis("Wall time", typical)}
    styles = {"baseline": ("ink", "dot"), "confirm": ("c1", "dot"), _STOPPED: ("faint", "ring")}
    series = [
        Series("best usable so far", steps, "good", "none", "solid"),
        *(Series(phase, group, *styles.get(phase, ("c0", "dot"))) for phase, group in phases.items()),
    ]
    return [
        Chart(Axis("Run", counts=True, linear=True), axes.get(settings.objective, Axis("Energy (J)")), series)
    ]


def failures(results: Results) -> Section | None:
    """Runs whose reasons differ only in their numbers are one kind, shown with the first one's output."""
    kinds = defaultdict(list)
    for run in results.history.runs:
        if run.status in names.FAULTS:
            kinds[run.status, re.sub(r"\d[\d.e+-]*", "0", run.reason)].append(run)
    if not kinds:
        return None
    blocks: list[Block] = []
    for runs in sorted(kinds.values(), key=len, reverse=True)[:_MAX_KINDS]:
        listed = [(f"run {run.run}", f"{describe(run.config)}: {run.reason}") for run in runs[:_RUNS_LISTED]]
        if len(runs) > _RUNS_LISTED:
            listed.append(("", f"and {len(runs) - _RUNS_LISTED:,} more, in runs.csv"))
        summary = f"{count(len(runs), 'run')} {names.FAULTS[runs[0].status]}: {runs[0].reason}"
        blocks.append(Folded(summary, [Facts(listed), *_logs(results.folder, runs[0].run)]))
    if len(kinds) > _MAX_KINDS:
        blocks.append(Text(f"runs.csv has {count(len(kinds) - _MAX_KINDS, 'rarer reason')}.", "aside"))
    return Section("failures", "Failed runs", blocks)


def _logs(folder: Path, run: int) -> list[Log]:
    logs = []
    for path in (run_folder(folder, run) / name for name in (STDERR, STDOUT)):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - _LOG_BYTES))
                lines = clean(file.read(_LOG_BYTES)).expandtabs().strip().splitlines()[-_LOG_LINES:]
            if lines:
                text = printable("\n".join(lines))
                logs.append(Log(path.relative_to(folder).as_posix(), text))
    return logs


def configurations(results: Results, timed: list[Timed]) -> Section | None:
    ranking, settings = results.ranking, results.settings
    if not ranking.standings:
        return None
    shown = names.leaders_and_baseline(results, ranking.standings, _MAX_ROWS)
    knobs = list(dict.fromkeys(name for standing in shown for name in standing.config))
    times, ties = {each.standing.key: each for each in timed}, {tie.key for tie in ranking.ties}
    unit = cost_axis("cost", median([each.forecast.cost for each in timed] or [1]), settings.cost_unit)
    rows = []
    for place, standing in enumerate(shown, 1):
        each = times.get(standing.key)
        notes = [names.role(results, standing), "tie" if standing.key in ties else "", standing.reason]
        figures = {
            f"time a {measured_unit(results)}": _time(each and each.seconds),
            "wall time": _time(each and settings.production_steps and each.forecast.walltime),
            unit.title: _number(each and each.forecast.cost / unit.unit),
            "memory (MB)": _number(standing.peak_memory_mb),
            "runs": Cell(str(len(standing.runs)), len(standing.runs)),
            "status": _status(standing.status),
            "note": Cell("; ".join(filter(None, notes)), style="prose"),
        }
        rank = Cell(str(place), place) if place <= _MAX_ROWS else Cell("")
        rows.append([rank, *(_knob(standing.config.get(name)) for name in knobs), *figures.values()])
    heads = ["#", *knobs, *figures]
    used = [column for column in range(len(heads)) if any(row[column].text for row in rows)]
    table = Table([heads[column] for column in used], [[row[column] for column in used] for row in rows])
    about = Text(
        f"Best first; costs are for {names.forecast_span(results)}. Click a heading to sort.", "aside"
    )
    return Section(
        "configurations", "Configurations", [about, table, *_rest_in("configs.csv", len(ranking.standings))]
    )


def _rest_in(file: str, rows: int) -> list[Text]:
    about = Text(f"These are the first {_MAX_ROWS:,} of {rows:,}; {file} has all.", "aside")
    return [about] if rows > _MAX_ROWS else []


def _knob(value: Value | None) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(spell(value), value)
    return Cell("" if value is None else spell(value))


def _time(seconds: Any) -> Cell:
    return Cell(duration(seconds), seconds) if seconds else Cell("")


def _number(value: Any) -> Cell:
    return Cell(figure(value), value) if value else Cell("")


def _status(status: str) -> Cell:
    return Cell(status, style="bad" if status in names.FAULTS else "")


def provenance(results: Results) -> Section | None:
    rows = []
    for name, value in results.settings.provenance.items():
        if isinstance(value, dict):
            value = "; ".join(f"{part} {detail}" for part, detail in value.items())
        if value:
            rows.append((name.replace("_", " "), str(value)))
    return Section("provenance", "Provenance", [Facts(rows)]) if rows else None
