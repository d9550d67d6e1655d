"""Reruns the leaders in turn, so that neither luck nor drift picks the winner."""

import math
from collections.abc import Collection, Sequence

from tuner.analysis.history import History
from tuner.analysis.ranking import Ranking, Standing
from tuner.space.config import Config, Key, key_of

FINALISTS = 3
_WITHIN = 1.5  # of the best, to count as a leader in a full race; the runner-up always does
_UNKNOWN_NOISE = 0.15  # the gap that luck may explain, until reruns have shown the noise
_QUIET = 0.01  # with less scatter than this, two reruns settle the winner's time
_ROUGH = 0.02
_MOST_COMPLETED = 6  # stopped runs that may tie with the winner are completed down to this place


class Race:
    def __init__(self, history: History, repeats: int, order: Sequence[Key] = ()) -> None:
        """`order` ranks the rivals better than their own times do."""
        self._history, self._repeats, self._ranking = history, repeats, (ranking := Ranking(history))
        place = {key: place for place, key in enumerate(order)}
        timed = [each for each in ranking.standings if each.timed and each.timed.is_eligible]
        cut = {each.key: each for each in ranking.standings if each.status == "stopped" and not each.timed}
        self._cut_off = [cut[key] for key in order[:FINALISTS] if key in cut]
        self._favourite = order[0] if order else None
        self._by_time = sorted(timed, key=_objective)
        self._runners = sorted(self._by_time, key=lambda each: place.get(each.key, len(place)))

    def next_rerun(self, in_flight: Collection[Key], *, is_thrifty: bool) -> Config | None:
        if not self._runners:
            return None
        winner, first = self._ranking.winner, self._by_time[0]
        if winner is None or (first.rough and not (self._repeats and _reruns(winner))):
            # It was stopped early, and only a completed, checked run can win.
            return None if first.key in in_flight else first.config
        owed = self._thrifty(winner) if is_thrifty else self._full(winner)
        waiting = [each for each, wanted in owed if _reruns(each) < wanted and each.key not in in_flight]
        if not waiting:
            return next((each.config for each in self._doubtful(winner) if each.key not in in_flight), None)
        last = self._history.runs[-1]
        previous = key_of(last.config) if last.phase == "confirm" else None
        rivals = [each for each, _ in owed if each.key != previous and each.key not in in_flight]
        if [each.key for each in waiting] == [previous] and rivals and not is_thrifty:
            return rivals[0].config
        return min(waiting, key=lambda each: (each.key == previous, _reruns(each))).config

    def _full(self, winner: Standing) -> list[tuple[Standing, int]]:
        """Each with the reruns that it is due."""
        field = [
            each
            for place, each in enumerate(self._by_time[:FINALISTS])
            if place < 2 or _objective(each) <= _WITHIN * winner.objective
        ]
        # On a flat, noisy space every rerun promotes a new third; after a full race only a new first matters.
        field = field[:1] if self._has_run_its_course else field
        return [(each, self._repeats) for each in dict.fromkeys([*field, *self._baseline])]

    def _thrifty(self, winner: Standing) -> list[tuple[Standing, int]]:
        """A rival stays only while the runs cannot tell it from the winner."""
        noise, repeats = self._ranking.noise, self._repeats
        rivals = [each for each in self._runners if each is not winner and self._may_tie(each, winner)]
        if self._has_run_its_course:
            rivals = [each for each in rivals if each.rough and _objective(each) < winner.objective]
        is_quiet = noise.freedom > 1 and noise.scatter < _QUIET
        wanted = min(repeats, 2) if is_quiet else repeats
        # The model has seen the neighbours too, so the reruns go to where it and the medians disagree.
        field = 1 if self._favourite else FINALISTS - 1
        return [
            (winner, wanted),
            *(
                (each, min(repeats, 1) if is_quiet or self._favourite not in (None, each.key) else repeats)
                for each in rivals[:field]
            ),
            *((each, min(repeats, 1)) for each in self._baseline),
            *((each, min(repeats, 1)) for each in rivals[field:_MOST_COMPLETED] if each.rough),
            # On a noisy machine, one that was cut off just behind the leader may only have been unlucky.
            *((each, min(repeats, 1)) for each in self._cut_off if noise.scatter > 2 * _QUIET),
        ]

    def _doubtful(self, winner: Standing) -> list[Standing]:
        """With noise and no model, one run may have kept an equal out of the race, or make a loser a tie."""
        if self._favourite or not self._repeats or self._ranking.noise.scatter <= 2 * _QUIET:
            return []
        next_best = self._by_time[FINALISTS:_MOST_COMPLETED]
        return [each for each in next_best if not _reruns(each) and self._may_tie(each, winner)]

    def _may_tie(self, rival: Standing, winner: Standing) -> bool:
        noise, timed = self._ranking.noise, rival.timed
        assert timed and timed.seconds and winner.seconds
        gap = math.log(timed.objective / winner.objective) if timed.objective < math.inf else math.inf
        if rival.runs == self._history.runs[:1] and self._history.settings.objective != "energy":
            # The campaign's first run paid for cold caches, so its start-up is not held against it yet.
            charges = rival.runs[0].charged / winner.runs[0].charged
            by_steps = (
                timed.seconds
                / winner.seconds
                * (charges if self._history.settings.objective == "cost" else 1)
            )
            gap = min(gap, math.log(by_steps))
        reach = noise.of_tie(timed.repeats, winner.repeats) if noise.freedom > 1 else _UNKNOWN_NOISE
        if noise.scatter > 2 * _QUIET and not _reruns(rival) and rival in self._by_time[:FINALISTS]:
            reach = max(reach, math.log(_WITHIN))  # a noisy machine also has outliers
        return gap <= reach + _ROUGH * bool(rival.rough)

    @property
    def _baseline(self) -> list[Standing]:
        baseline = self._ranking.baseline
        return [baseline] if baseline and baseline.status == "ok" else []

    @property
    def _has_run_its_course(self) -> bool:
        return sum(run.phase == "confirm" for run in self._history.runs) >= self._repeats * (FINALISTS + 1)


def _objective(standing: Standing) -> float:
    return (standing.timed or standing).objective


def _reruns(standing: Standing) -> int:
    return sum(run.phase == "confirm" for run in standing.runs)
