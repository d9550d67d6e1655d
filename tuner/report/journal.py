"""The runs as an Optuna study in a journal file, for optuna-dashboard. SQLite fails on Lustre and NFS.

The records are written here: `Study.add_trial` replays each one, which doubles the time of a large report.
"""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)
from optuna.study import StudyDirection
from optuna.trial import TrialState

from solvers.declaration import Value
from tuner.analysis.ranking import assess
from tuner.report.results import Results

_CREATE_STUDY, _CREATE_TRIAL = ({"op_code": code, "worker_id": "pretune"} for code in (0, 4))
_STATES = {"ok": TrialState.COMPLETE, "stopped": TrialState.PRUNED}


def write_journal(results: Results, path: Path) -> None:
    settings, runs = results.settings, results.history.runs
    seen: dict[str, dict[Value, None]] = {}
    for run in runs:
        for name, value in run.config.items():
            seen.setdefault(name, {})[value] = None
    distributions = {name: _distribution(list(values)) for name, values in seen.items()}
    spelt = {name: distribution_to_json(each) for name, each in distributions.items()}
    with path.open("w") as file:
        study = {"study_name": settings.name, "directions": [StudyDirection.MINIMIZE]}
        print(json.dumps({**_CREATE_STUDY, **study}), file=file)
        for run in runs:
            standing = assess(settings, [run])
            trial = {
                "study_id": 0,
                "state": _STATES.get(run.status, TrialState.FAIL),
                "value": standing.objective if run.status == "ok" else None,
                "values": None,
                "datetime_start": _moment(run.started),
                "datetime_complete": _moment(run.started + run.elapsed),
                "distributions": {name: spelt[name] for name in run.config},
                "params": {
                    name: distributions[name].to_internal_repr(each) for name, each in run.config.items()
                },
                # Optuna's best trial must be one that keeps the limits.
                "system_attrs": {"constraints": [standing.excess - 1]},
                "user_attrs": {
                    name: getattr(run, name) for name in ("run", "phase", "status", "reason", "note")
                },
            }
            print(json.dumps({**_CREATE_TRIAL, **trial}), file=file)


def _moment(epoch_seconds: float) -> str:
    return datetime.fromtimestamp(epoch_seconds, UTC).isoformat(timespec="microseconds")


def _distribution(values: list[Any]) -> BaseDistribution:
    if all(type(value) is int for value in values):
        return IntDistribution(min(values), max(values))
    if all(type(value) in (int, float) for value in values):
        return FloatDistribution(min(values), max(values))
    return CategoricalDistribution(values)
