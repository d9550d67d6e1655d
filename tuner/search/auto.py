"""`strategy: auto`: the RMT procedure for a two-region code, then a sweep or a search by model."""

import math
import random
from functools import cache, cached_property

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from tuner.report.words import count
from tuner.search.candidates import Candidates
from tuner.search.geometry import Geometry, Placed, inner_knob
from tuner.search.holes import chance_of_no_hole
from tuner.search.knowledge import Knowledge, Observation
from tuner.search.pruner import Bar
from tuner.search.rmt import Procedure
from tuner.search.sampler import EXHAUSTED, Context, Finished, Proposal, Strategy, Waiting
from tuner.search.stopping import runs_since_gain, why_enough
from tuner.search.surrogate import Prediction, Surrogate
from tuner.space.config import Config, Key, key_of

# A space is swept if it is this small; or up to the second size, if no trial is far dearer than another.
_ALWAYS_SWEPT, _SWEPT_IF_EVEN, _EVEN = 12, 24, 4
_SWEEP = Bar(slack=2.0, keeps_front=True)
_PROCEDURE = Bar(slack=3.0, keeps_front=True)
SEARCH = Bar(slack=1.05)
_BY_LAW = Bar(slack=1.3)  # where sizes vary: a time teaches the scaling law far more than a bound does
_PROCEDURE_RUNS = 8
_CENTRAL = 8  # the first trial is the most central of this many
# A model that has stopped finding gains has usually misjudged something, so these choices take turns.
_STALLED = 6
_TURNS = ("neighbour", "pair", "model", "pair", "stranger")
_STRANGERS = 10
_FEWEST_RUNS = 6
_MOST_FAILURES = 40
_REACH, _REACH_FOR_TIME = 2, 4  # a trial has at most this many times the nodes of the largest so far
_SHORTLIST, _LONG_SHOTS = 600, 200
_LEADERS = 8
_IN_THE_RUNNING = 0.1


