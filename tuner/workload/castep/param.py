"""A seed's `.param` file, rewritten line by line so that all else is kept."""

import re
from collections.abc import Mapping
from pathlib import Path

from solvers.common.text import read_text
from solvers.declaration import Value
from solvers.planewave.inputs.keywords import Entry, KeywordFile, Line
from tuner.space.config import spell

DEVEL_CODE = "devel_code"


class ParamFile:
    """CASTEP runs without one, so a missing file is an empty one."""

    def __init__(self, path: Path) -> None:
        self.entries: dict[str, Entry] = KeywordFile(path).entries if path.exists() else {}
        self._lines = plain_lines(path) if path.exists() else []
        for entry in self.entries.values():
            # Fortran would take 300,5 for 300, and say nothing.
            if entry.keyword != "comment" and re.fullmatch(r"[-+]?\d+,\d[^\s,]*(\s+[^\d\s]\S*)?", entry.text):
                raise entry.error(f"'{entry.text}' is two numbers to CASTEP; write a decimal point, no comma")

    def word(self, keyword: str) -> str | None:
        entry = self.entries.get(keyword)
        return entry.text.strip("'\"").lower() if entry else None

    def count(self, keyword: str, default: int, least: int = 1) -> int:
        return self.entries[keyword].integer(least) if keyword in self.entries else default

    @property
    def devel_code(self) -> str:
        entry = self.entries.get(DEVEL_CODE)
        if entry is None:
            return ""
        lines = [entry] if entry.rows is None else entry.rows
        return "\n".join(" ".join(line.text.split()) for line in lines)

    def rewritten(self, changes: Mapping[str, Value | None], heading: str) -> str:
        """None removes a keyword. CASTEP refuses one that is given twice, so the old line always goes."""
        gone = {index for key in changes if key in self.entries for index in self._span(self.entries[key])}
        lines = [line for index, line in enumerate(self._lines) if index not in gone]
        lines += ["", f"! {heading}"]
        for keyword, value in changes.items():
            if keyword == DEVEL_CODE and value:
                lines += [f"%block {keyword}", str(value), f"%endblock {keyword}"]
            elif value is not None and value != "":
                lines.append(f"{keyword} : {spell(value)}")
        return "\n".join(lines) + "\n"

    def _span(self, entry: Entry) -> range:
        first = last = line_index(entry)
        if entry.rows is not None:
            last = line_index(entry.rows[-1]) + 1 if entry.rows else first + 1
            while not self._lines[last].lstrip().startswith("%"):
                last += 1
        return range(first, last + 1)


def plain_lines(path: Path) -> list[str]:
    """As Fortran can read them, however the file was saved."""
    return re.sub("[\u00a0\u202f]", " ", read_text(path)).rstrip().split("\n")


def line_index(line: Line) -> int:
    return int(line.place.rpartition(":")[2]) - 1
