"""The opening: what to run, what it saves, and whether tuning was worth its cost."""

import math
from collections import Counter

from tuner.analysis.ranking import Standing
from tuner.report.claims import measured_time, saving, why_no_winner
from tuner.report.evidence import measured_unit
from tuner.report.html.blocks import Block, Facts, Knobs, Section, Text, Tile, Tiles
from tuner.report.results import Results
from tuner.report.sections.names import FAULTS, amount, changes, outcome
from tuner.report.words import charge, count, duration, listed, percentage, sentence
from tuner.space.config import describe, spell

_WORTH_MENTIONING = 0.05  # the share of time or cost that an alternative must save


def decision(results: Results) -> Section:
    winner, finish = results.ranking.winner, results.finish
    caveats = [Text(caveat, "warning") for caveat in results.settings.caveats]
    if finish is None or finish.reason.startswith("interrupted"):
        caveats.insert(0, Text("The campaign has not finished. Run it again to resume.", "warning"))
    if winner is None:
        return Section(
            "decision",
            "No recommendation",
            [*_why_none(results), Facts(_faults(results)), Tiles([_spent(results)]), *caveats],
        )
    saved = saving(results, winner)
    tiles = [
        Tile("Saving", saved.amount, saved.detail),
        _forecast(results, winner),
        _spent(results),
        _payback(results, winner),
    ]
    blocks: list[Block] = [
        Knobs([(name, spell(value)) for name, value in winner.config.items()]),
        Tiles([tile for tile in tiles if tile]),
        Facts([*_evidence(results, winner), *_alternatives(results, winner), *_faults(results)]),
        *caveats,
    ]
    if finish and finish.command:
        how = f"“{results.job_starter} job.sh”, in this folder, runs:"
        blocks += [Text(how, "aside"), Text(finish.command, "command")]
    return Section("decision", "Run this", blocks)


def _why_none(results: Results) -> list[Block]:
    if nearest := results.ranking.nearest:
        return [
            Text(f"No configuration that was tried meets the limits. The nearest, below, {nearest.reason}."),
            Knobs([(name, spell(value)) for name, value in nearest.config.items()]),
        ]
    return [Text(sentence(why_no_winner(results)))]


def _forecast(results: Results, winner: Standing) -> Tile:
    assert winner.forecast
    settings = results.settings
    cost = charge(winner.forecast.cost, settings.cost_unit)
    if steps := settings.production_steps:
        return Tile(
            "Production run", duration(winner.forecast.walltime), f"{cost}; forecast for {steps:,.10g} steps"
        )
    return Tile(f"One {measured_unit(results)}", duration(winner.forecast.walltime), cost)


def _spent(results: Results) -> Tile:
    history = results.history
    number, _, unit = charge(history.cost, results.settings.cost_unit).partition(" ")
    return Tile(
        "Tuning cost", number, f"{count(len(history.runs), 'run')} in {duration(history.seconds)}", unit
    )


def _payback(results: Results, winner: Standing) -> Tile | None:
    """In what the machine charges; in wall time where time is the aim and the recommendation costs more."""
    baseline, settings, history = results.ranking.baseline, results.settings, results.history
    if baseline is None or baseline is winner or baseline.status != "ok":
        return None
    assert baseline.forecast and winner.forecast
    if (saved := baseline.forecast.cost - winner.forecast.cost) > 0:
        needed, each = history.cost / saved, charge(saved, settings.cost_unit)
    elif (
        saved := baseline.forecast.walltime - winner.forecast.walltime
    ) > 0 and settings.objective == "time":
        needed, each = history.seconds / saved, f"{duration(saved)} of wall time"
    else:
        return None
    unit = "run" if settings.production_steps else measured_unit(results)
    doubt = ", if the saving is real" if any(tie is baseline for tie in results.ranking.ties) else ""
    if settings.production_steps and needed < 0.995:
        return Tile(
            "Pays back after",
            percentage(needed),
            f"in production; a whole one saves {each}{doubt}",
            "of a run",
        )
    return Tile(
        "Pays back after", count(max(1, math.ceil(needed)), unit), f"in production; each saves {each}{doubt}"
    )


def _evidence(results: Results, winner: Standing) -> list[tuple[str, str]]:
    ranking, baseline = results.ranking, results.ranking.baseline
    rows = [("Measured", measured_time(results, winner))]
    if baseline and baseline is not winner:
        result = [amount(results, baseline.objective) if baseline.status == "ok" else "", baseline.reason]
        rows.append(("Baseline", f"{describe(baseline.config)}: {'; '.join(filter(None, result))}"))
    if ties := ranking.ties:
        rows.append(("Tied with", listed([changes(winner, tie) for tie in ties])))
    return rows


def _alternatives(results: Results, winner: Standing) -> list[tuple[str, str]]:
    """The ends of the front, and what relaxing a limit would buy."""
    ranking, ours, rows = results.ranking, winner.forecast, []
    assert ours
    beyond = sorted(
        (each.timed for each in ranking.standings if each.timed and each.timed.excess > 1),
        key=lambda each: each.excess,
    )
    enough = 1 - _WORTH_MENTIONING
    for label, other, measure in (
        ("Faster", ranking.fastest, "walltime"),
        ("Cheaper", ranking.cheapest, "cost"),
    ):
        if other and getattr(other.forecast, measure) < enough * getattr(ours, measure):
            rows.append((label, f"{changes(winner, other)}: {outcome(results, other, winner)}"))
    if other := next((each for each in beyond if each.objective < enough * winner.objective), None):
        text = f"{changes(winner, other)}: {outcome(results, other, winner)}; it {other.reason}"
        rows.append(("Past a limit", text))
    return rows


def _faults(results: Results) -> list[tuple[str, str]]:
    faults = Counter(run.status for run in results.history.runs if run.status in FAULTS)
    words = [f"{count(number, 'run')} {FAULTS[status]}" for status, number in faults.items()]
    return [("Ruled out", ", ".join(words))] if words else []
