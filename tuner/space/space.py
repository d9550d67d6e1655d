"""The set of feasible configurations: listed where that is quick, and sampled where it is not."""

import math
import random
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from solvers.declaration import Value
from tuner.space.config import Config, Key, key_of
from tuner.space.knob import Knob

MAX_LISTED = 100_000
_SURVEY_DRAWS = 5_000
_MAX_DRAWS = 50_000
_MAX_REPAIRS = 2_000


@dataclass(frozen=True)
class Refusal:
    reason: str
    knobs: Collection[str] = ()  # those to blame, where that is known


class Rules(Protocol):
    def refusal(self, config: Config) -> Refusal | None: ...

    def nodes(self, config: Config) -> int: ...

    def charged(self, config: Config) -> float:
        """The nodes or cores that a run is billed for."""
        ...


@dataclass(frozen=True)
class Survey:
    """How many configurations are feasible, and what rules out the rest."""

    feasible: int
    ruled_out: Counter[str]
    examples: dict[str, Config]  # one for each reason
    is_exact: bool


class Space:
    def __init__(self, knobs: Sequence[Knob], rules: Rules, rows: Sequence[Config] | None = None) -> None:
        """A conditional knob must follow those that it names. `rows` replaces the product of the values."""
        self.knobs = tuple(knobs)
        self.rules = rules
        self._rows = rows
        self.combinations = math.prod(len(knob.values) for knob in knobs) if rows is None else len(rows)

    @property
    def listed(self) -> list[Config] | None:
        """Every feasible configuration, or None if there are too many to list."""
        return self._listing[0] if self._rows is not None or self.combinations <= MAX_LISTED else None

    @cached_property
    def survey(self) -> Survey:
        if self.listed is not None:
            return self._listing[1]
        rng = random.Random(0)
        draws = [self._draw(rng) for _ in range(_SURVEY_DRAWS)]
        # A draw with inactive knobs stands for fewer configurations than one without.
        sizes = {knob.name: len(knob.values) for knob in self.knobs}
        weighted = ((draw, math.prod(sizes[name] for name in draw)) for draw in draws)
        sums = self._sort_out(weighted)[1]
        ruled_out = Counter({reason: count // _SURVEY_DRAWS for reason, count in sums.ruled_out.items()})
        return Survey(sums.feasible // _SURVEY_DRAWS, ruled_out, sums.examples, is_exact=False)

    def __contains__(self, config: Config) -> bool:
        if self._rows is not None:
            return key_of(config) in self._listed_keys
        return (
            all(config[knob.name] in knob.level_of for knob in self.knobs if knob.name in config)
            and self.activate(config) == config
            and self.rules.refusal(config) is None
        )

    def activate(self, values: Config) -> Config:
        """These values as a configuration: inactive knobs dropped, missing ones at their first value."""
        return self._assign(lambda knob: values.get(knob.name, knob.values[0]))

    def walk(self) -> Iterator[Config]:
        """Every feasible configuration in turn, however many there are."""
        if self.listed is not None:
            return iter(self.listed)
        return (config for config in self._product(0, {}) if self.rules.refusal(config) is None)

    def sample(self, rng: random.Random, tried: Container[Key] = ()) -> Config | None:
        """A random feasible configuration that is not in `tried`, or None if none turns up."""
        if (listed := self.listed) is not None:
            for config in rng.choices(listed, k=20) if listed else ():
                if key_of(config) not in tried:
                    return config
            rest = [config for config in listed if key_of(config) not in tried]
            return rng.choice(rest) if rest else None
        config, repairs = self._draw(rng), 0
        for _ in range(_MAX_DRAWS):
            refusal = self.rules.refusal(config)
            if refusal is None and key_of(config) not in tried:
                return config
            # Redrawing only the knobs to blame meets several tight constraints one at a time.
            repairs = repairs + 1 if refusal and refusal.knobs and repairs < _MAX_REPAIRS else 0
            kept = {
                name: config[name] for name in config if refusal and repairs and name not in refusal.knobs
            }
            config = self._draw(rng, kept)
        return None

    def _draw(self, rng: random.Random, kept: Config | None = None) -> Config:
        return self._assign(
            lambda knob: kept[knob.name] if kept and knob.name in kept else rng.choice(knob.values)
        )

    def _assign(self, choose: Callable[[Knob], Value]) -> Config:
        config: Config = {}
        for knob in self.knobs:
            if _is_active(knob, config):
                config[knob.name] = choose(knob)
        return config

    def _product(self, position: int, config: Config) -> Iterator[Config]:
        if position == len(self.knobs):
            yield config
        elif _is_active(knob := self.knobs[position], config):
            for value in knob.values:
                yield from self._product(position + 1, config | {knob.name: value})
        else:
            yield from self._product(position + 1, config)

    @cached_property
    def _listing(self) -> tuple[list[Config], Survey]:
        configs = self._product(0, {}) if self._rows is None else self._rows
        return self._sort_out((config, 1) for config in configs)

    @cached_property
    def _listed_keys(self) -> set[Key]:
        return set(map(key_of, self._listing[0]))

    def _sort_out(self, weighted: Iterator[tuple[Config, int]]) -> tuple[list[Config], Survey]:
        feasible, count = [], 0
        ruled_out: Counter[str] = Counter()
        examples: dict[str, Config] = {}
        for config, weight in weighted:
            if refusal := self.rules.refusal(config):
                ruled_out[refusal.reason] += weight
                examples.setdefault(refusal.reason, config)
            else:
                feasible.append(config)
                count += weight
        return feasible, Survey(count, ruled_out, examples, is_exact=True)


def _is_active(knob: Knob, config: Config) -> bool:
    try:
        return knob.when is None or bool(knob.when(config))
    except (KeyError, ArithmeticError):  # it depends on a knob that is itself inactive
        return False
