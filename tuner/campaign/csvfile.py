"""Reads a table however a spreadsheet or a script saved it."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from solvers.common.errors import InputError
from solvers.common.text import UNKNOWN_CODE_PAGE, UNKNOWN_LETTER, read_text

_DELIMITERS = ",;\t|"
_MOST_LINES_ABOVE_HEADER = 200
_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}([.\u00a0\u202f]\d{3})+),\d+([eE][-+]?\d+)?")
_THOUSANDS_BEFORE_POINT = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d+")


class Row(NamedTuple):
    place: str  # file:line
    cells: dict[str, str]  # one for every column, stripped, with points for decimal commas


@dataclass(frozen=True)
class Table:
    place: str  # of the header
    columns: dict[str, str]  # each name in lower case with _ between its words → the same in the file's case
    rows: list[Row]


def read_table(path: Path, expected: Collection[str]) -> Table:
    """The header is the first line that names an `expected` column, or else the first with two cells."""
    text = read_text(path)
    delimiter, header_line = _find_header(text, expected)
    records = (record for record in _records(path, text, delimiter) if record[0] >= header_line)
    line, header = next(records, (1, []))
    if not header:
        raise InputError(f"{path}: is empty; it needs a line of column names, and rows under it")
    require_legible(f"{path}:{line}", header)
    if len(header) == 1 and len(words := header[0].lower().split()) > 1 and set(words) & set(expected):
        raise InputError(
            f"{path}:{line}: has only spaces between its columns; use commas, semicolons or tabs"
        )
    spelt = [_name(cell) for cell in header]
    names = [name.lower() for name in spelt]
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise InputError(f"{path}:{line}: two columns are called '{twice}'; rename or remove one")
    rows = [
        _row(f"{path}:{number}", names, cells, delimiter)
        for number, cells in records
        # Tables that were joined end to end repeat their header.
        if cells != header and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    return Table(f"{path}:{line}", {name.lower(): name for name in spelt if name}, rows)


def require_legible(place: str, cells: Iterable[str]) -> None:
    """For the cells that matter: a title or a remark may be in any code page."""
    if any(UNKNOWN_LETTER in cell for cell in cells):
        raise InputError(f"{place}: {UNKNOWN_CODE_PAGE}")


def _name(cell: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"(?i)(?<=seconds) *[(\[]s[)\]]", "", cell)).strip("_")


def _find_header(text: str, expected: Collection[str]) -> tuple[str, int]:
    lines = text.split("\n", _MOST_LINES_ABOVE_HEADER)[:_MOST_LINES_ABOVE_HEADER]
    named, plain = [], []
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            names = [name for cell in line.split(delimiter) if (name := _name(cell).lower())]
            if found := sum(name in expected for name in names):
                # A title may hold a comma and the word "seconds", but a header is as wide as its rows.
                below = next((each for each in lines[number:] if each.strip(f"{delimiter} ")), line)
                fits = len(names) > 1 and below.count(delimiter) == line.count(delimiter)
                named.append((-found, not fits, len(names) == 1, number, delimiter))
            elif len(names) > 1:
                plain.append((number, -len(names), delimiter))
    if named:
        return min(named)[4], min(named)[3]
    return (min(plain)[2], min(plain)[0]) if plain else (",", 1)


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        if reader.line_num > line and any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
            raise InputError(
                f'{path}:{line}: a " opens a cell that swallows the next rows; close or remove it'
            )
        if any(stripped := [cell.strip() for cell in cells]):
            yield line, stripped
        line = reader.line_num + 1


def _row(place: str, names: list[str], cells: list[str], delimiter: str) -> Row:
    if any(cells[len(names) :]):
        hint = "write decimals with a point, and quote" if delimiter == "," else "quote"
        raise InputError(
            f"{place}: has {len(cells)} cells under {len(names)} column names; "
            f"{hint} a cell that holds {delimiter!r}"
        )
    cells = cells + [""] * (len(names) - len(cells))
    # A column with no name is a row index or a margin note.
    return Row(
        place, {name: _with_points(cell, delimiter) for name, cell in zip(names, cells, strict=False) if name}
    )


def _with_points(cell: str, delimiter: str) -> str:
    if "," not in cell:
        return cell
    if _THOUSANDS_BEFORE_POINT.fullmatch(cell):
        return cell.replace(",", "")
    words = cell.split(" ")
    if delimiter != "," and all(_DECIMAL_COMMA.fullmatch(word) or word.isdigit() for word in words if word):
        return re.sub(r"[.\u00a0\u202f]", "", cell).replace(",", ".")
    return cell
