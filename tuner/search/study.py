"""Drives an Optuna study by ask and tell: the baseline, then the strategy, then the leaders' reruns."""

import math
from dataclasses import replace

import optuna
from optuna.distributions import IntDistribution
from optuna.trial import Trial, TrialState

from solvers.declaration import Regions
from tuner.analysis.history import History
from tuner.analysis.ranking import assess
from tuner.campaign.search import BudgetSpec, SearchSpec
from tuner.execute.outcome import OUT_OF_BUDGET
from tuner.execute.protocol import Request
from tuner.search.auto import Auto
from tuner.search.budget import Budget
from tuner.search.earlier import leaders_of
from tuner.search.knowledge import Knowledge
from tuner.search.pruner import Pruner
from tuner.search.race import FINALISTS, Race
from tuner.search.rmt import Rmt
from tuner.search.sampler import (
    EXHAUSTED,
    Context,
    Finished,
    Strategy,
    Waiting,
    decode,
    distributions,
    encode,
)
from tuner.search.simple import Grid, Random, Tpe
from tuner.space.config import Config, key_of
from tuner.space.space import Space
from tuner.store.records import Run

_STRATEGIES: dict[str, type[Strategy]] = {
    "auto": Auto,
    "rmt": Rmt,
    "tpe": Tpe,
    "grid": Grid,
    "random": Random,
}


