"""The backend whose configurations and times are the rows of a table."""

import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from solvers.common.errors import InputError, suggest
from solvers.declaration import Regions
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec
from tuner.execute.protocol import Executor
from tuner.machine.model import Machine
from tuner.replay.executor import ReplayExecutor
from tuner.replay.table import ReplayTable, read_replay_table
from tuner.space.build import build_knobs, require_feasible
from tuner.space.config import Config, key_of
from tuner.space.formulas import Formulas
from tuner.space.knob import Knob
from tuner.space.layout import Infeasible
from tuner.space.space import Refusal, Space
from tuner.store.log import read_log
from tuner.store.provenance import hash_data, hash_files
from tuner.store.records import Check, Finish

_KEYS_USED = {"replay", "timeout", "warmup", "regions"}


class _Rules:
    def __init__(self, campaign: Campaign, table: ReplayTable, units_per_node: int) -> None:
        self._table, self._units_per_node = table, units_per_node
        self._formulas = Formulas(campaign, table.knobs, ["nodes"])

    def refusal(self, config: Config) -> Refusal | None:
        if key_of(config) not in self._table.configs:
            return Refusal("it is not a row of the table")
        try:
            return self._formulas.refusal(self._formulas.derive({"nodes": 1} | config))
        except Infeasible as problem:
            return Refusal(str(problem))

    def nodes(self, config: Config) -> int:
        return int(config.get("nodes", 1))

    def charged(self, config: Config) -> float:
        return self.nodes(config) * self._units_per_node


class _Rows(Space):
    def activate(self, values: Config) -> Config:
        """The rows say which knobs apply, by their empty cells, so nothing is filled in."""
        return {knob.name: values[knob.name] for knob in self.knobs if knob.name in values}


class ReplayBackend:
    has_energy = False
    held = 0.0

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        self._campaign, workload = campaign, campaign.spec.workload
        self._path = campaign.existing_path(str(workload.replay), "workload.replay")
        self.table = table = read_replay_table(self._path, _names_used(campaign))
        self._units_per_node = 1 if machine.charge == "nodes" else machine.cores_per_node
        rows = _chosen_rows(campaign, table)
        rules = _Rules(campaign, table, self._units_per_node)
        self.space: Space = _Rows(_knobs(campaign, table, rows), rules, rows)
        require_feasible(campaign, self.space)
        self.regions = Regions(**workload.regions.model_dump()) if workload.regions else None
        self.knob_defaults: Mapping[str, Any] = _first_match(table, campaign.spec.baseline or {})
        self.check = Check()
        self.notes = [
            str(campaign.error(f"workload.{key}", "has no effect on a replay"))
            for key in sorted(workload.model_fields_set - _KEYS_USED)
        ]
        has_repeats = any(len(repeats) > 1 for repeats in table.measurements.values())
        self.caveats = [
            f"Times are replayed from {self._path.name}; nothing was run."
            + ("" if has_repeats else " It has no repeats, so the intervals show no noise.")
        ]

    def fingerprint(self) -> dict[str, str]:
        workload = hash_data(["replay", self._campaign.spec.workload.warmup, self._units_per_node])
        return {"the workload": workload, "the table": hash_files([self._path])}

    def provenance(self) -> dict[str, Any]:
        return {"machine": f"replay of {self._path.name}"}

    def command_line(self, config: Config) -> None:
        return None

    def executor(self, folder: Path) -> Executor:
        spec, earlier = self._campaign.spec, read_log(folder).runs
        return ReplayExecutor(
            self.table.player(spec.search.seed, earlier),
            self.space.rules,
            time_to_fail=self.table.best_time,
            clock=time.time(),
            timeout=spec.workload.timeout,
            warmup=spec.workload.warmup,
            earlier=earlier,
        )

    def hand_over(self, finish: Finish, config: Config, walltime: float | None) -> Finish:
        return finish


def _names_used(campaign: Campaign) -> list[str]:
    spec = campaign.spec
    formulas = re.sub(r"""'[^']*'|"[^"]*\"""", "", " ".join([*spec.constraints, *spec.derived.values()]))
    in_formulas = [name for name in re.findall(r"\w+", formulas) if name not in spec.derived]
    return [*in_formulas, *(spec.baseline or {}), *spec.knobs]


def _chosen_rows(campaign: Campaign, table: ReplayTable) -> list[Config]:
    """A campaign's own knobs narrow the table to the rows that have their values."""
    rows = list(table.configs.values())
    for knob in build_knobs(campaign, campaign.spec.knobs):
        place = f"knobs.{knob.name}"
        if knob.name not in table.knobs:
            raise campaign.error(place, f"is not a column of the table; {suggest(knob.name, table.knobs)}")
        rows = [row for row in rows if knob.name not in row or row[knob.name] in knob.level_of]
        if not rows:
            raise campaign.error(
                place, "leaves no row of the table; list values that it has, or drop the knob"
            )
    return rows


def _knobs(campaign: Campaign, table: ReplayTable, rows: list[Config]) -> list[Knob]:
    try:
        build_knobs(campaign, dict.fromkeys(table.knobs, KnobSpec(values=[0])))
    except InputError as error:
        problem = str(error).partition("knobs")[2].lstrip(".: ")
        raise InputError(f"{table.place}: each column is a knob, and {problem}") from None
    values = {name: tuple(dict.fromkeys(row[name] for row in rows if name in row)) for name in table.knobs}
    return [Knob(name, given) for name, given in values.items() if given]


def _first_match(table: ReplayTable, baseline: Config) -> Config:
    """What a baseline leaves out comes from the first row that agrees with it."""
    exact = table.configs.get(key_of(baseline))
    return exact or next((row for row in table.configs.values() if baseline.items() <= row.items()), {})
