"""The keys of a campaign file. docs/campaigns.md says what each means."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from tuner.campaign.fields import Environment, OutputFile, Pattern, Scalar, Scalars, Section, Strings, Words
from tuner.campaign.search import BudgetSpec, SearchSpec
from tuner.campaign.units import Duration

Objective = Literal["cost", "time", "energy"]
Options = dict[str, Scalars]
_BARE_LIST = re.compile(r"[\d.]+(([,;] *| +)[\d.]+)+|[\w.-]+([,;] +[\w.-]+)+")


def _or_its_pattern(section: type[Section]) -> BeforeValidator:
    return BeforeValidator(
        lambda given: {"pattern": given} if isinstance(given, str) else given,
        json_schema_input_type=section | str,
    )


def _values_alone(given: Any) -> Any:
    if isinstance(given, str) and _BARE_LIST.fullmatch(given):
        listed = ", ".join(re.split(r"[,;]\s*|\s+", given))
        raise ValueError(
            f"'{given:.60}' would be one value; write [{listed:.60}], or ['{given:.60}'] if it is"
        )
    if isinstance(given, str) and (ends := re.fullmatch(r"(\d+) ?(?:\.{2,3}|to) ?(\d+)", given)):
        raise ValueError(f"'{given:.60}' would be one value; write {{min: {ends[1]}, max: {ends[2]}}}")
    return given if isinstance(given, dict) else {"values": given}


def _one_complaint(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(given)
    except ValidationError:  # which has an entry for int and another for float
        raise ValueError(f"must be a number, with no unit and no comma, not {given!r:.60}") from None


_Number = Annotated[int | float, WrapValidator(_one_complaint)]


class TimeSpec(Section):
    pattern: Pattern
    file: OutputFile | None = None


class StepsSpec(TimeSpec):
    cumulative: bool = False


class CheckSpec(Section):
    pattern: Pattern | None = None
    file: OutputFile | None = None
    expect: Scalar | None = None
    rtol: NonNegativeFloat | None = None
    atol: NonNegativeFloat | None = None


class RegionsSpec(Section):
    blocks: PositiveInt
    sectors: PositiveInt


class WorkloadSpec(Section):
    command: Words | None = None
    solver: str | None = None
    code: str | None = None
    replay: str | None = None
    input: str | None = None
    executable: str | None = None
    options: Options = {}
    files: Strings = []
    links: Strings = []
    templates: Strings = []
    env: Environment = {}
    launcher: str | None = None
    time: Annotated[TimeSpec, _or_its_pattern(TimeSpec)] | None = None
    steps: Annotated[StepsSpec, _or_its_pattern(StepsSpec)] | None = None
    check: Annotated[CheckSpec, _or_its_pattern(CheckSpec)] | None = None
    warmup: NonNegativeInt | None = None
    regions: RegionsSpec | None = None
    timeout: Duration | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [kind for kind in ("command", "solver", "code", "replay") if getattr(self, kind)]
        if len(given) != 1:
            found = f"it has {' and '.join(given)}" if given else "it has none"
            raise ValueError(f"give exactly one of command, solver, code and replay; {found}")
        if self.time and self.steps:
            raise ValueError("give time (one figure a run) or steps (one a step), not both")
        if self.executable and not self.code:
            raise ValueError("executable goes with code; a command names its program itself")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in ("command", "solver", "code", "replay") if getattr(self, kind))


class KnobSpec(Section):
    values: Scalars | None = None
    min: _Number | None = None
    max: _Number | None = None
    step: _Number | None = None
    points: Annotated[int, Field(ge=2)] | None = None
    log: bool = False
    when: str | None = None
    otherwise: Scalar | None = None

    @model_validator(mode="after")
    def _values_or_range(self) -> Self:
        if self.values is not None:
            if not self.values:
                raise ValueError("has no values; list at least one")
            if self.model_fields_set & {"min", "max", "step", "points", "log"}:
                raise ValueError("give values or a range (min, max), not both")
        elif self.min is None or self.max is None:
            raise ValueError("needs values, as in [1, 2, 4], or a range, as in {min: 1, max: 64, log: true}")
        return self


_Knob = Annotated[KnobSpec, BeforeValidator(_values_alone, json_schema_input_type=KnobSpec | Scalars)]


class ProductionSpec(Section):
    steps: PositiveFloat | None = None
    max_walltime: Duration | None = None
    max_cost: PositiveFloat | None = None
    options: Options = {}


class CampaignSpec(Section):
    name: str | None = None
    machine: Any = "local"  # a name, a file or the keys of one: checked by tuner.machine
    workload: WorkloadSpec
    knobs: dict[str, _Knob] = {}
    derived: dict[str, str] = {}
    constraints: Strings = []
    baseline: dict[str, Scalar] | None = None
    objective: Objective = "cost"
    production: ProductionSpec = ProductionSpec()
    budget: BudgetSpec = BudgetSpec()
    search: SearchSpec = SearchSpec()
