"""Drives the product's search in memory, with no results folder, for the benchmarks and the tests."""

import math
from dataclasses import replace
from statistics import median

from tuner.analysis.history import History
from tuner.analysis.production import forecast
from tuner.analysis.ranking import Ranking
from tuner.campaign.search import BudgetSpec, SearchSpec
from tuner.plan import make_plan
from tuner.replay.executor import ReplayExecutor
from tuner.replay.table import Measurement
from tuner.search.study import Search
from tuner.space.config import key_of
from tuner.space.knob import Knob
from tuner.space.space import Refusal, Space
from tuner.store.records import Settings


class _Playable:
    regions = earlier = None

    def search(self, seed=0, strategy="auto", budget=None, repeats=3, runs=(), **options):
        return Search(
            self.space,
            History(self.settings, runs),
            SearchSpec(strategy=strategy, seed=seed, repeats=repeats),
            BudgetSpec(**(budget or {})),
            **{"regions": self.regions, "earlier": self.earlier, **options},
        )

    def play(self, seed=0, *arguments, amend=replace, **options):
        """The search, run to its end."""
        search = self.search(seed, *arguments, **options)
        for _ in runs_of(search, self.executor(seed, search.history.runs), amend):
            pass
        return search


class Formula(_Playable):
    """Every combination of the knobs' values, timed by a function that gives seconds or a Measurement."""

    def __init__(self, knobs, function, is_feasible=bool, rows=None, **settings):
        self._function, self._is_feasible = function, is_feasible
        self.space = Space([Knob(name, tuple(values)) for name, values in knobs.items()], self, rows)
        self.settings = Settings(name="formula", knobs=list(knobs), **settings)

    def refusal(self, config):
        return None if self._is_feasible(config) else Refusal("infeasible")

    def nodes(self, config):
        return config.get("nodes", 1)

    charged = nodes

    def executor(self, seed=0, runs=()):
        def measure(config):
            given = self._function(config)
            return given if isinstance(given, Measurement) else Measurement(given)

        return ReplayExecutor(measure, self, time_to_fail=1.0, earlier=runs)


class Replay(_Playable):
    """A table and a campaign's other keys, read once and searched many times."""

    def __init__(self, table, workload=None, **keys):
        plan = make_plan({"workload": {"replay": table, **(workload or {})}, **keys})
        self.space, self.settings = plan.backend.space, plan.settings({}, [])
        self.regions, self.earlier, self._table = plan.backend.regions, plan.earlier, plan.backend.table
        self.measurements = self._table.measurements

    def executor(self, seed=0, runs=()):
        measure = self._table.player(seed, runs)
        return ReplayExecutor(measure, self.space.rules, time_to_fail=self._table.best_time, earlier=runs)

    def truth(self):
        """Each configuration's production cost, by the median of its rows; infinite beyond the limits."""
        costs = {}
        for config in self.space.listed:
            rows = [row for row in self.measurements[key_of(config)] if row.seconds]
            costs[key_of(config)] = math.inf
            if rows:
                seconds, startup = median(row.seconds for row in rows), median(row.startup for row in rows)
                expected = forecast(self.settings, seconds, startup, self.space.rules.charged(config))
                if expected.walltime <= (self.settings.max_walltime or math.inf):
                    costs[key_of(config)] = expected.cost
        return costs


def runs_of(search, executor, amend=replace):
    """Each run as it ends. `amend` may add to it what a table cannot hold."""
    while request := search.ask(len(search.history.runs) + 1):
        executor.start(request)
        yield search.tell(amend(executor.wait()[0]))


def recommended(search):
    return Ranking(search.history, search.favoured()).winner


def regret(search, truth):
    """How much more the recommendation truly costs than the best, as a share."""
    winner = recommended(search)
    return truth[winner.key] / min(truth.values()) - 1 if winner else math.inf
