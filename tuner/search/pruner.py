"""Stops a run once it cannot win, or once its steady time is known well enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, Trial

from tuner.execute.protocol import Progress
from tuner.measure.steady import count_warmup, steady_time
from tuner.search.knowledge import Knowledge
from tuner.store.records import Run

CANNOT_WIN = "too slow to win"
KNOWN = "its steady time is known well enough"

_STEP_MARGIN = 1.1
_FEWEST_STEPS, _AMPLE_STEPS, _SHARE_OF_STEPS = 3, 12, 0.2
_STILL_WARMING = 0.8  # a step this much shorter than the one before
_FALLS_TO_COME = 4  # a gentle fall is taken to go on for this many steps
_FEWEST_TO_KNOW, _PRECISION = 6, 0.02
# A run that is this far through is worth finishing, for its answer; the more so if it leads.
_WORTH_FINISHING, _WORTH_FINISHING_A_LEADER = 0.5, 0.25
_STARTUP_ALLOWANCE = 3.0  # times the slowest start-up so far
_LOOK_AGAIN = 1.1  # once there are this many times the steps


@dataclass(frozen=True)
class Bar:
    """What a run must beat to be worth its cost."""

    slack: float  # the factor by which a run that prints no steps may overrun: it reveals nothing if stopped
    keeps_front: bool = False  # a run that is dearer but faster than all others, or the reverse, is let be


class Pruner(BasePruner):
    def __init__(self, knowledge: Knowledge, grace: float, warmup: int | None = None) -> None:
        """`grace` is the seconds by which the launch of any run may be late; `warmup` is the campaign's."""
        self._knowledge, self._grace, self._stated_warmup = knowledge, grace, warmup
        self._watched: tuple[Progress, float] = (Progress(0.0, []), math.inf)
        self._reason: str | None = None

    def stop_after(self, charged: float, bar: Bar) -> float | None:
        """For a run that has printed nothing to judge it by."""
        knowledge = self._knowledge
        walltime, production_steps = self._walltime_to_beat(charged, bar), knowledge.settings.production_steps
        if walltime == math.inf or knowledge.leader is None:
            return None
        seconds = walltime / (production_steps or 1)
        if any(each.runs[-1].step_count for each in knowledge.timed):
            # Only a start-up that would lose the production run by itself is too slow.
            trial_steps = knowledge.history.trial_steps
            if not (production_steps and trial_steps):
                return None
            return self._grace + _STARTUP_ALLOWANCE * (
                walltime + trial_steps * seconds + knowledge.longest_startup
            )
        return self._grace + bar.slack * (seconds + _STARTUP_ALLOWANCE * knowledge.longest_startup)

    def watch(self, trial: Trial, charged: float, bar: Bar) -> Callable[[Progress], str | None]:
        next_look = _FEWEST_STEPS

        def look(progress: Progress) -> str | None:
            nonlocal next_look
            if (count := len(progress.steps)) < next_look:
                return None
            next_look = max(count + 1, int(count * _LOOK_AGAIN))
            trial.report(progress.steps[-1], count)
            # Read afresh: the leader may have changed while this run was going.
            to_beat = self._walltime_to_beat(charged, bar) / (self._knowledge.settings.production_steps or 1)
            if leader := self._knowledge.leader:
                to_beat /= leader.excess  # its first steps will show well enough how near it is to a limit
            self._watched = progress, to_beat
            return self._reason if trial.should_prune() else None

        return look

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        self._reason = self._why_stop(*self._watched)
        return self._reason is not None

    def _walltime_to_beat(self, charged: float, bar: Bar) -> float:
        knowledge = self._knowledge
        if not knowledge.history.is_answer_settled:
            return math.inf  # the leader may be fast because it is wrong
        walltime = knowledge.walltime_to_win(charged)
        if bar.keeps_front:
            known = [each.forecast for each in knowledge.timed if each.forecast and each.is_eligible]
            beaten = min((max(each.walltime, each.cost * 3600 / charged) for each in known), default=math.inf)
            walltime = min(beaten, float(knowledge.walltime_allowed(charged)))
        # A slower run may draw less power.
        return walltime * (2 if knowledge.settings.objective == "energy" else 1)

    def _why_stop(self, progress: Progress, to_beat: float) -> str | None:
        steps, model = progress.steps, self._model_run()
        if model is None or not model.seconds or not self._knowledge.history.is_answer_settled:
            return None
        warmup = self._warmup()
        fewest = max(_FEWEST_STEPS, warmup + 2, min(_SHARE_OF_STEPS * model.step_count, _AMPLE_STEPS))
        if len(steps) < fewest or len(steps) >= model.step_count - 1:
            return None
        # A step that is dear in the completed run is expected to be dear here. One that is cheap there may
        # not be here, so it is taken at face value.
        usual = [step / model.seconds for step in model.steps[: len(steps)]]
        usual += [1.0] * (len(steps) - len(usual))
        levelled = [step / max(share, 1.0) for step, share in zip(steps, usual, strict=True)][warmup:]
        later = levelled[len(levelled) // 2 :] if len(levelled) > 3 else levelled
        if _is_still_warming(levelled, _STEP_MARGIN * to_beat):
            return None
        if sorted(later)[len(later) // 4] > _STEP_MARGIN * to_beat:
            return CANNOT_WIN
        return KNOWN if self._is_known(progress, model, warmup, to_beat) else None

    def _is_known(self, progress: Progress, model: Run, warmup: int, to_beat: float) -> bool:
        steady: Sequence[float] = progress.steps[max(count_warmup(progress.steps), warmup) :]
        if len(steady) < _FEWEST_TO_KNOW or not (mean := fmean(steady)) or not model.seconds:
            return False
        remaining = (model.step_count - len(progress.steps)) * mean
        most = _WORTH_FINISHING_A_LEADER if mean < to_beat else _WORTH_FINISHING
        # As many steps must have been enough to tell the completed run's time.
        alike = model.steps[warmup : len(progress.steps)]  # none, if the log keeps only its warm-up
        foretold = steady_time(alike) / model.seconds if alike else math.inf
        return (
            progress.elapsed < most * (progress.elapsed + remaining)
            and abs(foretold - 1) < _PRECISION
            and 2 * stdev(steady) / math.sqrt(len(steady)) < _PRECISION * mean
        )

    def _warmup(self) -> int:
        """As stated, or else the longest of any completed run: the leader's may be unusually short."""
        if self._stated_warmup is not None:
            return self._stated_warmup
        runs = self._knowledge.history.runs
        return max(count_warmup(run.steps) for run in runs if run.status == "ok" and run.steps)

    def _model_run(self) -> Run | None:
        """The best completed run, which shows how long a trial is and how its steps differ."""
        completed = [each for each in self._knowledge.standings.values() if each.status == "ok"]
        best = min(completed, key=lambda each: each.objective, default=None)
        return next((run for run in best.runs if run.status == "ok" and run.steps), None) if best else None


def _is_still_warming(steps: Sequence[float], to_beat: float) -> bool:
    """Whether the steps are falling steeply, or gently towards a time that could win."""
    before, last = steps[-2:]
    if last > min(steps):
        return False
    return last < _STILL_WARMING * before or last - _FALLS_TO_COME * (before - last) < to_beat < before
