"""Scatter and line charts. Places are per cent of the plot, so that text keeps its size on any screen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

_MARGIN = 0.12  # of the range, left free at each end
_MAX_TICKS = 7  # as many as a phone has room for
_LOG_RATIO = 6  # values that span a greater factor get a logarithmic axis
_CROWD = 300  # a series with more points than this shows one for each spot
COLOURS = tuple(f"c{number}" for number in range(8))


class Point(NamedTuple):
    x: float
    y: float
    tip: str = ""
    label: str = ""
    interval: tuple[float, float] | None = None  # of y
    label_below: bool = False


@dataclass(frozen=True)
class Series:
    name: str  # empty: left out of the legend
    points: Sequence[Point]
    colour: str
    marker: str = "dot"  # dot, ring, halo or none
    line: str = ""  # solid, dashed, thin, band or none at all


@dataclass(frozen=True)
class Axis:
    title: str
    unit: float = 1.0  # values are divided by this
    from_zero: bool = False
    counts: bool = False  # whole numbers: ticks stand at the values themselves, where there is room
    linear: bool = False
    is_ratio: bool = False  # logarithmic as soon as counts are, so that proportion is a straight line
    limit: tuple[float, str] | None = None  # what lies above it is shaded


class Scale:
    def __init__(self, axis: Axis, values: Sequence[float]) -> None:
        self._axis = axis
        self._values = sorted({value / axis.unit for value in values})
        shown = [*self._values, *([axis.limit[0] / axis.unit] if axis.limit else [])]
        low, high = min(shown), max(shown)
        ratio = 3 if axis.counts or axis.is_ratio else _LOG_RATIO
        self.is_log = low > 0 and high > ratio * low and not (axis.linear or axis.from_zero)
        low, high = (0.0 if axis.from_zero else self._warp(low)), self._warp(high)
        # Values that hardly differ must not be spread across the plot.
        margin = max(_MARGIN * (high - low), 0.01 * abs(high)) or 1.0
        self._low, self._high = low - (0 if axis.from_zero else margin), high + margin

    @property
    def title(self) -> str:
        return self._axis.title + (", log scale" if self.is_log and not self._axis.counts else "")

    def place(self, value: float) -> float:
        share = (self._warp(value / self._axis.unit) - self._low) / (self._high - self._low)
        return round(100 * share, 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = self._own_ticks() or (self._log_ticks() if self.is_log else self._linear_ticks())
        return [(self.place(value * self._axis.unit), _tick_text(value)) for value in values]

    def _warp(self, value: float) -> float:
        return math.log10(value) if self.is_log else value

    def _own_ticks(self) -> list[float]:
        places = [self.place(value * self._axis.unit) for value in self._values]
        has_room = all(after - before > 9 for before, after in pairwise(places))
        return self._values if self._axis.counts and has_room else []

    def _log_ticks(self) -> list[float]:
        decades = range(math.floor(self._low), math.ceil(self._high) + 1)
        for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
            ticks = [digit * 10.0**decade for decade in decades for digit in digits]
            ticks = [tick for tick in ticks if self._low <= math.log10(tick) <= self._high]
            ticks = [tick for tick in ticks if tick.is_integer() or not self._axis.counts]
            if len(ticks) <= _MAX_TICKS:
                break
        return ticks[:: math.ceil(len(ticks) / _MAX_TICKS) or 1]

    def _linear_ticks(self) -> list[float]:
        least = max((self._high - self._low) / (_MAX_TICKS - 1), 1 if self._axis.counts else 0)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= least)
        return [step * index for index in range(math.ceil(self._low / step), int(self._high // step) + 1)]


def _tick_text(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.5g}"


class Mark(NamedTuple):
    """A point in its place, measured from the top left corner."""

    x: float
    y: float
    tip: str
    interval: tuple[float, ...] | None


class Label(NamedTuple):
    x: float
    y: float
    text: str
    is_below: bool


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    x: Axis
    y: Axis
    series: Sequence[Series]
    is_half: bool = field(default=False, kw_only=True)  # two stand side by side on a wide screen

    @cached_property
    def across(self) -> Scale:
        return Scale(self.x, [point.x for point in self._points()])

    @cached_property
    def up(self) -> Scale:
        return Scale(self.y, [y for point in self._points() for y in (point.y, *(point.interval or ()))])

    def marks(self, series: Series) -> list[Mark]:
        marks = [
            Mark(
                self.across.place(point.x),
                self._down(point.y),
                point.tip,
                point.interval and tuple(map(self._down, point.interval)),
            )
            for point in series.points
        ]
        if len(marks) > _CROWD:
            return list({(round(mark.x), mark.y // 2): mark for mark in marks}.values())
        return marks

    @property
    def labels(self) -> list[Label]:
        return [
            Label(self.across.place(point.x), self._down(point.y), point.label, point.label_below)
            for point in self._points()
            if point.label
        ]

    def _down(self, value: float) -> float:
        return round(100 - self.up.place(value), 2)

    def _points(self) -> Iterator[Point]:
        return (point for series in self.series for point in series.points)


def time_axis(title: str, seconds: float, limit: tuple[float, str] | None = None) -> Axis:
    """In the unit that suits times of about `seconds`."""
    units = ((1e-3, 1e-6, "µs"), (1, 1e-3, "ms"), (600, 1, "s"), (7200, 60, "min"), (math.inf, 3600, "h"))
    size, name = next((size, name) for below, size, name in units if seconds < below)
    return Axis(f"{title} ({name})", size, limit=limit)


def cost_axis(title: str, cost: float, unit: str, limit: tuple[float, str] | None = None) -> Axis:
    if cost < 0.1:
        return Axis(f"{title} ({unit.replace('hours', 'seconds')})", 1 / 3600, limit=limit)
    return Axis(f"{title} ({unit})", limit=limit)
