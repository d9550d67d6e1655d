"""RMT's `input.conf`, a Fortran namelist. Values are replaced where they stand, so all else is kept."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from f90nml import fpy

from solvers.common.errors import InputError
from solvers.common.text import read_text
from solvers.declaration import Value

_MAX_BYTES = 1 << 20
# What a word processor or a web page puts in place of the characters that Fortran knows.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f‘’“”−", "  ''\"\"-")
_OPENING = re.compile(r"^[ \t]*[&$]inputdata\b", re.IGNORECASE | re.MULTILINE)
_STRING_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|[!#].*""")
_CLOSING = re.compile(r"/|[&$]")
_ENDING = re.compile(r"(?<=[\s,])(/|\$(end)?)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_ASSIGNMENT = re.compile(r"(?<![\w.%])([A-Za-z][\w%]*+)\s*+(\([^()=]*+\)\s*+)?=")
_SEPARATORS = " \t\n,;"


@dataclass(frozen=True)
class _Assignment:
    line: int
    start: int  # of the value, in the file's text
    end: int


class InputConf:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, _MAX_BYTES).translate(_TYPOGRAPHY).rstrip() + "\n"
        self._assignments: dict[str, list[_Assignment]] = {}
        opening = _OPENING.search(self.text)
        if not opening:
            raise InputError(f"{path}: has no line that starts with &InputData; give RMT's input.conf")
        title = self.text[: opening.start()]
        if not re.search(r"(?m)^[ \t]*[&$]\w", title):  # some compilers stumble over a title's quotes and &
            title = re.sub(r"(?m)^[ \t]*(?=[^!\s])", "! ", title)
        self.text = title + _STRING_OR_COMMENT.sub(_fortran_comment, self.text[opening.start() :])
        start = len(title) + len(opening[0])
        bare = " " * start + _STRING_OR_COMMENT.sub(_blank, self.text[start:])
        closing = _CLOSING.search(bare)
        self._end = closing.start() if closing else len(bare)
        if quote := re.search("['\"]", bare[: self._end]):
            raise InputError(f"{path}:{self._line(quote.start())}: a quote is never closed; close it")
        if not closing:
            raise InputError(f"{path}:{self._line(start)}: &InputData is never closed; end it with a line /")
        # People park old keys below a deliberate ending, where Fortran never looks.
        is_deliberate = _ENDING.match(bare, self._end) or "&" in bare[self._end :]
        if not is_deliberate and _ASSIGNMENT.search(bare, self._end):
            raise InputError(
                f"{path}:{self._line(self._end)}: '{closing[0]}' ends &InputData, so RMT would ignore the "
                "keys after it; put a path in quotes, and write a fraction as a decimal"
            )
        self._find_assignments(bare[: self._end], start)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._assignments

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.path}:{self._assignments[key.lower()][-1].line}: {key}: {message}")

    def value(self, key: str) -> Value:
        """Of a key that takes one value."""
        if key not in self:
            raise self._missing(key)
        first, *repeats = self._assignments[key.lower()]
        value = self._parse(key, first)
        if any(self._parse(key, repeat) != value for repeat in repeats):
            raise self.error(key, f"is already given another value on line {first.line}; remove one")
        return value

    def count(self, key: str, default: int | None = None) -> int:
        if default is not None and key not in self:
            return default
        value = self.value(key)
        if not isinstance(value, int) or isinstance(value, bool) or not 0 < value < 2**31:
            raise self.error(key, f"must be a whole number from 1 up, with no quotes or point, not {value!r}")
        return value

    def positive(self, key: str) -> float:
        value = self.value(key)
        if isinstance(value, bool | str) or not 0 < value < math.inf:
            raise self.error(key, f"must be a number above 0, with no quotes, not {value!r}")
        return value

    def rewritten(self, changes: Mapping[str, Value]) -> str:
        """The file's text with these values. Keys that it lacks are added at the end."""
        added = "".join(f"{key} = {_spell(value)}\n" for key, value in changes.items() if key not in self)
        if added and self.text[self._end - 1] != "\n":
            added = "\n" + added
        edits = [(self._end, self._end, added)] + [
            (found.start, found.end, _spell(value))
            for key, value in changes.items()
            for found in self._assignments.get(key.lower(), ())
        ]
        text = self.text
        for start, end, new in sorted(edits, reverse=True):
            text = text[:start] + new + text[end:]
        return text

    def _find_assignments(self, bare: str, start: int) -> None:
        names = list(_ASSIGNMENT.finditer(bare, start))
        line, counted = 1, 0
        for name, stop in zip(names, [*(name.start() for name in names[1:]), len(bare)], strict=False):
            line, counted = line + bare.count("\n", counted, name.start()), name.start()
            given = bare[name.end() : stop].rstrip(_SEPARATORS)
            end = name.end() + len(given)
            key = name[1] + "".join((name[2] or "").split())
            found = _Assignment(line, end - len(given.lstrip()), end)
            self._assignments.setdefault(key.lower(), []).append(found)

    def _parse(self, key: str, found: _Assignment) -> Value:
        given = self.text[found.start : found.end]
        if re.fullmatch(r"[-+]?\d+,\d\S*", given):
            raise self.error(key, f"'{given:.40}' is two values to Fortran; write a decimal point, no comma")
        if re.fullmatch(r"""('[^']*')+|("[^"]*")+""", given):
            return fpy.pystr(given)
        if re.fullmatch(r"[-+\w.]{1,40}", given):
            for convert in (int, fpy.pyfloat, fpy.pybool):
                with suppress(ValueError):
                    return convert(given)
            return given
        raise self.error(key, f"needs one value, not '{' '.join(given.split()):.40}'")

    def _missing(self, key: str) -> InputError:
        # Keys for the two regions differ by less than most misspellings, so the nearest may be no mistake.
        sibling = key.replace("inner", "outer") if "inner" in key else key.replace("outer", "inner")
        if near := get_close_matches(key, self._assignments.keys() - {sibling}, n=1, cutoff=0.8):
            return self.error(near[0], f"did you mean '{key}'? The file needs that key")
        return InputError(f"{self.path}: has no {key}; add it to &InputData")

    def _line(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1


def _fortran_comment(found: re.Match[str]) -> str:
    return "!" + found[0][1:] if found[0][0] == "#" else found[0]


def _blank(found: re.Match[str]) -> str:
    """Keeps every position, and leaves a string as something that is not a separator."""
    return re.sub(".", " " if found[0][0] == "!" else "?", found[0])


def _spell(value: Value) -> str:
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return "'{}'".format(value.replace("'", "''")) if isinstance(value, str) else repr(value)
