"""`solver:` runs a program that declares its knobs through the `pretune.solvers` entry point."""

import importlib.util
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path

from solvers.common.errors import suggest
from solvers.declaration import Declaration, Problem, Regions, Value
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec, Options
from tuner.machine.model import Machine
from tuner.space.config import Config, spell
from tuner.store.records import Check
from tuner.workload.base import Workload
from tuner.workload.program import Program


class SolverWorkload(Workload):
    is_always_mpi = True

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        self._declared = declared = _find(campaign)
        for name in self.spec.options.keys() & campaign.spec.knobs.keys():
            raise campaign.error(f"workload.options.{name}", "is also a knob; remove one")
        self._problem = Problem(
            input=campaign.existing_path(self.spec.input, "workload.input") if self.spec.input else None,
            options=_flags(self.spec.options),
            cores_per_node=machine.cores_per_node,
            max_nodes=machine.max_nodes,
            is_local=machine.is_local,
        )
        try:
            inputs = declared.validate(self._problem)
        except ValueError as problem:
            raise campaign.error("workload", str(problem)) from None
        if replaced := campaign.spec.production.options:
            try:
                declared.validate(replace(self._problem, options=_flags(self.spec.options | replaced)))
            except ValueError as problem:
                raise campaign.error("production.options", str(problem)) from None
        for path in inputs:
            if path.name not in self._taken:  # the campaign may give its own, as a template
                self.copies[self.claim(path.name, path, "workload.input")] = path
        self.default_check = Check(required=True, rtol=declared.check_rtol, atol=declared.check_atol)

    def argv(self, config: Config, values: Config, options: Options, *, is_trial: bool) -> list[str]:
        shortening = self._declared.trial_options
        if is_trial:
            options = {name: [value] for name, value in shortening.items()} | options
        else:
            production = self.campaign.spec.production.options
            options = {
                name: given for name, given in options.items() if name in production or name not in shortening
            }
        flags = options | {name: [value] for name, value in config.items() if name in self._declared.knobs}
        words = [sys.executable, "-m", self._declared.module]
        if self._problem.input:
            words.append(f"./{name}" if (name := self._problem.input.name).startswith("-") else name)
        for name, given in flags.items():
            if not any(value is False for value in given):
                words += [
                    "--" + name.replace("_", "-"),
                    *(spell(value) for value in given if value is not True),
                ]
        return words

    def program(self, config: Config, values: Config, *, is_trial: bool) -> Program:
        program = super().program(config, values, is_trial=is_trial)
        # OpenMP would pin the main thread, and BLAS threads started later would all inherit its one core.
        return replace(program, env={"OMP_PROC_BIND": "false", **program.env})

    def program_files(self) -> list[Path]:
        modules = [self._declared.module]
        if self._declared.module.startswith("solvers."):
            modules += ["solvers.common", "kernels"]
        origins = [
            Path(spec.origin) for name in modules if (spec := importlib.util.find_spec(name)) and spec.origin
        ]
        return [path.parent if path.name == "__init__.py" else path for path in origins]

    def default_knobs(self) -> Mapping[str, KnobSpec]:
        space = self._declared.default_space(self._problem)
        return {
            name: KnobSpec(values=list(values))
            for name, values in space.items()
            if name not in self.spec.options
        }

    def knob_defaults(self) -> Mapping[str, Value]:
        return {name: knob.default for name, knob in self._declared.knobs.items() if knob.default is not None}

    def own_knobs(self) -> Mapping[str, Sequence[Value]]:
        return {name: knob.choices for name, knob in self._declared.knobs.items()}

    def why_infeasible(self, values: Config) -> str | None:
        fixed = {name: value for name, value in self._problem.options.items() if name in self._declared.knobs}
        return self._declared.why_infeasible(fixed | values, self._problem)

    def regions(self) -> Regions | None:
        declared = self._declared.regions
        return super().regions() or (declared(self._problem) if declared else None)


def installed_solvers() -> EntryPoints:
    return entry_points(group="pretune.solvers")


def _flags(options: Options) -> dict[str, Value | list[Value]]:
    return {name: given[0] if len(given) == 1 else given for name, given in options.items()}


def _find(campaign: Campaign) -> Declaration:
    name, installed = str(campaign.spec.workload.solver), installed_solvers()
    if name not in installed.names:
        raise campaign.error(
            "workload.solver", f"'{name}' is not installed; {suggest(name, installed.names)}"
        )
    return installed[name].load()