def _new_study(strategy: Strategy, pruner: Pruner) -> optuna.Study:
    """Unannounced. The verbosity is the whole process's, and a caller may have studies of its own."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        return optuna.create_study(sampler=strategy, pruner=pruner, direction="minimize")
    finally:
        optuna.logging.set_verbosity(verbosity)


class Search:
    """Its state is the history alone, so resuming a campaign needs nothing but the run log."""

    def __init__(
        self,
        space: Space,
        history: History,
        spec: SearchSpec,
        budget: BudgetSpec,
        *,
        regions: Regions | None = None,
        defaults: Config | None = None,
        held: float = 0.0,
        slots: int = 1,
        grace: float = 0.0,
        warmup: int | None = None,
        earlier: History | None = None,
    ) -> None:
        self.history = history
        self.in_flight: dict[int, Request] = {}
        self.reason = ""  # why the search ended
        self._space, self._spec = space, spec
        strategy = _STRATEGIES[spec.strategy]
        if budget == BudgetSpec():
            budget = BudgetSpec(runs=strategy.default_runs)
        reruns = spec.repeats * (FINALISTS - 1 if strategy.is_thrifty else FINALISTS + 1)
        self._budget = Budget(budget, history, space, reruns=reruns, held=held, slots=slots)
        self._knowledge = Knowledge(history)
        self._context = Context(
            space=space,
            history=history,
            spec=spec,
            knowledge=self._knowledge,
            budget=self._budget,
            tried=set(history.by_config),
            regions=regions,
            defaults=defaults or {},
            held=held,
            earlier=earlier,
            earlier_leaders=leaders_of(earlier, space, defaults or {}) if earlier else [],
        )
        self._strategy, self._pruner = strategy(self._context), Pruner(self._knowledge, grace, warmup)
        self._distributions = distributions(space)
        self._trials: dict[int, Trial] = {}
        self._study: optuna.Study | None = None

    @property
    def study(self) -> optuna.Study:
        """Built from the history when first needed, and again whenever verdicts change."""
        if self._study is None:
            self._study = _new_study(self._strategy, self._pruner)
            for run in self.history.runs:
                if not run.inconclusive:
                    self._add_trial(run)
        return self._study

    def favoured(self) -> list[Config]:
        """The leaders as the strategy's model ranks them; empty without one."""
        return [self.history.by_config[key][0].config for key in self._strategy.finalists()]

    def ask(self, run: int) -> Request | None:
        """The next run, to be numbered `run`. None: wait for those in flight, or, with none, stop."""
        if (leader := self._knowledge.leader) and leader.is_eligible:
            is_owed = self._knowledge.standings[leader.key] is not leader
            self._budget.expect_reruns_like(leader.runs[-1], self.history.trial_steps, is_owed=is_owed)
        try:
            request: Request | None = self._explore(run)
        except Waiting:
            self._drop_trial(run)
            return None
        except Finished as finished:
            self._drop_trial(run)
            self.reason = EXHAUSTED if self._is_swept and self._spec.strategy != "rmt" else str(finished)
            request = self._confirm(run)
        if request:
            self.expect(request)
        return request

    def expect(self, request: Request) -> None:
        self.in_flight[request.run] = self._context.in_flight[key_of(request.config)] = request
        self._context.tried.add(key_of(request.config))

    def tell(self, run: Run) -> Run:
        """Returns the run with its verdict."""
        key, revision = key_of(run.config), self.history.revision
        self.in_flight.pop(run.run, None)
        self._context.in_flight.pop(key, None)
        run = self.history.add(run)
        if key not in self.history.by_config:
            self._context.tried.discard(key)
        if self.history.revision != revision:
            self._study = None
            self._trials.clear()
        elif run.inconclusive:
            self._drop_trial(run.run)
        elif trial := self._trials.pop(run.run, None):
            if run.status == "stopped":
                self.study.tell(trial, state=TrialState.PRUNED)
            else:
                self.study.tell(trial, self._value(run))
        elif self._study:
            self._add_trial(run)
        return run

    def _explore(self, run: int) -> Request:
        context, in_flight = self._context, self.in_flight.values()
        baseline = self.history.settings.baseline
        is_baseline_due = baseline is not None and key_of(baseline) not in context.tried
        if spent := self._budget.why_spent(in_flight, hold_back=not is_baseline_due):
            raise Finished(spent)
        if baseline is not None and is_baseline_due:
            request = Request(run=run, phase="baseline", config=baseline)
        elif config := next(
            (each for each in context.earlier_leaders if key_of(each) not in context.tried), None
        ):
            request = Request(run=run, phase="search", config=config, note="it led in the earlier campaign")
        else:
            request = self._ask_study(run)
        if funded := self._fund(request):
            return funded
        if in_flight:
            raise Waiting
        raise Finished("what is left of the budget would not pay for another trial")

    def _ask_study(self, run: int) -> Request:
        trial = self._trials[run] = self.study.ask()
        for name, distribution in self._distributions.items():
            if isinstance(distribution, IntDistribution):
                trial.suggest_int(name, distribution.low, distribution.high)
            else:
                trial.suggest_categorical(name, distribution.choices)  # type: ignore[attr-defined]
        if all(each.single() for each in self._distributions.values()):  # so no suggestion asked the sampler
            self._strategy.sample_relative(self.study, self.study.trials[trial.number], self._distributions)
        config, note, bar = self._strategy.proposal
        request = Request(run=run, phase="search", config=config, note=note)
        if bar is None:
            return request
        charged = self._space.rules.charged(config)
        return replace(
            request,
            stop_after=self._pruner.stop_after(charged, bar),
            watch=self._pruner.watch(trial, charged, bar),
        )

    def _confirm(self, run: int) -> Request | None:
        in_flight = self.in_flight.values()
        if any(each.phase != "confirm" for each in in_flight) or self._budget.why_spent(
            in_flight, hold_back=False
        ):
            return None
        race = Race(self.history, self._spec.repeats, self._strategy.finalists())
        config = race.next_rerun(self._context.in_flight, is_thrifty=self._strategy.is_thrifty)
        return None if config is None else self._fund(Request(run=run, phase="confirm", config=config))

    def _fund(self, request: Request) -> Request | None:
        """None if it is known to need longer than the budget would let it run."""
        charged, is_search = self._space.rules.charged(request.config), request.phase == "search"
        affordable = self._budget.affordable_seconds(charged, self.in_flight.values(), hold_back=is_search)
        known = [run.elapsed for run in self.history.by_config.get(key_of(request.config), ())]
        # One that the budget has cut off already would be cut off again.
        last = self.history.runs[-1] if self.history.runs else None
        if (
            last
            and last.inconclusive
            and last.reason == OUT_OF_BUDGET.reason
            and last.config == request.config
        ):
            known = [last.elapsed]
        # Beside others that hold the budget, a run waits until it can have its fill.
        least = max(min(known, default=0.0), self.history.longest if self.in_flight else 0.0)
        if affordable <= least:
            return None
        return replace(request, affordable=None if affordable == math.inf else affordable)

    @property
    def _is_swept(self) -> bool:
        listed, tried = self._space.listed, self._context.tried
        return listed is not None and len(tried) >= len(listed) and tried.issuperset(map(key_of, listed))

    def _drop_trial(self, run: int) -> None:
        if trial := self._trials.pop(run, None):
            self.study.tell(trial, state=TrialState.FAIL)

    def _add_trial(self, run: Run) -> None:
        levels = encode(self._space, run.config)
        if run.config.items() <= decode(self._space, levels).items():
            is_pruned = run.status == "stopped"
            trial = optuna.trial.create_trial(
                state=TrialState.PRUNED if is_pruned else TrialState.COMPLETE,
                params=levels,
                distributions=self._distributions,
                value=None if is_pruned else self._value(run),
            )
            self.study.add_trial(trial)

    def _value(self, run: Run) -> float:
        """Optuna ignores a failed trial, so a failure is told as the worst of values, to steer it away."""
        standing = assess(self.history.settings, [run])
        return standing.objective if standing.is_eligible else math.inf