class Auto(Strategy):
    is_thrifty = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._knowledge = context.knowledge
        self._geometry = Geometry(self.space)
        self._candidates = Candidates(self.space, self._geometry, context.spec.seed)
        self._procedure = Procedure(context, refines=False) if self._geometry.has_regions else None
        charged = self._candidates.sample.charged
        self._bar = _BY_LAW if self._geometry.has_regions or np.ptp(charged) else SEARCH
        most = _SWEPT_IF_EVEN if charged.max() <= _EVEN * charged.min() else _ALWAYS_SWEPT
        self._sweeps = self.space.listed is not None and len(self.space.listed) <= most

    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        context = self.context
        if step := self._procedure_step():
            return step._replace(bar=_PROCEDURE)
        closed = context.tried - (self._knowledge.undecided() - context.in_flight.keys())
        if self._sweeps:
            return self._sweep(closed)
        # Small matrices gain nothing from threads, and the cores may belong to a run.
        with _blas().limit(limits=1):
            return self._search(closed)

    def finalists(self) -> list[Key]:
        """By the model, which sees through one run's luck by way of its neighbours."""
        knowledge = self._knowledge
        sound = [each for each in knowledge.standings.values() if each.status in ("ok", "stopped")]
        if (
            self._sweeps
            or len(sound) < _FEWEST_RUNS
            or not (knowledge.leader and knowledge.leader.is_eligible)
        ):
            return []
        placed = self._geometry.place(
            [each.config for each in sound], [each.runs[0].charged for each in sound]
        )
        with _blas().limit(limits=1):
            mean = self._surrogate.predict(knowledge.observations()).mean(placed)
        behind = mean - np.log(knowledge.walltime_to_tie(placed.charged))
        behind[mean > np.log(knowledge.walltime_allowed(placed.charged))] = math.inf
        return [sound[row].key for row in np.argsort(behind, kind="stable") if behind[row] < _IN_THE_RUNNING]

    def _procedure_step(self) -> Proposal | None:
        if self._procedure is None:
            return None
        tried = len(self.context.tried)
        failed = sum(each.status == "failed" for each in self._knowledge.standings.values())
        is_followed = tried - failed < _PROCEDURE_RUNS and tried < 2 * _PROCEDURE_RUNS
        # It is walked even when it is no longer followed, for what it has learnt of memory.
        try:
            step = self._procedure.next_step()
        except Finished:
            return None
        except Waiting:
            # Nodes that are paid for in any case are not left idle while it waits for a run.
            if is_followed and not self.context.held:
                raise
            return None
        return step if is_followed else None

    def _fits_in_memory(self, placed: Placed) -> np.ndarray:
        """False where ranks have no more cores than some that the procedure found to be too few."""
        fits = np.ones(len(placed.charged), bool)
        if self._procedure and self._procedure.too_few_threads:
            short = self._geometry.place(self._procedure.too_few_threads).sizes
            mine, theirs = (
                np.column_stack([each[:, 0, 0] - each[:, 0, 1], each[:, 1, 0]])
                for each in (placed.sizes, short)
            )
            fits = (mine[:, None] > theirs + 1e-9).any(axis=2).all(axis=1)
        return fits

    @cached_property
    def _surrogate(self) -> Surrogate:
        earlier = Knowledge(self.context.earlier).observations() if self.context.earlier else []
        return Surrogate(self._geometry, self._candidates.sample, earlier)

    def _sweep(self, closed: set[Key]) -> Proposal:
        placed = self._candidates.sample
        for row in np.argsort(placed.charged, kind="stable"):
            if key_of(config := placed.configs[row]) not in closed:
                is_first = (
                    not any(run.note for run in self.context.history.runs) and not self.context.in_flight
                )
                note = f"only {count(len(placed.configs), 'configuration')}: trying each, the smallest first"
                return Proposal(config, note if is_first else "", _SWEEP)
        raise Finished(EXHAUSTED)

    def _search(self, closed: set[Key]) -> Proposal:
        context, knowledge = self.context, self._knowledge
        rng = random.Random(f"{context.spec.seed}/{len(context.tried)}")
        leaders = sorted(knowledge.timed, key=lambda each: (each.excess, each.objective))[:_LEADERS]
        placed, is_open = self._candidates.offer([each.config for each in leaders], closed, rng)
        if not is_open.any():
            return Proposal(self.random_untried(), bar=self._bar)
        observations = knowledge.observations()
        if not observations and len(knowledge.standings) >= _MOST_FAILURES:
            raise Finished(f"none of the first {len(knowledge.standings)} configurations ran")
        if not observations:
            return self._open(placed, is_open, rng)
        if (is_open & (fits := self._fits_in_memory(placed))).any():
            is_open &= fits
        reach = _REACH_FOR_TIME if knowledge.settings.objective == "time" else _REACH
        largest = max(each.charged for each in observations)
        is_open &= placed.charged <= max(reach * largest, placed.charged[is_open].min())
        return self._choose(placed, np.flatnonzero(is_open), observations, rng)

    def _open(self, placed: Placed, is_open: np.ndarray, rng: random.Random) -> Proposal:
        """A small configuration with middling values: extremes are where programs crawl."""
        failures = 0 if self._knowledge.timed else len(self._knowledge.standings)
        # If the smallest keep failing, the problem probably does not fit on them.
        sizes = np.unique(placed.charged[is_open])
        size = sizes[min(np.searchsorted(sizes, sizes[0] * 2 ** (failures // 2)), len(sizes) - 1)]
        rows = np.flatnonzero(is_open & (placed.charged >= size) & (placed.charged < 2 * size)).tolist()
        drawn = rng.sample(rows, min(len(rows), 1 if failures else _CENTRAL))
        ordered = [axis.is_ordered for axis in self._geometry.axes]
        row = drawn[np.argmin(((placed.points.coordinates[drawn][:, ordered] - 0.5) ** 2).sum(axis=1))]
        note = "" if self.context.tried else "starting with a small configuration of middling values"
        return Proposal(placed.configs[row], note, self._bar)

    def _choose(
        self, placed: Placed, rows: np.ndarray, observations: list[Observation], rng: random.Random
    ) -> Proposal:
        """The trial that promises most for its cost."""
        knowledge = self._knowledge
        since = runs_since_gain(knowledge)
        turn = _TURNS[(since - _STALLED) % len(_TURNS)] if since >= _STALLED else "model"
        if turn != "neighbour" and self._bar is _BY_LAW:
            turn = "model"  # where sizes vary, the law rules most of the space out, and guesses are dear
        prediction = self._predict(observations, doubts=turn == "pair")
        mean, to_tie = prediction.mean(placed), np.log(knowledge.walltime_to_tie(placed.charged))
        to_win = np.minimum(to_tie, np.log(knowledge.walltime_allowed(placed.charged)))
        if not np.isfinite(to_win).all():  # only memory stands in the way, so anything that fits wins
            to_win = mean
        if turn == "neighbour":
            rows = self._neighbours(placed, rows, 1)
        elif turn == "pair":
            rows = self._neighbours(placed, rows, 2)
        elif turn == "stranger":
            rows = rows[rng.sample(range(len(rows)), min(len(rows), _STRANGERS))]
        if len(rows) > _SHORTLIST + _LONG_SHOTS:
            rows = rows[np.argpartition((mean - to_win)[rows], _SHORTLIST)]
            rows = rows[[*range(_SHORTLIST), *rng.sample(range(_SHORTLIST, len(rows)), _LONG_SHOTS)]]
        placed, mean, to_tie, to_win = placed[rows], mean[rows], to_tie[rows], to_win[rows]
        deviation = prediction.deviation(placed)
        z = (to_win - mean) / deviation
        to_tie = np.where(np.isfinite(to_tie), to_tie, to_win)
        gain = (to_tie - mean) * ndtr(z) + deviation * np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
        gain *= self._surrogate.chance_to_run(observations, placed)
        if inner := inner_knob(self.space):
            gain *= chance_of_no_hole(observations, placed.configs, inner)
        seconds = self._trial_seconds(np.exp(mean), np.exp(to_win))
        is_affordable = seconds <= self.context.budget.spare_seconds(
            placed.charged, self.context.in_flight.values()
        )
        if not is_affordable.any():
            raise Finished("what is left of the budget would not pay for another trial")
        best = int(np.argmax(np.where(is_affordable, gain / (seconds * placed.charged), -np.inf)))
        share = 1 - math.exp(-max(gain[best], 0.0))
        may_stop = len(observations) >= _FEWEST_RUNS and turn == "model"
        if may_stop and (reason := why_enough(self.context, share, seconds[best], placed.charged[best])):
            raise Finished(reason)
        return Proposal(
            placed.configs[best],
            self._explain(placed.configs[best], float(np.clip(ndtr(z[best]), 0.01, 0.99))),
            self._bar,
        )

    def _neighbours(self, placed: Placed, rows: np.ndarray, knobs: int) -> np.ndarray:
        """Those that differ from the leader in one knob, or in two by a step each, as along a valley."""
        leader = self._knowledge.leader
        if leader is None:
            return rows
        here = self._geometry.place([leader.config], [1]).points.coordinates
        gaps = np.abs(placed.points.coordinates[rows] - here)[:, : len(self._geometry.steps)]
        is_near = ((gaps > 0).sum(axis=1) == knobs) & (placed.charged[rows] <= leader.runs[0].charged)
        if knobs > 1:
            is_near &= (gaps <= self._geometry.steps).all(axis=1)
        return rows[is_near] if is_near.any() else rows

    def _predict(self, observations: list[Observation], *, doubts: bool) -> Prediction:
        prediction = self._surrogate.predict(observations, doubts=doubts)
        if not self.context.in_flight:
            return prediction
        # A run in flight is taken to come out as predicted, or as a tie, which sends the next one elsewhere.
        placed = self._geometry.place([request.config for request in self.context.in_flight.values()])
        to_tie = np.nan_to_num(np.log(self._knowledge.walltime_to_tie(placed.charged)), posinf=-np.inf)
        values = np.maximum(prediction.mean(placed), to_tie)
        pending = [
            Observation(*each) for each in zip(self.context.in_flight, placed.charged, values, strict=True)
        ]
        return self._surrogate.predict(observations, pending, doubts=doubts)

    def _trial_seconds(self, walltime: np.ndarray, to_win: np.ndarray) -> np.ndarray:
        knowledge = self._knowledge
        production_steps, trial_steps = knowledge.settings.production_steps, knowledge.history.trial_steps
        startup = float(np.median([each.startup for each in knowledge.timed]))
        if not trial_steps:
            walltime = np.minimum(walltime, self._bar.slack * to_win)
        if production_steps:
            walltime = np.maximum(walltime - startup, 0.01 * walltime) / production_steps
        return startup + walltime * max(min(trial_steps, 4), trial_steps / 4, 1)

    def _explain(self, config: Config, chance: float) -> str:
        """Only steps up in size are worth a line of their own."""
        nodes, runs = self.space.rules.nodes(config), self.context.history.runs
        if nodes > max(run.nodes for run in runs):
            return f"the model gives a {chance:.0%} chance that more nodes pay: trying {nodes}"
        is_first = not self.context.in_flight and not any(run.note.startswith("the model") for run in runs)
        return (
            "the model takes over: each trial is the one that promises most for its cost" if is_first else ""
        )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
