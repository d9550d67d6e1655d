"""Words for what is wrong with a YAML file, each with its likely fix."""

import re
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from solvers.common.errors import suggest

CURLY_QUOTES = "YAML does not take curly quotes for quotes; retype them as ' or \""
SPLIT_NUMBER = "a comma ends a value inside brackets; write numbers as 0.5 and 10000"


def syntax_fix(problem: str, line: str) -> str:
    if "escape" in problem:
        return "put a pattern in single quotes"
    if "single document" in problem:
        return "remove the '---', or put what follows it in a file of its own"
    if re.search("[‘“]", line):
        return CURLY_QUOTES
    if re.search(r":\s+\{\w+\}\S|:\s+\{\w+\}\s+\S", line):
        return "put a value that starts with {knob} in quotes"
    if "flow" in problem:
        return "close each bracket, and inside [ ] or { } quote a value that holds a bracket or a comma"
    return "check the indentation and brackets, and quote a value that holds ': ' or ' #'"


def explain(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    """`problem` is one of pydantic's errors."""
    kind, given, place = problem["type"], problem["input"], problem["loc"]
    if given is None and place and isinstance(place[-1], str) and place[-1].isdigit():
        return f"{SPLIT_NUMBER}, and a list in [ ]"
    if kind == "extra_forbidden":
        return _unknown_key(model, place)
    if kind == "missing":
        return "is missing; add it"
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        keys = _keys_at(model, place)
        fix = f"; its keys are {', '.join(keys)}" if keys else ""
        fix = "; remove the dashes or square brackets" if isinstance(given, list) else fix
        return f"must be a set of 'key: value' lines, not {given!r:.60}{fix}"
    if kind in ("int_parsing", "float_parsing"):
        number = "whole number" if kind == "int_parsing" else "number"
        return f"must be a {number}, with no unit and no comma, not {given!r:.60}"
    return f"{problem['msg'].replace('Input should', 'must')}, not {given!r:.60}"


def _unknown_key(model: type[BaseModel], place: Sequence[str | int]) -> str:
    *parents, key = place
    key, known = str(key), _keys_at(model, parents)
    if re.fullmatch(r"\w+[:=]\S.*", key):
        return f"needs a colon and a space, as in '{re.sub('[:=]', ': ', key, count=1)}'"
    hint = suggest(key, known)
    if key in _keys_at(model, []):
        return "belongs at the top level; remove its indentation"
    homes = [section for section in _keys_at(model, []) if key in _keys_at(model, [section])]
    if homes and not (parents and hint.startswith("did you mean")):
        return f"belongs under {' or '.join(homes)}; move it there, indented"
    if (
        len(parents) > 1
        and parents[-1] in _keys_at(model, [])
        and parents[-1] not in _keys_at(model, parents[:-1])
    ):
        return f"unknown key; if {parents[-1]} is not meant to be under {parents[-2]}, remove its indentation"
    return f"unknown key; {hint}"


def _keys_at(model: Any, place: Sequence[str | int]) -> list[str]:
    """Empty where the keys are not fixed."""
    for part in place:
        if fields := _fields(model):
            model = fields[str(part)].annotation if str(part) in fields else None
        else:
            model = (typing.get_args(_without_none(model)) or [None])[-1]
    return list(_fields(model))


def _fields(annotation: Any) -> Mapping[str, Any]:
    model = _without_none(annotation)
    return model.model_fields if isinstance(model, type) and issubclass(model, BaseModel) else {}


def _without_none(annotation: Any) -> Any:
    while typing.get_origin(annotation) in (types.UnionType, typing.Union, typing.Annotated):
        annotation = typing.get_args(annotation)[0]
    return annotation
