"""The base of every strategy: an Optuna sampler that proposes whole, feasible, untried configurations."""

import random
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from tuner.analysis.history import History
from tuner.campaign.search import SearchSpec
from tuner.space.config import Config, Key
from tuner.space.space import Space


class Finished(Exception):
    """The strategy has nothing more to try. The message says why."""


@dataclass
class Context:
    """All that a strategy may know."""

    space: Space
    history: History
    spec: SearchSpec
    tried: set[Key] = field(default_factory=set)  # measured, or in flight


def distributions(space: Space) -> dict[str, BaseDistribution]:
    """Optuna sees each knob's level: ordered for numbers, unordered for words."""
    return {
        knob.name: IntDistribution(0, len(knob.levels) - 1)
        if knob.is_numeric
        else CategoricalDistribution(range(len(knob.levels)))
        for knob in space.knobs
    }


def encode(space: Space, config: Config) -> dict[str, int]:
    """An inactive knob, or a baseline value that the knob does not list, stands at level 0."""
    return {knob.name: knob.level_of.get(config.get(knob.name, knob.levels[0]), 0) for knob in space.knobs}


def decode(space: Space, levels: Mapping[str, Any]) -> Config:
    return space.activate({knob.name: knob.levels[levels.get(knob.name, 0)] for knob in space.knobs})


class Strategy(BaseSampler):
    default_runs: int | None = None  # for one that never stops by itself, in a campaign with no budget

    def __init__(self, context: Context) -> None:
        self.context = context
        self.space = context.space
        self._distributions = distributions(context.space)

    @abstractmethod
    def propose(self, study: Study, trial: FrozenTrial) -> Config:
        """A feasible configuration that is not in `context.tried`. Raises Finished."""

    def random_untried(self) -> Config:
        # Seeded by the count of runs, so that a resumed campaign goes on as it would have.
        rng = random.Random(f"{self.context.spec.seed}/{len(self.context.tried)}")
        config = self.space.sample(rng, self.context.tried)
        if config is None:
            raise Finished("every feasible configuration has been tried")
        return config

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return encode(self.space, self.propose(study, trial))

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        raise AssertionError(f"{param_name} is not a knob: whole configurations are proposed at once")
