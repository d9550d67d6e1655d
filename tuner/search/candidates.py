"""The configurations among which a trial is chosen: all of them, or, in a vast space, a fresh few hundred."""

import random
from collections.abc import Collection, Sequence

import numpy as np

from tuner.search.geometry import Geometry, Placed
from tuner.space.config import Config, Key, key_of
from tuner.space.knob import Knob
from tuner.space.space import Space

_SPREAD = 200  # drawn once from the whole space
_NEAR = 600  # drawn for each choice around the leaders


class Candidates:
    def __init__(self, space: Space, geometry: Geometry, seed: int) -> None:
        self._space, self._geometry = space, geometry
        configs = space.listed
        if configs is None:
            rng = random.Random(seed)
            drawn = (space.sample(rng) or space.sample(random.Random(0)) or {} for _ in range(_SPREAD))
            configs = list({key_of(config): config for config in drawn}.values())
        self.sample = geometry.place(configs)
        self._row_of = {key_of(config): row for row, config in enumerate(configs)}

    def offer(
        self, leaders: Sequence[Config], closed: Collection[Key], rng: random.Random
    ) -> tuple[Placed, np.ndarray]:
        """Candidates, and which of them are open."""
        if self._space.listed is not None:
            is_open = np.ones(len(self._row_of), bool)
            is_open[[self._row_of[key] for key in closed if key in self._row_of]] = False
            return self.sample, is_open
        found = dict(zip(self._row_of, self.sample.configs, strict=True))
        for _ in range(_NEAR):
            parents = [leaders[int(len(leaders) * rng.random() ** 3)]] if leaders else self.sample.configs
            config = self._vary(rng.choice(parents), rng)
            if (key := key_of(config)) not in found and config in self._space:
                found[key] = config
        return self._geometry.place(list(found.values())), np.array([key not in closed for key in found])

    def _vary(self, config: Config, rng: random.Random) -> Config:
        knobs = self._space.knobs
        changed = rng.sample(knobs, min(len(knobs), 1 + int(rng.expovariate(0.7))))
        return self._space.activate(config | {knob.name: _move(knob, config, rng) for knob in changed})


def _move(knob: Knob, config: Config, rng: random.Random) -> int | float | str:
    level, count = knob.level_of.get(config.get(knob.name, "")), len(knob.levels)
    if level is None or not knob.is_numeric:
        return rng.choice(knob.levels)
    # Strides of every length are alike likely, so a long range is both crossed and refined.
    stride = round(count ** rng.random()) * rng.choice((-1, 1))
    return knob.levels[min(max(level + stride, 0), count - 1)]
