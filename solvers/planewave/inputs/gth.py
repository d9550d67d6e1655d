"""Goedecker–Teter–Hutter pseudopotentials: the shipped table, and files in CP2K's format."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError
from solvers.common.text import read_text
from solvers.planewave.inputs.keywords import Line

TABLE = Path(__file__).with_name("gth_table.txt")
SHELL_LETTERS = "spdf"
MAX_LOCAL_COEFFICIENTS = 4
MAX_PROJECTORS = 3
RADON = 86


@dataclass(frozen=True)
class Channel:
    """The projectors of one angular momentum."""

    radius: float
    coupling: tuple[tuple[float, ...], ...]  # the symmetric matrix h


@dataclass(frozen=True)
class Pseudopotential:
    element: str
    name: str
    electrons: tuple[int, ...]  # of the neutral atom, by angular momentum
    local_radius: float
    local_coefficients: tuple[float, ...]
    channels: tuple[Channel, ...]  # by angular momentum

    @property
    def charge(self) -> int:
        return sum(self.electrons)


def elements() -> list[str]:
    """The symbols in order of atomic number, as far as the table has no gap."""
    return list(_table())[:RADON]


def shipped(element: str) -> dict[str, Pseudopotential]:
    """The element's shipped potentials by name. The default of each family comes first."""
    potentials = {}
    for row in _table().get(element, []):
        family, electrons, *rest = row.split("|")
        counts = tuple(map(int, electrons.split()))
        (radius, *coefficients), *channels = [[float(word) for word in part.split()] for part in rest]
        name = f"GTH-{family.strip()}-q{sum(counts)}"
        potentials[name] = Pseudopotential(
            element, name, counts, radius, tuple(coefficients), tuple(_channel(r, h) for r, *h in channels)
        )
    return potentials


def read_cp2k(path: Path, element: str, name: str | None, family: str) -> Pseudopotential:
    """The entry of that name; without a name, the element's only entry or the family's default."""
    entries = [entry for entry in _entries(path) if entry[0].words[0].lower() == element.lower()]
    if not entries:
        raise InputError(f"{path}: has no entry for {element}; give a GTH file in CP2K's format that has")
    if name or len(entries) > 1:
        wanted = (name or f"GTH-{family}").lower()
        named = [entry for entry in entries if wanted in entry[0].text.lower().split()[1:]]
        if not named:
            names = ", ".join(word for entry in entries for word in entry[0].words[1:2])
            raise InputError(
                f"{path}: has no entry '{name or f'GTH-{family}'}' for {element}; "
                f"in species_pot, follow the file with one of {names}"
            )
        entries = named
    return _parse(element, *entries[0])


@functools.cache
def _table() -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    for text in TABLE.read_text(encoding="utf-8").splitlines():
        if not text.startswith("#"):
            element, _, rest = text.partition(" ")
            rows.setdefault(element, []).append(rest)
    return rows


def _entries(path: Path) -> list[list[Line]]:
    entries: list[list[Line]] = []
    for number, raw in enumerate(read_text(path).split("\n"), start=1):
        text = re.sub(r"[#!].*", "", raw).strip()
        if re.match(r"[A-Za-z]{1,2}(\s|$)", text):
            entries.append([])
        if text and entries:
            first = entries[-1][0].keyword if entries[-1] else text.split()[0]
            entries[-1].append(Line(f"{path}:{number}", first, text))
    return entries


def _parse(element: str, header: Line, *rows: Line) -> Pseudopotential:
    for row in rows:
        if row.text[0].isalpha():
            raise row.error(f"'{row.words[0]}' terms are not supported; use a plain GTH potential")
    if not rows or len(rows[0].words) > len(SHELL_LETTERS):
        raise header.error("the next line must give the numbers of s, p, d and f electrons")
    electrons = tuple(rows[0].integers(len(rows[0].words), least=0))
    if not 0 < sum(electrons) < 120:
        raise rows[0].error(f"cannot have {sum(electrons)} valence electrons; correct the counts")
    stream = _Numbers(rows[-1], ((row, word) for row in rows[1:] for word in row.words))
    (radius,) = stream.take(1)
    stream.require_radius(radius)
    coefficients = stream.take(stream.count(MAX_LOCAL_COEFFICIENTS, "local coefficients"))
    channels = []
    for _ in range(stream.count(len(SHELL_LETTERS), "angular momenta")):
        (channel_radius,) = stream.take(1)
        size = stream.count(MAX_PROJECTORS, "projectors")
        if size:
            stream.require_radius(channel_radius)
        channels.append(_channel(channel_radius, stream.take(size * (size + 1) // 2)))
    for row, word in stream.words:
        raise row.error(f"'{word}' is left over; spin–orbit terms are not supported, so check the counts")
    name = " ".join(header.words[1:2]) or "GTH"
    return Pseudopotential(element, name, electrons, radius, tuple(coefficients), tuple(channels))


@dataclass
class _Numbers:
    """The numbers of an entry in order, wherever its lines break."""

    row: Line
    words: Iterator[tuple[Line, str]]

    def take(self, count: int) -> list[float]:
        values = []
        for _ in range(count):
            self.row, word = next(self.words, (self.row, ""))
            if not word:
                raise self.row.error("the entry ends too soon; check its counts")
            values.append(self.row.number(word))
            if abs(values[-1]) > 1e5:
                raise self.row.error(f"{word} is too large for a parameter in Hartree atomic units")
        return values

    def count(self, most: int, what: str) -> int:
        (value,) = self.take(1)
        if value not in range(most + 1):
            raise self.row.error(f"expected from 0 to {most} {what}, not {value:g}")
        return int(value)

    def require_radius(self, value: float) -> None:
        if not 0.01 <= value <= 10:
            raise self.row.error(f"a radius must be from 0.01 to 10 bohr, not {value:g}")


def _channel(radius: float, upper_triangle: list[float]) -> Channel:
    size = int((2 * len(upper_triangle)) ** 0.5)
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    h = dict(zip(pairs, upper_triangle, strict=True))
    return Channel(radius, tuple(tuple(h[min(i, j), max(i, j)] for j in range(size)) for i in range(size)))
