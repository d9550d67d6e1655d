"""Drives an Optuna study by ask and tell: the baseline, then the strategy, then the leaders' reruns."""

import math
from dataclasses import replace

import optuna
from optuna.trial import Trial, TrialState

from tuner.analysis.history import History
from tuner.analysis.ranking import assess
from tuner.campaign.search import BudgetSpec, SearchSpec
from tuner.execute.protocol import Request
from tuner.search.budget import Budget
from tuner.search.race import FINALISTS, next_rerun
from tuner.search.sampler import Context, Finished, Strategy, decode, distributions, encode
from tuner.search.simple import Grid, Random, Tpe
from tuner.space.config import Config, key_of
from tuner.space.space import Space
from tuner.store.records import Run

_STRATEGIES: dict[str, type[Strategy]] = {"grid": Grid, "random": Random, "tpe": Tpe}
_SWEPT_BY_AUTO = 24

optuna.logging.set_verbosity(optuna.logging.WARNING)


class Search:
    """Its state is the history alone, so resuming a campaign needs nothing but the run log."""

    def __init__(self, space: Space, history: History, spec: SearchSpec, budget: BudgetSpec) -> None:
        self.history = history
        self.in_flight: dict[int, Request] = {}
        self.reason = ""  # why the search ended
        self._space, self._spec = space, spec
        self._context = Context(space, history, spec, set(history.by_config))
        automatic = Grid if space.survey.is_exact and space.survey.feasible <= _SWEPT_BY_AUTO else Tpe
        self._strategy = _STRATEGIES.get(spec.strategy, automatic)(self._context)
        if budget == BudgetSpec():
            budget = BudgetSpec(runs=self._strategy.default_runs)
        self._budget = Budget(budget, history, space, reruns=spec.repeats * (FINALISTS + 1))
        self._distributions = distributions(space)
        self._trials: dict[int, Trial] = {}
        self._rebuild_study()

    def ask(self, run: int) -> Request | None:
        """The next run, to be numbered `run`. None: wait for those in flight, or, with none, stop."""
        choice = self._choose(run)
        if choice is None:
            return None
        charged = self._space.rules.charged(choice.config)
        affordable = self._budget.affordable_seconds(charged, self.in_flight.values())
        known = self.history.by_config.get(key_of(choice.config))
        if affordable is not None and affordable <= (min(each.elapsed for each in known) if known else 0):
            self._drop_trial(run)
            return None
        request = replace(choice, affordable=affordable)
        self.expect(request)
        return request

    def expect(self, request: Request) -> None:
        self.in_flight[request.run] = request
        self._context.tried.add(key_of(request.config))

    def tell(self, run: Run) -> Run:
        """Returns the run with its verdict."""
        self.in_flight.pop(run.run, None)
        revision = self.history.revision
        run = self.history.add(run)
        if key_of(run.config) not in self.history.by_config:
            self._context.tried.discard(key_of(run.config))
        if self.history.revision != revision:
            self._rebuild_study()
        elif run.inconclusive:
            self._drop_trial(run.run)
        elif trial := self._trials.pop(run.run, None):
            self._study.tell(trial, self._value(run))
        else:
            self._add_trial(run)
        return run

    def _choose(self, run: int) -> Request | None:
        in_flight = self.in_flight.values()
        if spent := self._budget.why_spent(in_flight, hold_back=False):
            self.reason = self.reason or spent
            return None
        baseline = self.history.settings.baseline
        if baseline is not None and key_of(baseline) not in self._context.tried:
            return Request(run=run, phase="baseline", config=baseline)
        # Nothing is held back for reruns until there is something to rerun.
        has_leader = any(each.status == "ok" for each in self.history.runs)
        try:
            if spent := self._budget.why_spent(in_flight, hold_back=has_leader):
                raise Finished(spent)
            return Request(run=run, phase="search", config=self._ask_study(run))
        except Finished as finished:
            self._drop_trial(run)
            is_swept = self._space.listed is not None and self._context.tried.issuperset(
                map(key_of, self._space.listed)
            )
            self.reason = "every feasible configuration has been tried" if is_swept else str(finished)
        if any(request.phase != "confirm" for request in in_flight):
            return None
        config = next_rerun(
            self.history, self._spec.repeats, {key_of(request.config) for request in in_flight}
        )
        return None if config is None else Request(run=run, phase="confirm", config=config)

    def _ask_study(self, run: int) -> Config:
        trial = self._trials[run] = self._study.ask()
        levels = trial.relative_params
        for name, distribution in self._distributions.items():
            if isinstance(distribution, optuna.distributions.IntDistribution):
                trial.suggest_int(name, distribution.low, distribution.high)
            else:
                assert isinstance(distribution, optuna.distributions.CategoricalDistribution)
                trial.suggest_categorical(name, distribution.choices)
        return decode(self._space, levels)

    def _drop_trial(self, run: int) -> None:
        if trial := self._trials.pop(run, None):
            self._study.tell(trial, state=TrialState.FAIL)

    def _rebuild_study(self) -> None:
        self._study = optuna.create_study(sampler=self._strategy, direction="minimize")
        self._trials.clear()
        for run in self.history.runs:
            if not run.inconclusive:
                self._add_trial(run)

    def _add_trial(self, run: Run) -> None:
        levels = encode(self._space, run.config)
        if decode(self._space, levels) == run.config:
            trial = optuna.trial.create_trial(
                params=levels, distributions=self._distributions, value=self._value(run)
            )
            self._study.add_trial(trial)

    def _value(self, run: Run) -> float:
        """Optuna ignores a failed trial, so a failure is told as the worst of values, to steer it away."""
        standing = assess(self.history.settings, [run])
        return standing.objective if standing.is_eligible else math.inf
