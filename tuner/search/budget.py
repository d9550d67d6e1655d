"""Keeps a campaign within its budget, and holds some back for rerunning the leaders."""

import math
from collections.abc import Collection

from tuner.analysis.history import History
from tuner.campaign.search import BudgetSpec
from tuner.execute.protocol import Request
from tuner.space.space import Space

_MOST_HELD_BACK = 0.3
# A run takes a moment to end once it is told to.
_SAFETY = 0.98


class Budget:
    def __init__(self, spec: BudgetSpec, history: History, space: Space, reruns: int) -> None:
        self._spec, self._history, self._space, self._reruns = spec, history, space, reruns

    def why_spent(self, in_flight: Collection[Request], *, hold_back: bool) -> str | None:
        spec, history = self._spec, self._history
        if (
            spec.runs
            and len(history.runs) + len(in_flight) + hold_back * self._runs_held(spec.runs) >= spec.runs
        ):
            return f"the budget of {spec.runs} runs is spent"
        for limit, spent, name in ((spec.time, history.seconds, "time"), (spec.cost, history.cost, "cost")):
            if limit and history.runs:
                held = min(self._reruns * spent / len(history.runs), _MOST_HELD_BACK * limit)
                if spent + hold_back * held >= _SAFETY * limit:
                    return f"the {name} budget is spent"
        return None

    def affordable_seconds(self, charged: float, in_flight: Collection[Request]) -> float | None:
        """How long a run may last if those in flight use all that they were granted."""
        spec, history = self._spec, self._history
        seconds = spec.time * _SAFETY - history.seconds if spec.time else math.inf
        if spec.cost:
            granted = sum(
                (each.affordable or 0) * self._space.rules.charged(each.config) for each in in_flight
            )
            seconds = min(seconds, ((spec.cost * _SAFETY - history.cost) * 3600 - granted) / charged)
        return None if seconds == math.inf else max(seconds, 0.0)

    def _runs_held(self, runs: int) -> int:
        held = min(self._reruns, round(_MOST_HELD_BACK * runs))
        # A budget that covers the whole space was meant to.
        spare = runs - self._space.survey.feasible
        return min(held, spare) if spare > 0 else held if spare < 0 else 0
