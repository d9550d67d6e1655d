"""How much each knob mattered: a fit of the objective as a product of one factor for each knob.

A search tries few of the combinations, and not at random, so a plain average over a knob's values would
credit it with the work of the knobs that it was tried with.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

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


class _Levels(NamedTuple):
    active: np.ndarray  # the configurations that have the knob
    level: np.ndarray  # in each of those
    names: list[str]


def knob_effects(configs: list[Config], objectives: list[float]) -> tuple[list[Effect], float | None]:
    """Largest first, and the share of the variance explained (None if too few were measured to tell)."""
    everywhere = {name: [config.get(name) for config in configs] for name in varying_knobs(configs)}
    levels = {name: found for name, values in everywhere.items() if len((found := _levels(values)).names) > 1}
    logs = np.log(objectives)
    rest = logs - logs.mean()
    terms = {name: np.zeros(len(each.names)) for name, each in levels.items()}
    for _ in range(_SWEEPS):
        before = rest.copy()
        for name, (active, index, _names) in levels.items():
            own = rest[active] + terms[name][index]
            # What sets the configurations that have a knob apart from the rest is the work of its parent.
            terms[name] = np.bincount(index, own - own.mean()) / (np.bincount(index) + _SHRINK)
            rest[active] = own - terms[name][index]
        rest -= rest.mean()
        if np.abs(rest - before).max() < 1e-6:
            break
    effects = [
        Effect(
            name,
            float(np.exp(np.ptp(term))),
            *(levels[name].names[at] for at in (term.argmin(), term.argmax())),
        )
        for name, term in terms.items()
    ]
    freedom = len(configs) - 1 - sum(len(term) - 1 for term in terms.values())
    explained = None
    if freedom >= 2 and logs.var() > 0:
        explained = max(0.0, float(1 - (rest @ rest / freedom) / logs.var(ddof=1)))
    return sorted(effects, key=lambda effect: -effect.factor), explained


def _levels(everywhere: list[Any]) -> _Levels:
    values = [value for value in everywhere if value is not None]
    names = {value: spell(value) for value in dict.fromkeys(values)}
    numbers = sorted(value for value in names if type(value) in (int, float))
    if len(numbers) > _MAX_LEVELS:
        count = min(_MAX_LEVELS, max(2, len(values) // _CONFIGS_PER_RANGE))
        for part in np.array_split(np.arange(len(numbers)), count):
            low, high = numbers[part[0]], numbers[part[-1]]
            label = f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
            names.update((numbers[place], label) for place in part)
    order = {label: place for place, label in enumerate(dict.fromkeys(names.values()))}
    active = np.flatnonzero([value is not None for value in everywhere])
    return _Levels(active, np.array([order[names[value]] for value in values]), list(order))
