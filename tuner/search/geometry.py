"""Configurations as numbers, for the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tuner.search.process import Axis, Points
from tuner.space.config import Config
from tuner.space.knob import Knob
from tuner.space.space import Space

_INNER_KNOBS = ("inner_ranks", "inner_nodes")
TOTALS = ("nodes", "ranks")  # they follow from the sizes of the two regions
_SIZE_KNOBS = (*TOTALS, "pes_per_sector", *_INNER_KNOBS)
_FEW_VALUES = 16
_SMALLEST_ALIGNED = 16
_INACTIVE = -0.5


def inner_knob(space: Space) -> str | None:
    """The knob that sizes the inner region of a two-region code; None for any other code."""
    names = {knob.name for knob in space.knobs if knob.is_numeric and knob.levels[0] > 0}  # type: ignore[operator]
    return next((name for name in _INNER_KNOBS if name in names), None)


def count_of(config: Config, *names: str) -> float:
    """The first of these knobs that holds a positive number, or 1."""
    for name in names:
        value = config.get(name)
        if isinstance(value, int | float) and value > 0:
            return value
    return 1


@dataclass(frozen=True)
class Placed:
    configs: Sequence[Config]
    points: Points
    charged: np.ndarray
    # By configuration and region: the logarithms of the cores that share the work, and of the ranks.
    sizes: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Placed":
        configs = [self.configs[row] for row in rows.tolist()]
        return Placed(configs, self.points[rows], self.charged[rows], self.sizes[rows])


class Geometry:
    def __init__(self, space: Space) -> None:
        self._space, self._inner = space, inner_knob(space)
        self.has_regions = self._inner is not None
        # A knob with one value still tells configurations apart where it can be inactive.
        self._knobs = [knob for knob in space.knobs if len(knob.levels) > 1 or knob.when] or space.knobs[:1]
        self._aligned = [knob.name for knob in self._knobs if _mixes_powers_of_two(knob)]
        self.axes = [*map(_axis, self._knobs), *(Axis(is_ordered=False) for _ in self._aligned)]
        # The gap between adjacent values, for the axes of the knobs themselves, which come first.
        self.steps = np.array(
            [1.01 / max(len(knob.levels) - 1, 1) if knob.is_numeric else np.inf for knob in self._knobs]
        )
        self._positions = [
            dict(zip(knob.levels, _positions(knob).tolist(), strict=True)) for knob in self._knobs
        ]

    def place(self, configs: Sequence[Config], charged: Sequence[float] | None = None) -> Placed:
        columns = []
        for knob, known in zip(self._knobs, self._positions, strict=True):
            values = [config.get(knob.name) for config in configs]
            columns.append([known[value] if value in known else _between(knob, value) for value in values])
        columns += [[_is_power_of_two(config.get(name)) for config in configs] for name in self._aligned]
        if charged is None:
            charged = [self._space.rules.charged(config) for config in configs]
        sizes = np.log(np.array([self._sizes(config) for config in configs], float))
        return Placed(configs, Points(np.array(columns, float).T), np.array(charged, float), sizes)

    def _sizes(self, config: Config) -> list[tuple[float, float]]:
        if self._inner:
            inner, outer = count_of(config, self._inner), count_of(config, "pes_per_sector")
            if "ranks" in config and self._inner == "inner_ranks":
                outer = max(1, count_of(config, "ranks") - inner)
            else:
                outer *= count_of(config, "sectors")
            return [
                (inner * count_of(config, "inner_threads", "threads"), inner),
                (outer * count_of(config, "outer_threads", "threads"), outer),
            ]
        threads, nodes = count_of(config, "threads"), count_of(config, "nodes")
        if "ranks" in config:
            ranks = count_of(config, "ranks")
        elif "nodes" in config and "ranks_per_node" not in config:
            ranks = nodes / threads  # the nodes are filled
        else:
            ranks = nodes * count_of(config, "ranks_per_node")
        return [(ranks * threads, ranks)]


def _axis(knob: Knob) -> Axis:
    if not knob.is_numeric:
        return Axis(is_ordered=False)
    roughness = 0.5 * min(1.0, _FEW_VALUES / len(knob.levels)) ** 2
    return Axis(True, roughness / 2, is_size=True) if knob.name in _SIZE_KNOBS else Axis(True, roughness)


def _is_power_of_two(value: object) -> bool:
    return type(value) is int and value > 0 and value.bit_count() == 1


def _mixes_powers_of_two(knob: Knob) -> bool:
    """Hardware treats 64 more like 128 than like 80, so such a knob gets a second axis."""
    large = [value for value in knob.levels if type(value) is int and value >= _SMALLEST_ALIGNED]
    return knob.name not in _SIZE_KNOBS and 2 < sum(map(_is_power_of_two, large)) < len(large)


def _positions(knob: Knob) -> np.ndarray:
    if not knob.is_numeric or len(knob.levels) == 1:
        return np.arange(len(knob.levels), dtype=float)
    values = np.array(knob.levels, float)
    if knob.name in _SIZE_KNOBS and values[0] > 0:
        return np.log(values / values[0]) / np.log(values[-1] / values[0])
    return np.linspace(0, 1, len(values))


def _between(knob: Knob, value: object) -> float:
    """A baseline, or an earlier campaign, may have a value that the knob does not list."""
    if knob.is_numeric and isinstance(value, int | float):
        return float(np.interp(value, np.array(knob.levels, float), _positions(knob)))
    return _INACTIVE
