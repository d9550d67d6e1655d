"""The strategies that need no model of their own: grid, random and Optuna's TPE."""

import math
import warnings
from functools import cached_property

import numpy as np
from optuna import Study
from optuna.exceptions import ExperimentalWarning
from optuna.samplers import TPESampler
from optuna.trial import FrozenTrial, TrialState

from tuner.search.sampler import EXHAUSTED, Context, Finished, Proposal, Strategy, decode, encode
from tuner.space.config import Config, key_of


class Grid(Strategy):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ahead = self.space.walk()

    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        # The second pass picks up those whose runs were inconclusive.
        for _ in range(2):
            for config in self._ahead:
                if key_of(config) not in self.context.tried:
                    return Proposal(config)
            self._ahead = self.space.walk()
        raise Finished(EXHAUSTED)


class Random(Strategy):
    default_runs = 50

    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        return Proposal(self.random_untried())


class Tpe(Strategy):
    """TPE knows nothing of constraints or repeats, so its choice moves to the nearest that is untried."""

    default_runs = 50
    _RANDOM_RUNS = 6

    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        tried = self.context.tried
        # TPE takes its best trial for a good one, and would search round a failure if it had nothing else.
        completed = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        is_lost = all(each.value == math.inf for each in completed)
        if is_lost or len(self.context.history.by_config) < self._RANDOM_RUNS:
            return Proposal(self.random_untried())
        seed = (self.context.spec.seed * 1_000_003 + len(tried)) % 2**32
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):  # from Optuna 4
            sampler = TPESampler(seed=seed, n_startup_trials=0, multivariate=True, constant_liar=False)
        varied = {name: each for name, each in self._distributions.items() if not each.single()}
        wanted = decode(self.space, sampler.sample_relative(study, trial, varied))
        if key_of(wanted) not in tried and wanted in self.space:
            return Proposal(wanted)
        return Proposal(self._nearest_untried(wanted, np.random.default_rng(seed)))

    def _nearest_untried(self, wanted: Config, rng: np.random.Generator) -> Config:
        knobs, listed = self.space.knobs, self.space.listed
        target = np.array(list(encode(self.space, wanted).values()))
        sizes = np.array([len(knob.levels) for knob in knobs])
        if listed is None:
            redrawn = rng.random((500, len(knobs))) < rng.random((500, 1))
            levels = np.where(redrawn, rng.integers(sizes, size=redrawn.shape), target)
        else:
            levels = self._listed_levels
        gaps = np.where([knob.is_numeric for knob in knobs], abs(levels - target) / sizes, levels != target)
        for row in np.argsort(gaps.sum(axis=1) + 1e-6 * rng.random(len(levels))):
            named = dict(zip(self._distributions, levels[row].tolist(), strict=True))
            config = decode(self.space, named) if listed is None else listed[row]
            if key_of(config) not in self.context.tried and config in self.space:
                return config
        return self.random_untried()

    @cached_property
    def _listed_levels(self) -> np.ndarray:
        return np.array([list(encode(self.space, config).values()) for config in self.space.listed or ()])
