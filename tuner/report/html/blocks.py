"""What a page is made of. The template has one macro for each `kind`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol


class Block(Protocol):
    kind: ClassVar[str]


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    style: str = ""  # warning, aside or command


@dataclass(frozen=True)
class Knobs:
    kind: ClassVar[str] = "knobs"
    values: Sequence[tuple[str, str]]


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Tiles:
    """The few figures that a reader came for."""

    kind: ClassVar[str] = "tiles"
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Facts:
    kind: ClassVar[str] = "facts"
    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Bar:
    label: str
    parts: Sequence[tuple[float, str]]  # lengths, end to end, and their colours
    text: str
    interval: tuple[float, float] | None = None
    tag: str = ""


@dataclass(frozen=True)
class Bars:
    kind: ClassVar[str] = "bars"
    bars: Sequence[Bar]
    legend: Sequence[tuple[str, str]] = ()  # names and their colours
    full: float = 0.0  # the least length that fills the row

    @property
    def scale(self) -> float:
        """Per cent of the row for a length of one."""
        ends = [sum(length for length, _ in bar.parts) for bar in self.bars]
        return 100 / (max(self.full, *ends, *(bar.interval[1] for bar in self.bars if bar.interval)) or 1)


class Cell(NamedTuple):
    text: str
    order: float | None = None  # a number to sort by
    style: str = ""


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    heads: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def is_numeric(self) -> list[bool]:
        return [any(row[column].order is not None for row in self.rows) for column in range(len(self.heads))]


@dataclass(frozen=True)
class Folded:
    """Shown on a click."""

    kind: ClassVar[str] = "folded"
    summary: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Log:
    kind: ClassVar[str] = "log"
    path: str  # relative to the page
    text: str


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]
