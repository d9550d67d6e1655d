"""The runs as an Optuna study in a journal file, for optuna-dashboard. SQLite fails on Lustre and NFS."""

import json
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import BaseJournalBackend
from optuna.trial import TrialState

from solvers.declaration import Value
from tuner.analysis.ranking import assess
from tuner.report.results import Results


class _Gathered(BaseJournalBackend):
    """Holds the records until all can be written at once; Optuna's file backend syncs each one."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self.records[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.records += logs


def write_journal(results: Results, path: Path) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    runs, backend = results.history.runs, _Gathered()
    seen: dict[str, dict[Value, None]] = {}
    for run in runs:
        for name, value in run.config.items():
            seen.setdefault(name, {})[value] = None
    distributions = {name: _distribution(list(values)) for name, values in seen.items()}
    study = optuna.create_study(storage=JournalStorage(backend), study_name=results.settings.name)
    for run in runs:
        state = {"ok": TrialState.COMPLETE, "stopped": TrialState.PRUNED}.get(run.status, TrialState.FAIL)
        study.add_trial(
            optuna.trial.create_trial(
                state=state,
                value=assess(results.settings, [run]).objective if run.status == "ok" else None,
                params=dict(run.config),
                distributions={name: distributions[name] for name in run.config},
                user_attrs={
                    name: getattr(run, name) for name in ("run", "phase", "status", "reason", "note")
                },
            )
        )
    path.write_text("".join(json.dumps(record) + "\n" for record in backend.records))


def _distribution(values: list[Any]) -> BaseDistribution:
    if all(type(value) is int for value in values):
        return IntDistribution(min(values), max(values))
    if all(type(value) in (int, float) for value in values):
        return FloatDistribution(min(values), max(values))
    return CategoricalDistribution(values)
