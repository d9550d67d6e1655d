"""The base of every strategy: an Optuna sampler that proposes whole, feasible, untried configurations."""

import random
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from solvers.declaration import Regions
from tuner.analysis.history import History
from tuner.campaign.search import SearchSpec
from tuner.execute.protocol import Request
from tuner.search.budget import Budget
from tuner.search.knowledge import Knowledge
from tuner.search.pruner import Bar
from tuner.space.config import Config, Key
from tuner.space.space import Space

EXHAUSTED = "every feasible configuration has been tried"


class Finished(Exception):
    """The strategy has nothing more to try. The message says why."""


class Waiting(Exception):
    """The strategy's next choice depends on a run that is still in flight."""


class Proposal(NamedTuple):
    config: Config
    note: str = ""  # why, in plain words
    bar: Bar | None = None  # with none, the run is never stopped early


@dataclass(kw_only=True)
class Context:
    """All that a strategy may know."""

    space: Space
    history: History
    spec: SearchSpec
    knowledge: Knowledge
    budget: Budget
    tried: set[Key]  # measured, or in flight
    in_flight: dict[Key, Request] = field(default_factory=dict)
    regions: Regions | None = None
    defaults: Config = field(default_factory=dict)
    held: float = 0.0  # as Backend.held
    earlier: History | None = None  # another campaign's runs, in this one's knobs
    earlier_leaders: list[Config] = field(default_factory=list)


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
    is_thrifty = False  # whether finalists leave the race as soon as they have lost it

    def __init__(self, context: Context) -> None:
        self.context = context
        self.space = context.space
        self._distributions = distributions(context.space)
        self.proposal = Proposal({})  # the latest, of which Optuna is told the levels

    @abstractmethod
    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        """A feasible configuration that is not in `context.tried`. Raises Finished or Waiting."""

    def finalists(self) -> list[Key]:
        """The most promising first, if it knows better than their measured times."""
        return []

    def random_untried(self) -> Config:
        # Seeded by the count of runs, so that a resumed campaign goes on as it would have.
        rng = random.Random(f"{self.context.spec.seed}/{len(self.context.tried)}")
        config = self.space.sample(rng, self.context.tried)
        if config is None:
            raise Finished(EXHAUSTED)
        return config

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self.proposal = self.propose(study, trial)
        return encode(self.space, self.proposal.config)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        raise AssertionError(f"{param_name} is not a knob: whole configurations are proposed at once")
