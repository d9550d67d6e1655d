"""The syntax that `.cell` and `.param` files share: `keyword : value` lines and `%block` sections.

Letter case is free, a keyword ends at `:`, `=` or a space, and `!`, `#` and `;` start comments.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from solvers.common.errors import InputError, suggest
from solvers.common.text import read_text

Choice = TypeVar("Choice")

_LARGEST = 1e15  # beyond any quantity in any unit, and far from overflow
_COMMENT = re.compile(r"[!#;].*")
_MARKER = re.compile(r"%\s*(end)?[\s_]*block(?![a-z])[\s:=]*(\w*)\s*", re.IGNORECASE)
_KEYWORD = re.compile(r"([A-Za-z]\w*)(?:\s*[:=]|\s|$)\s*(.*)")
_NUMBER_THEN_UNIT = re.compile(r"([-+]?[\d.]+(?:[edED][-+]?\d+)?(?:/[\d.]+)?)\s*(\S*)")
_TRUTH = {
    "true": True,
    "t": True,
    "on": True,
    "yes": True,
    "false": False,
    "f": False,
    "off": False,
    "no": False,
}


@dataclass(frozen=True)
class Line:
    """The value of a keyword, or one row of a block, that can say where it stands."""

    place: str  # file:line
    keyword: str
    text: str

    @property
    def words(self) -> list[str]:
        return self.text.replace(",", " ").split()

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {self.keyword}: {message}")

    def number(self, word: str) -> float:
        """A number as Fortran writes it (1.0d-5), or a fraction (1/3)."""
        numerator, slash, denominator = word.lower().replace("d", "e").partition("/")
        try:
            value = float(numerator) / (float(denominator) if slash else 1)
        except (ValueError, ZeroDivisionError):
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"expected a number, not '{word}'")
        if abs(value) > _LARGEST:
            raise self.error(f"{word} is too large; check its exponent")
        return value

    def numbers(self, count: int) -> list[float]:
        if len(self.words) != count:
            raise self.error(f"expected {count} number{'s' * (count > 1)}, not '{self.text}'")
        return [self.number(word) for word in self.words]

    def integers(self, count: int, least: int) -> list[int]:
        values = self.numbers(count)
        if any(value != int(value) or value < least for value in values):
            raise self.error(f"needs whole numbers of at least {least}, not '{self.text}'")
        return [int(value) for value in values]

    def integer(self, least: int) -> int:
        return self.integers(1, least)[0]

    def quantity(self, units: Mapping[str, float], zero_allowed: bool = False) -> float:
        """A positive number with an optional unit, in atomic units."""
        match = _NUMBER_THEN_UNIT.fullmatch(self.text)
        if not match:
            raise self.error(f"expected a number and perhaps a unit, not '{self.text}'")
        value = self.number(match[1]) * self.unit(match[2] or next(iter(units)), units)
        if value < 0 or (value == 0 and not zero_allowed):
            raise self.error(f"must be greater than zero, not '{self.text}'")
        return value

    def unit(self, word: str, units: Mapping[str, float]) -> float:
        if word.lower() not in units:
            raise self.error(f"unknown unit '{word}'; {suggest(word, units)}")
        return units[word.lower()]

    def truth(self) -> bool:
        word = self.text.lower().strip(".") or "true"
        if word not in _TRUTH:
            raise self.error(f"expected true or false, not '{self.text}'")
        return _TRUTH[word]

    def choice(self, choices: Mapping[str, Choice]) -> Choice:
        """Case, hyphens and underscores do not tell two choices apart."""
        for name, value in choices.items():
            if _squeezed(name) == _squeezed(self.text):
                return value
        raise self.error(f"'{self.text}' is not supported; choose from {', '.join(choices)}")


@dataclass(frozen=True)
class Entry(Line):
    """A keyword with its value, or a block with its rows."""

    rows: tuple[Line, ...] | None = None

    def rows_and_unit(self, units: Mapping[str, float]) -> tuple[tuple[Line, ...], float]:
        """A block's rows, and the unit that its first line may name."""
        rows = self.rows or ()
        if rows and len(rows[0].words) == 1:
            return rows[1:], rows[0].unit(rows[0].words[0], units)
        return rows, next(iter(units.values()))


class KeywordFile:
    """A file's entries by lower-case name. Readers take what they know; `entries` keeps the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, Entry] = {}
        self.asked_for: set[str] = set()
        opened: Line | None = None
        rows: list[Line] = []
        for number, raw in enumerate(read_text(path).split("\n"), start=1):
            text, place = _COMMENT.sub("", raw).strip(), f"{path}:{number}"
            if not text:
                continue
            marker = _MARKER.fullmatch(text)
            if opened and not marker:
                rows.append(Line(place, opened.keyword, text))
            elif opened and marker:
                if not marker[1] or marker[2].lower() not in ("", opened.keyword):
                    raise InputError(f"{place}: expected '%endblock {opened.keyword}', not '{text}'")
                self._add(Entry(opened.place, opened.keyword, "", tuple(rows)))
                opened, rows = None, []
            elif marker:
                if marker[1] or not marker[2]:
                    raise InputError(f"{place}: '{text}' opens no block; start one with '%block NAME'")
                opened = Line(place, marker[2].lower(), "")
            elif keyword := _KEYWORD.fullmatch(text):
                self._add(Entry(place, keyword[1].lower(), keyword[2]))
            else:
                raise InputError(f"{place}: expected 'keyword : value' or '%block NAME', not '{text[:60]}'")
        if opened:
            raise opened.error(f"the block is never closed; add '%endblock {opened.keyword}'")

    def take(self, *names: str) -> Entry | None:
        """The entry under one of these names, which exclude each other."""
        entry = self.take_either_form(*names)
        if entry and entry.rows is not None:
            raise entry.error(f"is not a block; write '{entry.keyword} : VALUE'")
        return entry

    def take_block(self, *names: str) -> Entry | None:
        entry = self.take_either_form(*names)
        if entry and entry.rows is None:
            raise entry.error(f"is a block; put its lines between '%block {entry.keyword}' and '%endblock'")
        return entry

    def take_either_form(self, *names: str) -> Entry | None:
        self.asked_for.update(names)
        found = [self.entries.pop(name) for name in names if name in self.entries]
        if len(found) > 1:
            raise found[1].error(f"conflicts with {found[0].keyword} at {found[0].place}; remove one")
        return found[0] if found else None

    def _add(self, entry: Entry) -> None:
        if entry.keyword in self.entries and entry.keyword != "comment":
            raise entry.error(f"is already given at {self.entries[entry.keyword].place}; remove one")
        self.entries[entry.keyword] = entry


def _squeezed(word: str) -> str:
    return re.sub(r"[\s_'\"-]", "", word.lower())
