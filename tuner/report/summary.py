"""The closing summary: one screen."""

import math
import os
import shlex
from collections import Counter

from tuner.analysis.ranking import Standing
from tuner.report.claims import measured_time, saving, why_no_winner
from tuner.report.results import Results
from tuner.report.words import charge, count, duration
from tuner.space.config import describe
from tuner.store.folder import run_folder

_TIES_SHOWN = 2
_REASONS_SHOWN = 3
_BETWEEN_SHOWN = 3
_FASTER = 0.9
_LONGEST_COMMAND = 400

Row = tuple[str, str]


def summarise(results: Results) -> list[Row]:
    """Labels and their texts."""
    winner, history, finish = results.ranking.winner, results.history, results.finish
    rows = _decision(results, winner) if winner else _no_decision(results)
    others = Counter(run.status for run in history.runs if run.status != "ok")
    troubles = f" ({', '.join(f'{number} {status}' for status, number in others.items())})" if others else ""
    spent = f"{count(len(history.runs), 'run')}{troubles}, {duration(history.seconds)}"
    rows.append(("Tuning cost", f"{charge(history.cost, results.settings.cost_unit)}: {spent}"))
    rows.append(("Stopped", finish.reason if finish else "not yet; run the campaign again to resume"))
    rows += [("Note", caveat) for caveat in results.settings.caveats]
    folder = _short(str(results.folder))
    rows.append(("Results", folder))
    if finish and finish.command:
        rows.append(("Run", f"{results.job_starter} {shlex.quote(os.path.join(folder, 'job.sh'))}"))
        if len(finish.command) <= _LONGEST_COMMAND:
            rows.append(("which runs", finish.command))
    return rows


def _decision(results: Results, winner: Standing) -> list[Row]:
    settings, ranking = results.settings, results.ranking
    rows = [("Best", describe(winner.config)), ("Time", measured_time(results, winner))]
    if settings.production_steps and winner.forecast:
        cost = charge(winner.forecast.cost, settings.cost_unit)
        rows.append(("Production", f"{duration(winner.forecast.walltime)}, {cost} (forecast)"))
    rows.append(("Saving", str(saving(results, winner))))
    rows += _front(results, winner)
    if ties := ranking.ties:
        more = f"; and {len(ties) - _TIES_SHOWN} more" if len(ties) > _TIES_SHOWN else ""
        rows.append(("Tied with", "; ".join(_difference(tie, winner) for tie in ties[:_TIES_SHOWN]) + more))
    return rows


def _front(results: Results, winner: Standing) -> list[Row]:
    """The other ways to trade cost against time, each named by how it differs from the winner."""

    def entry(standing: Standing) -> str:
        assert standing.forecast
        name = "the same" if standing is winner else _difference(standing, winner)
        cost = charge(standing.forecast.cost, results.settings.cost_unit)
        return f"{name}: {duration(standing.forecast.walltime)}, {cost}"

    front, rows = results.ranking.front, []
    if len(front) > 1:
        between = front[1:-1]
        stride = math.ceil(len(between) / _BETWEEN_SHOWN) or 1
        rows = [("Cheapest", entry(front[0])), *(("Between", entry(each)) for each in between[::stride])]
        rows.append(("Fastest", entry(front[-1])))
    rough = [each.rough for each in results.ranking.standings if each.rough and each.rough.is_eligible]
    quickest = min(rough, key=_walltime, default=None)
    if quickest and _walltime(quickest) < _FASTER * _walltime(front[-1]):
        rows.append(("Maybe faster", f"{entry(quickest)} (from its first steps; its answer is unchecked)"))
    return rows


def _walltime(standing: Standing) -> float:
    return standing.forecast.walltime if standing.forecast else math.inf


def _difference(other: Standing, winner: Standing) -> str:
    changed = {name: value for name, value in other.config.items() if winner.config.get(name) != value}
    return describe(changed or other.config)


def _no_decision(results: Results) -> list[Row]:
    if nearest := results.ranking.nearest:
        return [
            ("Best", "none: no configuration meets the limits"),
            ("Nearest", f"{describe(nearest.config)}, which {nearest.reason}"),
        ]
    runs = results.history.runs
    first_with = {run.reason: run.run for run in reversed(runs)}
    reasons = Counter(run.reason for run in runs if run.reason).most_common(_REASONS_SHOWN)
    return [
        ("Best", f"none: {why_no_winner(results)}"),
        *((count(number, "run"), reason + _where(results, first_with[reason])) for reason, number in reasons),
    ]


def _where(results: Results, run: int) -> str:
    folder = run_folder(results.folder, run)
    return f" (see {_short(str(folder))})" if folder.is_dir() else ""  # a replay has none


def _short(path: str) -> str:
    relative = os.path.relpath(path)
    return path if relative.startswith("..") else relative
