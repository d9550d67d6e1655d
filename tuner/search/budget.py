"""Keeps a campaign within its budget, and holds some back for rerunning the leaders."""

import math
from collections.abc import Collection

import numpy as np

from tuner.analysis.history import History
from tuner.campaign.search import BudgetSpec
from tuner.execute.protocol import Request
from tuner.report.words import count
from tuner.space.space import Space
from tuner.store.records import Run

_MOST_HELD_BACK = 0.3
# A run takes a moment to end once it is told to.
_SAFETY = 0.98
_AMPLE = 3  # times the longest run so far


class Budget:
    def __init__(
        self,
        spec: BudgetSpec,
        history: History,
        space: Space,
        *,
        reruns: int,
        held: float = 0,
        slots: int = 1,
    ) -> None:
        """`held` is billed all the time, whatever runs. Otherwise up to `slots` runs are billed at once."""
        self._spec, self._history, self._space = spec, history, space
        self._reruns, self._held, self._slots = reruns, held, slots
        self.is_stated = spec != BudgetSpec()
        self._rerun: tuple[float, float] | None = None
        self._is_rerun_owed = False

    def expect_reruns_like(self, run: Run, steps: int, *, is_owed: bool) -> None:
        """`run` is the leader's, and `is_owed` if it was stopped: then it cannot win without another."""
        seconds = run.elapsed + max(steps - run.step_count, 0) * (run.seconds or 0.0)
        self._rerun, self._is_rerun_owed = (seconds, seconds * (self._held or run.charged) / 3600), is_owed

    def why_spent(self, in_flight: Collection[Request], *, hold_back: bool) -> str | None:
        spec, history = self._spec, self._history
        # Nothing is held back for reruns until there is something to rerun.
        held = self._runs_held(spec.runs) if spec.runs and hold_back and self._rerun else 0
        if spec.runs and len(history.runs) + len(in_flight) + held >= spec.runs:
            return f"the budget of {count(spec.runs, 'run')} is spent"
        for left, name in zip(self._left(hold_back), ("time", "cost"), strict=True):
            if left <= 0:
                return f"the {name} budget is spent"
        return None

    def spare_seconds(
        self, charged: np.ndarray | float, in_flight: Collection[Request], *, hold_back: bool = True
    ) -> np.ndarray:
        """How long a run may last if those in flight use all that they were granted."""
        seconds, cost = self._left(hold_back)
        if self._held:  # runs side by side share the same seconds
            charged = np.full_like(charged, self._held, float)
        elif self._spec.cost:
            cost -= sum(_granted(each) * self._space.rules.charged(each.config) for each in in_flight) / 3600
        return np.maximum(np.minimum(seconds, cost * 3600 / np.asarray(charged)), 0.0)

    def affordable_seconds(self, charged: float, in_flight: Collection[Request], *, hold_back: bool) -> float:
        seconds = float(self.spare_seconds(charged, in_flight, hold_back=False))
        if hold_back and self._is_rerun_owed and self._rerun:
            by_time, by_cost = (
                float(left - owed) for left, owed in zip(self._left(False), self._rerun, strict=True)
            )
            seconds = min(seconds, by_time, by_cost * 3600 / (self._held or charged))
        if self._spec.cost and self._history.longest:
            # A run that was granted all that is left would keep the others out of the queue.
            share = seconds / max(self._slots - len(in_flight), 1)
            seconds = min(seconds, max(share, _AMPLE * self._history.longest))
        return seconds

    def _left(self, hold_back: bool) -> list[float]:
        """Seconds and cost."""
        spec, history, left = self._spec, self._history, []
        amounts = (spec.time, spec.cost), (history.seconds, history.cost), self._rerun or (0.0, 0.0)
        for limit, spent, rerun in zip(*amounts, strict=True):
            held = min(self._reruns * rerun, _MOST_HELD_BACK * (limit or 0))
            held = max(held, 1.1 * rerun * self._is_rerun_owed)
            left.append(_SAFETY * limit - spent - hold_back * held if limit else math.inf)
        return left

    def _runs_held(self, runs: int) -> int:
        held = min(self._reruns, round(_MOST_HELD_BACK * runs))
        # A budget that covers the whole space was meant to.
        spare = runs - self._space.survey.feasible
        return max(min(held, spare) if spare >= 0 else held, self._is_rerun_owed)


def _granted(request: Request) -> float:
    """Unbounded for a run that an earlier driver started, as its grant is not logged."""
    return min(math.inf if each is None else each for each in (request.affordable, request.stop_after))
