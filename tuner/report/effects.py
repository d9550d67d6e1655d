"""How much each knob mattered: a fit of the objective as a product of one factor for each knob.

A search tries few of the combinations, and not at random, so a plain average over a knob's values would
credit it with the work of the knobs that it was tried with.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner.report.evidence import varying_knobs
from tuner.space.config import Config, spell

_MAX_LEVELS = 8  # a numeric knob with more values is cut into ranges
_CONFIGS_PER_RANGE = 4
_SWEEPS = 200
_SHRINK = 0.02  # in configurations; makes knobs that only ever moved together share their effect


@dataclass(frozen=True)
class Effect:
    knob: str
    factor: float  # between its worst value and its best
    best: str
    worst: str


def knob_effects(configs: list[Config], objectives: list[float]) -> tuple[list[Effect], float | None]:
    """Largest first, and the share of the variance explained (None if too few were measured to tell)."""
    levels = {name: _levels([config.get(name) for config in configs]) for name in varying_knobs(configs)}
    logs = np.log(objectives)
    rest = logs - logs.mean()
    terms = {name: np.zeros(len(labels)) for name, (_, labels) in levels.items()}
    for _ in range(_SWEEPS):
        before = rest.copy()
        for name, (index, _labels) in levels.items():
            rest += terms[name][index]
            terms[name] = np.bincount(index, rest) / (np.bincount(index) + _SHRINK)
            rest -= terms[name][index]
        if np.abs(rest - before).max() < 1e-6:
            break
    effects = [
        Effect(
            name, float(np.exp(np.ptp(term))), levels[name][1][term.argmin()], levels[name][1][term.argmax()]
        )
        for name, term in terms.items()
    ]
    freedom = len(configs) - 1 - sum(len(term) - 1 for term in terms.values())
    explained = None
    if freedom >= 2 and logs.var() > 0:
        explained = max(0.0, float(1 - (rest @ rest / freedom) / logs.var(ddof=1)))
    return sorted(effects, key=lambda effect: -effect.factor), explained


def _levels(values: list[Any]) -> tuple[np.ndarray, list[str]]:
    """Each value's level, and the levels' names."""
    names = {value: "unset" if value is None else spell(value) for value in values}
    numbers = sorted(value for value in names if type(value) in (int, float))
    if len(numbers) > _MAX_LEVELS:
        count = min(_MAX_LEVELS, max(2, len(values) // _CONFIGS_PER_RANGE))
        for part in np.array_split(np.arange(len(numbers)), count):
            low, high = numbers[part[0]], numbers[part[-1]]
            label = f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
            names.update((numbers[place], label) for place in part)
    order = {label: place for place, label in enumerate(dict.fromkeys(names.values()))}
    return np.array([order[names[value]] for value in values]), list(order)
