"""Runs CASTEP on a copy of a seed's files, for a few SCF cycles of the starting structure."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from solvers.common.errors import suggest
from solvers.declaration import Value
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec, Options
from tuner.machine.model import Machine
from tuner.measure.reader import Reader
from tuner.space.config import Config, describe
from tuner.space.layout import LAYOUT_KNOBS, REGION_KNOBS
from tuner.store.records import Check
from tuner.workload.castep.bands import SPELLINGS, BandCode
from tuner.workload.castep.output import MIN_CYCLES, read_runs
from tuner.workload.castep.param import DEVEL_CODE, ParamFile
from tuner.workload.castep.reader import HEADING, CastepReader
from tuner.workload.castep.seed import find_seed, read_cell
from tuner.workload.code import CodeWorkload
from tuner.workload.program import Program

_TRIAL_CYCLES = 6
_CASTEP_MAX_CYCLES = 30
_CHOICES = {
    "data_distribution": ("default", "kpoint", "gvector", "mixed"),
    "opt_strategy": ("default", "speed", "memory"),
}
_COUNTS = ("num_proc_in_smp", "band_groups")
_RESTARTS = ("continuation", "reuse")
# A trial starts afresh, runs one SCF loop on all its ranks, and writes nothing large. None removes a keyword.
_SHORTENING: dict[str, Value | None] = {
    "task": "singlepoint",
    "finite_basis_corr": 0,
    "calculate_stress": False,
    "write_checkpoint": "none",
    "num_dump_cycles": 0,
    **dict.fromkeys((*_RESTARTS, "checkpoint", "elec_restore_file", "elec_dump_file", "run_time", "stop")),
    **dict.fromkeys(("min_scf_cycles", "elec_convergence_win", "num_farms", "backup_interval")),
}


class CastepWorkload(CodeWorkload):
    option_names = ("trial_cycles", "band_syntax")
    # The random first wavefunctions depend on the distribution, and a few cycles do not quite forget them.
    default_check = Check(required=True, rtol=1e-5)

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        self._seed = seed = find_seed(campaign)
        self._param = param = ParamFile(seed.file("param"))
        self._cell, potentials = read_cell(seed)
        self._bands = BandCode(param.devel_code, self._band_syntax())
        self._trial_cycles = self.count_option("trial_cycles", _TRIAL_CYCLES, least=MIN_CYCLES)
        self._shortening = _SHORTENING | {"max_scf_cycles": self._trial_cycles}
        self._shortening |= {} if param.count("rand_seed", 0, least=-(2**31)) else {"rand_seed": 1}
        self._shortening |= {} if param.count("iprint", 1, least=0) else {"iprint": 1}
        self._usual: Config = {name: self._choice(name) for name in _CHOICES}
        self._usual |= {"num_proc_in_smp": param.count("num_proc_in_smp", 1)}
        self._usual |= {"band_groups": self._bands.band_groups}
        self._past = self._past_layout()
        self._check_knobs()
        self.executable = self.locate_executable("castep.mpi", seed.folder)
        for suffix in ("cell", "param"):
            self.will_rewrite(seed.file(suffix).name, seed.file(suffix))
        # Copied, not linked: CASTEP writes a pseudopotential that it generates over any file of that name.
        for name, path in potentials.items():
            if not self.is_staged(name):
                self.copies[self.claim(name, path, "workload.input")] = path
        for name in self.links:
            if name.startswith(f"{seed.name}."):
                raise campaign.error(
                    "workload.links",
                    f"CASTEP may write to '{name}', and so change yours; list it under files",
                )
        if self.is_staged(seed.file("castep").name):
            raise campaign.error("workload.files", "a trial must start with no .castep file; leave it out")
        self._explain()

    def argv(self, config: Config, values: Config, options: Options, *, is_trial: bool) -> list[str]:
        name = self._seed.name
        return [self.executable, f"./{name}" if name.startswith("-") else name]

    def program(self, config: Config, values: Config, *, is_trial: bool) -> Program:
        program, own = super().program(config, values, is_trial=is_trial), self.own_knobs()
        changes: dict[str, Value | None] = {name.lower(): config[name] for name in config if name in own}
        band_groups = int(changes.pop("band_groups", None) or self._bands.band_groups)
        if (
            band_groups != self._bands.band_groups
            or self._bands.counts_gvectors
            or self.option("band_syntax")
        ):
            changes[DEVEL_CODE] = self._bands.text(band_groups, int(values["ranks"]))
        if (
            changes.get("opt_strategy", "default") != self._usual["opt_strategy"]
            and "opt_strategy" in changes
        ):
            changes["opt_strategy_bias"] = None  # CASTEP takes one or the other
        elif "opt_strategy_bias" in self._param.entries:
            changes.pop("opt_strategy", None)
        copies = dict(program.copies)
        if is_trial:
            changes |= self._shortening
        else:
            for keyword, path in self._restart_files().items():
                copies.setdefault(path.name, path)
                changes |= {} if path == self._seed.file("check") else {keyword: path.name}
        asked = {"ranks": values["ranks"], "threads": values["threads"], "band_groups": band_groups}
        if band_groups == 1:  # CASTEP may still choose to divide the bands itself
            del asked["band_groups"]
        texts = {
            self._seed.file("cell").name: self._cell,
            self._seed.file("param").name: self._param.rewritten(changes, f"{HEADING} {describe(asked)}"),
        }
        env = {"CASTEP_NUM_THREADS": str(values["threads"]), **program.env}
        return replace(program, env=env, copies=copies, texts={**program.texts, **texts})

    def reader(self, folder: Path) -> Reader:
        return CastepReader(self.spec, folder, self._seed.name, self._trial_cycles)

    def default_knobs(self) -> Mapping[str, KnobSpec]:
        cores, max_nodes = self.machine.cores_per_node, self.machine.max_nodes
        usual = self._usual | (self._past or {})
        space: dict[str, list[Value]] = {}
        if max_nodes == 1:
            space["ranks"] = [*(2**power for power in range((cores - 1).bit_length())), cores]
        else:
            centre = self._past_nodes() or 4
            counts = {min(max_nodes, max(1, centre * quarters // 4)) for quarters in (1, 2, 4, 8, 16)}
            space["nodes"] = [*sorted(counts)]
        space["threads"] = space["num_proc_in_smp"] = [count for count in (1, 2, 4, 8) if cores % count == 0]
        # Band groups pay only once the transforms stop scaling, which takes more than a node.
        space["band_groups"] = [1, 2, 4, 8] if max_nodes > 1 else []
        space["data_distribution"] = ["default", "gvector"]
        space["opt_strategy"] = ["speed"]
        for name in space.keys() - {"ranks", "nodes"}:
            space[name] = sorted({*space[name], usual.get(name, 1)})
        return {
            name: KnobSpec(values=values)
            for name, values in space.items()
            if len(values) > 1 or name in ("ranks", "nodes")
        }

    def own_knobs(self) -> Mapping[str, Sequence[Value]]:
        return {**dict.fromkeys(self._file_knobs(), ()), **dict.fromkeys(_COUNTS, ()), **_CHOICES}

    def knob_defaults(self) -> Mapping[str, Value]:
        defaults: Config = {name: _typed(self._param.word(name.lower()) or "") for name in self._file_knobs()}
        defaults |= {"nodes": nodes} if (nodes := self._past_nodes()) else {}
        return defaults | self._usual | (self._past or {})

    def usual_layout(self) -> Config | None:
        return self._past

    def production_steps(self) -> int | None:
        """The most that a single SCF loop may take. Any other task has an unknown number of loops."""
        param = self._param
        has_more_loops = (
            re.sub(r"[\s_-]", "", param.word("task") or "energy") not in ("singlepoint", "energy")
            or param.word("finite_basis_corr") in ("2", "auto", "automatic")
            or ("calculate_stress" in param.entries and param.entries["calculate_stress"].truth())
        )
        return None if has_more_loops else param.count("max_scf_cycles", _CASTEP_MAX_CYCLES, least=0) or None

    def why_infeasible(self, values: Config) -> str | None:
        for name in _COUNTS:
            if not isinstance(count := values.get(name, 1), int) or isinstance(count, bool) or count < 1:
                return f"{name} must be a whole number from 1 up"
        for name in self._file_knobs():
            if not re.fullmatch(r"[\w.+\-/* ]+", str(values.get(name, 0))):
                return f"{name} must be a number or plain words, to stand in a .param file"
        ranks, bands = int(values["ranks"]), int(values.get("band_groups", self._bands.band_groups))
        if ranks % (bands * self._bands.kpoint_groups):
            kpoints = " × devel_code's k-point groups" if self._bands.kpoint_groups > 1 else ""
            return f"ranks is not a multiple of band_groups{kpoints}"
        if -(-ranks // int(values["nodes"])) % int(values.get("num_proc_in_smp", 1)):
            return "num_proc_in_smp does not divide a node's ranks"
        return None

    def _band_syntax(self) -> str | None:
        given = self.option("band_syntax")
        if given is not None and str(given).lower() not in SPELLINGS:
            hint = suggest(str(given), SPELLINGS)
            raise self.campaign.error("workload.options.band_syntax", f"cannot be {given!r}; {hint}")
        return None if given is None else str(given).lower()

    def _choice(self, keyword: str) -> str:
        entry = self._param.entries.get(keyword)
        return entry.choice({word: word for word in _CHOICES[keyword]}) if entry else "default"

    def _file_knobs(self) -> list[str]:
        known = {*LAYOUT_KNOBS, *_CHOICES, *_COUNTS}
        knobs = self.campaign.spec.knobs
        return [name for name in knobs if name.lower() in self._param.entries and name.lower() not in known]

    def _check_knobs(self) -> None:
        for name in self.campaign.spec.knobs:
            if name in REGION_KNOBS:
                raise self.campaign.error(f"knobs.{name}", "is for a two-region code; use ranks and threads")
            if name.lower() == DEVEL_CODE:
                raise self.campaign.error(f"knobs.{name}", "is set by tune; use the knob band_groups")
            if name.lower() in self._shortening:
                raise self.campaign.error(f"knobs.{name}", "is set by tune in every trial; remove it")

    def _past_layout(self) -> Config | None:
        past = self._seed.file("castep")
        runs = [run for run in read_runs(past) if run.states_ranks] if past.is_file() else []
        return {name: runs[-1].counts[name] for name in ("ranks", "threads")} if runs else None

    def _past_nodes(self) -> int | None:
        if self._past is None:
            return None
        return -(-int(self._past["ranks"]) * int(self._past["threads"]) // self.machine.cores_per_node)

    def _restart_files(self) -> dict[str, Path]:
        """What the production run starts from, by keyword. It gets copies, since it writes over them."""
        files: dict[str, Path] = {}
        for keyword in filter(self._param.entries.__contains__, _RESTARTS):
            given = self._param.entries[keyword].text.strip("'\"")
            path = self._seed.file("check") if given.lower() in ("", "default") else self._seed.folder / given
            files |= {keyword: path} if path.is_file() else {}
        return files

    def _explain(self) -> None:
        if restarts := [keyword for keyword in _RESTARTS if keyword in self._param.entries]:
            self.notes.append(f"trials start afresh; only the production run keeps '{restarts[0]}'")
        steps = self.production_steps()
        if self.campaign.spec.production.steps == steps:  # as `with_implied` leaves it
            self.notes.append(
                f"the forecast is for max_scf_cycles, {steps}; set production.steps if you expect fewer"
                if steps
                else "this task's length is not known; set production.steps to the SCF cycles that you expect"
            )


def _typed(word: str) -> Value:
    """A value of the file as YAML would read it, so that it can equal a knob's."""
    if re.fullmatch(r"[-+]?\d{1,18}", word):
        return int(word)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([de][-+]?\d{1,2})?", word):
        return float(word.replace("d", "e"))
    return {"true": True, "t": True, "false": False, "f": False}.get(word.strip("."), word)
