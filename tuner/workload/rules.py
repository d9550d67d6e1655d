"""Joins a workload to its knobs: which configurations can run, and what each one's run is."""

import difflib
from collections.abc import Mapping, Sequence

from solvers.common.errors import InputError, suggest
from solvers.declaration import Value
from tuner.space.config import Config
from tuner.space.formulas import Formulas
from tuner.space.knob import Knob
from tuner.space.layout import (
    LAYOUT_KNOBS,
    LAYOUT_VALUES,
    RANK_KNOBS,
    REGION_KNOBS,
    REGION_VALUES,
    Infeasible,
    Layout,
    as_count,
    lay_out,
    why_invalid,
)
from tuner.space.space import Refusal
from tuner.workload.base import Workload
from tuner.workload.program import Program


class LiveRules:
    def __init__(self, workload: Workload, knobs: Sequence[Knob]) -> None:
        self.workload, self._knobs = workload, knobs
        self.notes = list(workload.notes)
        self._fixed = workload.fixed_layout()
        campaign, names = workload.campaign, [knob.name for knob in knobs]
        self._options = {name: given[0] for name, given in workload.spec.options.items() if given}
        has_regions = "inner_ranks" in names or "inner_ranks" in self._fixed
        regional = [name for name in names if name in REGION_KNOBS]
        if regional and not has_regions and not set(regional) <= workload.own_knobs().keys():
            raise campaign.error(f"knobs.{regional[0]}", "is for a two-region code; add the knob inner_ranks")
        given = [*LAYOUT_VALUES, *(REGION_VALUES if has_regions else ()), *self._options]
        self._formulas = Formulas(campaign, names, given)
        self.regions = workload.regions()
        if "inner_ranks" in names and not self.regions and not {"ranks", "sectors"} & set(names):
            raise campaign.error("knobs.inner_ranks", "needs the outer region's size; give workload.regions")
        self._check_values()
        self._check_uses()
        self._check_production()

    def layout(self, config: Config) -> Layout:
        config = self._fixed | config
        fixed = {"ranks": 1} if self.workload.is_always_mpi and RANK_KNOBS.isdisjoint(config) else {}
        return lay_out(fixed | config, self.workload.machine, self.regions.sectors if self.regions else None)

    def program(self, config: Config, *, is_trial: bool = True) -> Program:
        """An inactive knob still fills its placeholder: with `otherwise`, or else its first value."""
        inactive = [knob for knob in self._knobs if knob.name not in config]
        stated = {knob.name: knob.otherwise for knob in inactive if knob.otherwise is not None}
        values = (
            {knob.name: knob.values[0] for knob in inactive} | self.layout(config).values() | stated | config
        )
        options = self._options
        if not is_trial:
            production = self.workload.campaign.spec.production.options
            options = options | {name: given[0] for name, given in production.items() if given}
        return self.workload.program(
            stated | config, self._formulas.derive(options | values), is_trial=is_trial
        )

    def refusal(self, config: Config) -> Refusal | None:
        try:
            layout = self.layout(config)
        except Infeasible as problem:
            return Refusal(str(problem), LAYOUT_KNOBS)
        try:
            values = self._formulas.derive(self._options | layout.values() | config)
        except Infeasible as problem:
            return Refusal(str(problem))
        if refusal := self._formulas.refusal(values):
            return refusal
        sizes = {"ranks": layout.ranks, "nodes": layout.nodes}
        reason = self.workload.why_infeasible(self._fixed | config | sizes)
        return Refusal(reason) if reason else None

    def nodes(self, config: Config) -> int:
        return self.layout(config).nodes

    def charged(self, config: Config) -> float:
        return self.layout(config).charged(self.workload.machine)

    def _check_values(self) -> None:
        campaign = self.workload.campaign
        sections: dict[str, Mapping[str, Sequence[Value]]] = {
            "knobs": {knob.name: knob.values for knob in self._knobs},
            "baseline": {name: [value] for name, value in (campaign.spec.baseline or {}).items()},
        }
        own = self.workload.own_knobs()
        for section, knobs in sections.items():
            for name, values in knobs.items():
                for value in values:
                    if own.get(name) and value not in own[name]:
                        hint = suggest(str(value), map(str, own[name]))
                        raise campaign.error(f"{section}.{name}", f"cannot be {value!r}; {hint}")
                    if problem := why_invalid(name, as_count(name, value)):
                        raise campaign.error(f"{section}.{name}", problem)

    def _check_uses(self) -> None:
        """Catches a misspelt placeholder or knob, which would otherwise time one run many times over."""
        workload, uses = self.workload, dict(self.workload.placeholder_uses())
        applied = {*LAYOUT_KNOBS, *workload.own_knobs()}
        used = {*uses, *applied, *self._formulas.names_in_derived()}
        unused = [knob.name for knob in self._knobs if knob.name not in used]
        for name, where in uses.items():
            if name not in self._formulas.names:
                self._judge_unknown(name, where, unused)
        for name in unused:
            if workload.own_knobs():
                raise workload.campaign.error(
                    f"knobs.{name}", f"is not a knob of this program; {suggest(name, applied)}"
                )
            meant = difflib.get_close_matches(name.lower(), applied, n=1, cutoff=0.8)
            fix = (
                f"did you mean '{meant[0]}'?"
                if meant
                else f"put {{{name}}} in the command, env or a template"
            )
            self.notes.append(
                str(workload.campaign.error(f"knobs.{name}", f"never reaches the program; {fix}"))
            )

    def _check_production(self) -> None:
        """A slip here would show only when the production run went wrong."""
        workload, campaign = self.workload, self.workload.campaign
        production = campaign.spec.production
        for name in production.options:
            place = f"production.options.{name}"
            if any(knob.name == name for knob in self._knobs):
                raise campaign.error(place, "is a knob, so it takes the winner's value; remove it")
            if workload.spec.command and name not in self._options:
                raise campaign.error(
                    place, f"replaces none of workload.options; {suggest(name, self._options)}"
                )
        is_timed_by_step = not workload.spec.time and (workload.spec.steps or not workload.spec.command)
        if (production.max_walltime or production.max_cost) and not production.steps and is_timed_by_step:
            why = "its limits apply to a single step; add steps, the length of the real run"
            self.notes.append(str(campaign.error("production", why)))

    def _judge_unknown(self, name: str, where: str, unused: list[str]) -> None:
        """Braces may be the program's own, as in awk '{print}': only a likely slip is refused."""
        if name.isdigit():
            return
        opening = f"{where}{{{name}}} is not a knob"
        is_argument = name in self.workload.plain_placeholders()
        near = difflib.get_close_matches(name.lower(), self._formulas.names, n=1, cutoff=0.8)
        meant = difflib.get_close_matches(name.lower(), unused, n=1)
        if meant := meant or ((near or unused) if is_argument else []):
            raise InputError(f"{opening}; did you mean {{{meant[0]}}}?")
        hint = f"did you mean {{{near[0]}}}?" if near else "to fill it in, add it to knobs or options"
        self.notes.append(f"{opening}, so it is left as it stands; {hint}")
