"""runs.csv, configs.csv and regions.csv. docs/reports.md gives their columns."""

from datetime import UTC, datetime
from typing import Any

import pandas as pd

from tuner.report.results import Results
from tuner.space.config import Config
from tuner.store.provenance import hash_data

# The tuner's own symbols, spelt so that they read alike in any encoding.
_PLAIN = str.maketrans({"×": "x", "µ": "u", "→": "->", "±": "+/-"})


def runs_table(results: Results) -> pd.DataFrame:
    runs = results.history.runs
    return pd.DataFrame(
        {
            "run": pd.array([run.run for run in runs], dtype="int64"),
            "phase": [run.phase for run in runs],
            "status": [run.status for run in runs],
            **_knob_columns(results, [run.config for run in runs]),
            "seconds": _numbers([run.seconds for run in runs]),
            "elapsed": _numbers([run.elapsed for run in runs]),
            "cost": _numbers([run.cost for run in runs]),
            "peak_memory_mb": _numbers([run.peak_memory_mb for run in runs]),
            "reason": [run.reason.translate(_PLAIN) for run in runs],
            "startup_seconds": _numbers([run.startup if run.seconds else None for run in runs]),
            "step_count": pd.array([run.step_count for run in runs], dtype="int64"),
            "node_count": pd.array([run.nodes for run in runs], dtype="int64"),
            "energy_joules": _numbers([run.energy_joules for run in runs]),
            "started_utc": [_utc(run.started) for run in runs],
            "search_note": [run.note.translate(_PLAIN) for run in runs],
            **_origin_columns(results, len(runs)),
        }
    )


def configs_table(results: Results) -> pd.DataFrame:
    ranking = results.ranking
    rows = ranking.standings
    intervals = [ranking.interval(row) or (None, None) for row in rows]
    ties = {tie.key for tie in ranking.ties}
    return pd.DataFrame(
        {
            **_knob_columns(results, [row.config for row in rows]),
            "status": [row.status for row in rows],
            "repeats": [row.repeats for row in rows],
            "seconds": _numbers([row.seconds for row in rows]),
            "seconds_low": _numbers([low for low, _ in intervals]),
            "seconds_high": _numbers([high for _, high in intervals]),
            "startup_seconds": _numbers([row.startup if row.seconds else None for row in rows]),
            "production_seconds": _numbers([row.forecast and row.forecast.walltime for row in rows]),
            "production_cost": _numbers([row.forecast and row.forecast.cost for row in rows]),
            "peak_memory_mb": _numbers([row.peak_memory_mb for row in rows]),
            "tie": [row.key in ties for row in rows],
            "is_baseline": [row is ranking.baseline for row in rows],
            "reason": [row.reason.translate(_PLAIN) for row in rows],
            **_origin_columns(results, len(rows)),
        }
    )


def regions_table(results: Results) -> pd.DataFrame:
    rows = [
        (run.run, region, times.get("busy"), times.get("idle"))
        for run in results.history.runs
        for region, times in run.regions.items()
    ]
    return pd.DataFrame(rows, columns=["run", "region", "busy_seconds", "idle_seconds"])


def _origin_columns(results: Results, rows: int) -> dict[str, list[str]]:
    """On every row, so that tables from several campaigns can be joined and still be told apart."""
    settings = results.settings
    work = {part: value for part, value in settings.fingerprint.items() if part != "the machine"}
    return {
        "cost_unit": [settings.cost_unit] * rows,
        "measured_on": [str(settings.provenance.get("machine") or settings.machine)] * rows,
        # The letter keeps a spreadsheet from taking a hash such as 1234e567 for a number.
        "workload_hash": [f"h{hash_data(work)}"] * rows,
    }


def _utc(epoch_seconds: float) -> str:
    return f"{datetime.fromtimestamp(epoch_seconds, UTC):%Y-%m-%d %H:%M:%S}"


def _knob_columns(results: Results, configs: list[Config]) -> dict[str, Any]:
    """Earlier runs may have knobs that the campaign has since dropped."""
    columns: dict[str, Any] = {}
    for name in dict.fromkeys([*results.settings.knobs, *(name for config in configs for name in config)]):
        values = [config.get(name) for config in configs]
        # Whole numbers must not turn into 4.0 where the knob is sometimes inactive.
        has_gaps = None in values and all(type(value) is int or value is None for value in values)
        columns[name] = pd.array(values, dtype="Int64") if has_gaps else values
    return columns


def _numbers(values: list[Any]) -> pd.Series:
    return pd.Series(values, dtype="float64")
