"""Field types shared by campaign and machine files."""

import math
import os
import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainValidator,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from solvers.declaration import Value
from tuner.space.config import spell


class Section(BaseModel):
    """A mapping with fixed keys. A key left empty is a key not given."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            key: value for key, value in given.items() if value is not None or key not in cls.model_fields
        }


class _OneOrMany:
    """Marks a list for which a lone value may stand."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(as_list, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> Any:
        many = handler(schema)
        return {"anyOf": [many, many["items"]]}


ONE_OR_MANY = _OneOrMany()


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _scalar(given: Any) -> Value:
    if hasattr(given, "item"):  # a numpy number, from a mapping built in Python
        given = given.item()
    if not isinstance(given, Value):
        raise ValueError(f"must be a number, a word or true/false, not {given!r:.60}")
    if isinstance(given, float) and not math.isfinite(given):
        raise ValueError(f"must be a finite number, not {given}")
    if isinstance(given, str) and "\0" in given:
        raise ValueError("must not hold a NUL character")
    return given


def _word(given: Any) -> str:
    if isinstance(given, dict) and list(given.values()) == [None]:  # YAML reads a bare {knob} as a mapping
        return f"{{{next(iter(given))}}}"
    return spell(_scalar(given))


def _in_run_folder(given: str) -> str:
    path = os.path.normpath(given)
    if os.path.isabs(path) or path.split("/")[0] in ("..", "~"):
        raise ValueError(
            "must be in the run's own folder, or one run's output would be read as another's; "
            "have the program write it there, and give a relative path"
        )
    return given


def _environment(given: dict[str, str]) -> dict[str, str]:
    for name in given:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError(f"'{name}' cannot name a variable; use letters, digits and _")
    return given


def _pattern(given: str) -> str:
    try:
        groups = re.compile(given).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"is not a regular expression ({error}); escape ( ) [ ] + * with \\") from None
    if not groups:
        raise ValueError(r"must put the value to read in brackets, as in 'Loop time of (\S+)'")
    return given


Scalar = Annotated[Value, PlainValidator(_scalar, json_schema_input_type=Value)]
Scalars = Annotated[list[Scalar], ONE_OR_MANY]
Strings = Annotated[list[str], ONE_OR_MANY]
_Word = Annotated[str, BeforeValidator(_word, json_schema_input_type=Value)]
Words = Annotated[list[_Word], ONE_OR_MANY]
Environment = Annotated[dict[str, _Word], AfterValidator(_environment)]
OutputFile = Annotated[str, AfterValidator(_in_run_folder)]
Pattern = Annotated[str, AfterValidator(_pattern)]
