"""Reads YAML into pydantic models, with errors that name the file, the line and the fix."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from solvers.common.errors import InputError
from solvers.common.text import UNKNOWN_CODE_PAGE, UNKNOWN_LETTER, is_spellable, read_text
from solvers.common.yamlhints import CURLY_QUOTES, SPLIT_NUMBER, explain, syntax_fix

MAX_YAML_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000  # counted after aliases are expanded

Place = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    """Plain data, and the line on which each part of it stands."""

    name: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)

    def error(self, place: Sequence[str | int], message: str) -> InputError:
        known = tuple(place)
        while known and known not in self.lines:
            known = known[:-1]
        where = f"{self.name}:{self.lines[known]}" if known else self.name
        key = ".".join(part for part in place if isinstance(part, str))
        return InputError(f"{where}: {key}: {message}" if key else f"{where}: {message}")

    def validate(self, model: type[Model]) -> Model:
        for place, text in _strings(self.data):
            if not is_spellable(text):
                raise self.error(
                    place,
                    f"{text!a:.60} cannot be spelt in {sys.getfilesystemencoding()}, which Python is using "
                    "for file names; set PYTHONUTF8=1",
                )
        try:
            return model.model_validate(self.data)
        except ValidationError as failure:
            # A misspelt key also makes the right one missing; the misspelling is the news.
            problems = sorted(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
            messages = [str(self.error(problem["loc"], explain(problem, model))) for problem in problems]
            raise InputError("\n".join(messages[:10])) from None


def read_yaml(path: Path) -> Document:
    text = _as_typed(read_text(path, MAX_YAML_BYTES))
    reader = YAML(typ="safe", pure=True)
    try:
        # The scanner's time grows with the square of a run of open brackets.
        if re.search(rf"(?:[\[{{] *){{{MAX_DEPTH + 1}}}", text):
            raise RecursionError
        root = reader.compose(text)
        builder = _Builder(str(path), text, reader)
        data = {} if root is None else builder.build(root, ())
    except YAMLError as error:
        raise InputError(_syntax_message(path, text, error)) from None
    except RecursionError:
        raise InputError(f"{path}: is nested deeper than the limit of {MAX_DEPTH} levels") from None
    return Document(str(path), data, builder.lines)


def _as_typed(text: str) -> str:
    """Undoes what copying from a web page brings: a code fence, and no-break spaces in the structure."""
    text = re.sub(r"(?m)^```\w* *$", "", text)
    return re.sub(
        r"(?m)^[ \xa0-]+|[:,][ \xa0]+|(?<![ \xa0])[ \xa0]+(?=#|$)",
        lambda found: found[0].replace("\xa0", " "),
        text,
    )


class _Builder:
    """Turns YAML nodes into plain data, within the limits."""

    def __init__(self, name: str, text: str, reader: YAML) -> None:
        self.name, self.text, self.reader = name, text, reader
        self.lines: dict[Place, int] = {}
        self.values = 0

    def build(self, node: Node, place: Place) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            raise self._error(node, f"holds more than the limit of {MAX_VALUES:,} values")
        if len(place) > MAX_DEPTH:
            raise self._error(node, f"is nested deeper than the limit of {MAX_DEPTH} levels")
        self.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, SequenceNode):
            self._refuse_split_numbers(node)
            return [self.build(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node, MappingNode):
            return self._mapping(node, place)
        if UNKNOWN_LETTER in node.value:
            raise self._error(node, UNKNOWN_CODE_PAGE)
        if isinstance(node, ScalarNode) and not node.style and node.value.startswith(("‘", "“")):
            raise self._error(node, CURLY_QUOTES)
        if str(node.tag).endswith((":timestamp", ":value")):
            return node.value
        try:
            return self.reader.constructor.construct_object(node)
        except (ValueError, KeyError):
            raise self._error(node, f"cannot read the value '{node.value[:40]}'; put it in quotes") from None

    def _mapping(self, node: MappingNode, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, ScalarNode):
                raise self._error(key_node, "a key must be a plain word")
            key = key_node.value
            if key == "<<":
                sources = self.build(value_node, (*place, key))
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self._error(key_node, "'<<' must be given a mapping")
                    merged = source | merged
                continue
            if key in own:
                first = self.lines[(*place, key)]
                raise self._error(key_node, f"'{key}' is already given on line {first}; remove one")
            self.lines[(*place, key)] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*place, key))
        return merged | own

    def _refuse_split_numbers(self, node: SequenceNode) -> None:
        """YAML would read [0,3, 0,6] as four numbers, and [1,000, 2,000] too."""
        typed = self.text[node.start_mark.index : node.end_mark.index] if node.flow_style else ""
        items = re.split(r"[,;]\s+|;", typed.strip("[] "))
        split = next((item for item in items if re.search(r"^-?0,|,0\d", item)), None)
        if split and len(items) > 1 and all(re.fullmatch(r"-?\d+(,\d+)?", item) for item in items):
            raise self._error(node, f"'{split}' is two values: {SPLIT_NUMBER}, or add a space")

    def _error(self, node: Node, message: str) -> InputError:
        return InputError(f"{self.name}:{node.start_mark.line + 1}: {message}")


def _syntax_message(path: Path, text: str, error: YAMLError) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path}: is not YAML: {str(error).splitlines()[0]}"
    lines = text.split("\n")
    line = lines[min(mark.line, len(lines) - 1)]
    if "\t" in line:
        return f"{path}:{mark.line + 1}: YAML does not allow a tab here; use spaces"
    problem = " ".join(filter(None, [getattr(error, "context", None), getattr(error, "problem", None)]))
    return f"{path}:{mark.line + 1}: is not valid YAML ({problem}); {syntax_fix(problem, line)}"


def _strings(data: Any, place: Place = ()) -> Iterator[tuple[Place, str]]:
    if isinstance(data, str):
        yield place, data
    elif isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _strings(value, (*place, key))
