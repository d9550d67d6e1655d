"""Runs RMT from a copy of a user's run folder, on the same physical grid whatever the configuration."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from solvers.declaration import Regions, Value
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec, Options
from tuner.machine.model import Machine
from tuner.measure.reader import Reader
from tuner.space.config import Config
from tuner.space.layout import LAYOUT_KNOBS
from tuner.store.records import Check
from tuner.workload.code import CodeWorkload
from tuner.workload.program import Program
from tuner.workload.rmt.conf import InputConf
from tuner.workload.rmt.folder import OUTPUT_FOLDERS, is_output, sort_folder
from tuner.workload.rmt.reader import RmtReader

_CONF = "input.conf"
_INNER, _OUTER = "no_of_pes_to_use_inner", "no_of_pes_to_use_outer"
_PES_KEYS = ("number_of_pes_per_sector", "no_of_pes_per_sector")
_THREAD_KEYS = {"inner_threads": "no_of_omp_threads_inner", "outer_threads": "no_of_omp_threads_outer"}
_END, _STEPS = "final_t", "steps_per_run_approx"
_GRID_KEYS = ("x_last_master", "x_last_others", "deltar")
_TRIAL_STEPS = 200
_USUAL_PES = (1, 2, 3, 4, 5, 6, 8)


class RmtWorkload(CodeWorkload):
    option_names = ("trial_steps", "pes_per_sector_key")
    default_check = Check(rtol=1e-6, atol=1e-9)

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        given = campaign.existing_path(self.spec.input or ".", "workload.input")
        path = given / _CONF if given.is_dir() else given
        if not path.is_file():
            raise campaign.error(
                "workload.input", f"{given} has no {_CONF}; give the folder that RMT runs in"
            )
        self._conf = conf = InputConf(path)
        self._keys = {"pes_per_sector": self._pes_key(), **_THREAD_KEYS}
        self._usual = {"inner_ranks": conf.count(_INNER)}
        self._usual |= {knob: conf.count(key, default=1) for knob, key in self._keys.items()}
        self._sectors = self._count_sectors()
        self._steps, self._end = conf.count(_STEPS), conf.positive(_END)
        self._trial_steps = min(self._steps, self.count_option("trial_steps", _TRIAL_STEPS, least=1))
        for key in filter(conf.__contains__, _GRID_KEYS):
            conf.positive(key)
        self._shortening = self._shorten()
        self._check_knobs()
        self.executable = self.locate_executable("rmt.x", path.parent)
        self.will_rewrite(_CONF, path)
        self._stage_folder(path)

    def argv(self, config: Config, values: Config, options: Options, *, is_trial: bool) -> list[str]:
        return [self.executable]

    def program(self, config: Config, values: Config, *, is_trial: bool) -> Program:
        program, conf = super().program(config, values, is_trial=is_trial), self._conf
        changes: Config = {_INNER: values["inner_ranks"], _OUTER: values["outer_ranks"]}
        # An older RMT stops at a key that it does not know, so one is added only where it matters.
        changes |= {key: values[knob] for knob, key in self._keys.items() if key in conf or values[knob] != 1}
        changes |= {name: value for name, value in config.items() if name in conf}
        changes |= {"disk_path": "./"} if "disk_path" in conf else {}
        changes |= self._shortening if is_trial else {}
        folders = {f"{name}/.keep": "" for name in OUTPUT_FOLDERS}
        return replace(
            program,
            env={"disk_path": "./", **program.env},
            texts={**program.texts, _CONF: conf.rewritten(changes), **folders},
        )

    def reader(self, folder: Path) -> Reader:
        return RmtReader(self.spec, folder, self._trial_steps)

    def regions(self) -> Regions:
        """The block count is in RMT's binary data; the user's own inner rank count is as good a start."""
        return super().regions() or Regions(blocks=self._usual["inner_ranks"], sectors=self._sectors)

    def default_knobs(self) -> Mapping[str, KnobSpec]:
        usual = self._usual
        space = {
            "inner_ranks": self._inner_counts(),
            "pes_per_sector": {*_USUAL_PES, usual["pes_per_sector"]},
            # Threads are there to save memory: ranks that share a sector do the same work faster.
            **{knob: {usual[knob], *_powers_of_two_below(usual[knob])} for knob in _THREAD_KEYS},
        }
        return {
            name: KnobSpec(values=sorted(values))
            for name, values in space.items()
            if len(values) > 1 or name == "inner_ranks"
        }

    def own_knobs(self) -> Mapping[str, Sequence[Value]]:
        return dict.fromkeys([*self._usual, *self._file_knobs()], ())

    def knob_defaults(self) -> Mapping[str, Value]:
        ranks = self._usual["inner_ranks"] + self._conf.count(_OUTER)
        defaults: Config = {**self._usual, "ranks": ranks, "threads": self._usual["outer_threads"]}
        return defaults | {name: self._conf.value(name) for name in self._file_knobs()}

    def fixed_layout(self) -> Config:
        overridden = _THREAD_KEYS if "threads" in self.campaign.spec.knobs else {}
        return {knob: value for knob, value in self._usual.items() if knob not in overridden}

    def usual_layout(self) -> Config:
        return {**self._usual}

    def production_steps(self) -> int:
        return self._steps

    def why_infeasible(self, values: Config) -> str | None:
        outer = int(values["ranks"]) - int(values["inner_ranks"])
        if outer != self._sectors * int(values["pes_per_sector"]):
            return f"changes the physical grid, which has {self._sectors} sectors"
        return None

    def _pes_key(self) -> str:
        given = self.option("pes_per_sector_key")
        if given is not None and not re.fullmatch(r"[A-Za-z]\w*", str(given), re.ASCII):
            raise self.campaign.error(
                "workload.options.pes_per_sector_key", f"must be the name of a key, such as {_PES_KEYS[1]}"
            )
        keys = [*([str(given).lower()] if given else []), *_PES_KEYS]
        found = [key for key in dict.fromkeys(keys) if key in self._conf]
        if len(found) > 1 or (found and given and found[0] != keys[0]):
            other = found[0] if len(found) > 1 else keys[0]
            raise self._conf.error(found[-1], f"is another spelling of {other}; keep the one that RMT knows")
        return (found or keys)[0]

    def _count_sectors(self) -> int:
        outer, pes = self._conf.count(_OUTER), self._usual["pes_per_sector"]
        if outer % pes:
            raise self._conf.error(
                _OUTER, f"{outer} is not a multiple of the {pes} PEs a sector; make it sectors × {pes}"
            )
        if self.spec.regions and self.spec.regions.sectors != outer // pes:
            raise self.campaign.error(
                "workload.regions.sectors",
                f"must be {outer // pes}, as in {self._conf.path}: another count is another physical grid",
            )
        return outer // pes

    def _shorten(self) -> Config:
        """The end time falls with the step count, so the time step, and the work in it, stay the same."""
        conf, steps = self._conf, self._trial_steps
        changes: Config = {"timings_desired": True}
        if steps < self._steps:
            changes |= {_STEPS: steps, _END: float(f"{self._end * steps / self._steps:.15g}")}
        if "checkpts_per_run" in conf:
            changes["checkpts_per_run"] = 1
        if conf.count("timesteps_per_output", default=1) > steps:
            changes["timesteps_per_output"] = steps
        return changes

    def _file_knobs(self) -> list[str]:
        return [name for name in self.campaign.spec.knobs if name in self._conf and name not in LAYOUT_KNOBS]

    def _check_knobs(self) -> None:
        knob_of = {_INNER: "inner_ranks", _OUTER: "pes_per_sector"}
        knob_of |= {key: knob for knob, key in self._keys.items()}
        for name in self.campaign.spec.knobs:
            key, place = name.lower(), f"knobs.{name}"
            if key in knob_of:
                raise self.campaign.error(place, f"is set by tune; use the knob {knob_of[key]}")
            if key in (*_GRID_KEYS, "sectors", _END, _STEPS):
                raise self.campaign.error(
                    place, "would change the calculation, not only its speed; remove it"
                )
            if key in (*self._shortening, "disk_path"):
                raise self.campaign.error(place, "is set by tune in every trial; remove it")
        for name in self._file_knobs():
            self._conf.value(name)

    def _stage_folder(self, conf: Path) -> None:
        for name in filter(is_output, self.links):
            raise self.campaign.error(
                "workload.links", f"RMT writes to '{name}', so a link would change yours; list it under files"
            )
        folder = sort_folder(conf.parent)
        not_data = {conf, Path(self.executable), Path(self.campaign.document.name).absolute()}
        for staged, paths in ((self.links, folder.data), (self.copies, folder.small)):
            for path in paths:
                is_new = not self.is_staged(path.name) and path not in not_data
                if is_new and self.may_stage(path.name, "workload.input", is_asked_for=False):
                    staged[self.claim(path.name, path, "workload.input")] = path
        self.notes += [
            f"{path} is too large to copy and is left out; if RMT only reads it, list it under workload.links"
            for path in folder.large
            if not self.is_staged(path.name) and path not in not_data
        ]
        if not self.links and not self.copies:
            self.notes.append(f"{conf.parent} has no atomic data (H, d, Splinedata...), which RMT needs")

    def _inner_counts(self) -> set[int]:
        """From a sixteenth to twice the start, in whole nodes where the inner region has nodes of its own."""
        usual, cores = self._usual, self.machine.cores_per_node
        starts = (usual["inner_ranks"], self.regions().blocks)
        per_node = max(1, cores // usual["inner_threads"])
        may_share_a_node = self._sectors * usual["outer_threads"] < cores
        counts = set(starts)
        # Steps of 2^(1/4), about a fifth: the balance between the regions is that sharp.
        for step in range(4 + round(4 * math.log2(16 * max(starts) / min(starts))) + 1):
            count = max(1, round(2 * max(starts) * 2 ** (-step / 4)))
            is_whole_nodes = count > per_node or not may_share_a_node
            counts.add(math.ceil(count / per_node) * per_node if is_whole_nodes else count)
        return counts


def _powers_of_two_below(limit: int) -> list[int]:
    return [2**power for power in range(limit.bit_length())]
