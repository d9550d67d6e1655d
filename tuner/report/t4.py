"""The results in T4, the Open Autotuning Results Schema 1.0.0, which Kernel Tuner and KTT share."""

import math
from datetime import UTC, datetime
from typing import Any

from tuner.analysis.ranking import Standing
from tuner.report.results import Results
from tuner.store.records import Settings

# T4 has no word for a run that was stopped because it could not win. `timeout` is the nearest.
_INVALIDITY = {
    "ok": "correct",
    "wrong": "correctness",
    "failed": "runtime",
    "timeout": "timeout",
    "stopped": "timeout",
}


def t4_document(results: Results) -> dict[str, Any]:
    settings = results.settings
    in_order = sorted(results.ranking.standings, key=lambda standing: standing.runs[0].run)
    return {
        "schema_version": "1.0.0",
        "metadata": {"timeunit": "seconds", "caveats": settings.caveats, "provenance": settings.provenance},
        "results": [_result(settings, standing) for standing in in_order],
    }


def _result(settings: Settings, standing: Standing) -> dict[str, Any]:
    expected = standing.forecast
    figures = {
        "time": (expected.walltime if expected else None, "s"),
        "cost": (expected.cost if expected else None, settings.cost_unit),
        "energy": (standing.objective if settings.objective == "energy" else None, "J"),
        "peak_memory": (standing.peak_memory_mb, "MB"),
    }
    return {
        "timestamp": datetime.fromtimestamp(standing.runs[0].started, UTC).isoformat(timespec="seconds"),
        "configuration": standing.config,
        "times": {"runtimes": [run.seconds for run in standing.runs if run.status == "ok"]},
        "invalidity": "constraints"
        if standing.status == "ok" and not standing.is_eligible
        else _INVALIDITY[standing.status],
        "correctness": int(standing.status == "ok"),
        "objectives": [settings.objective],
        "measurements": [
            {"name": name, "value": value, "unit": unit}
            for name, (value, unit) in figures.items()
            if value is not None and math.isfinite(value)
        ],
    }
