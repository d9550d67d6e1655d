"""Reruns the leaders in turn, so that neither luck nor drift picks the winner."""

from collections.abc import Collection

from tuner.analysis.history import History
from tuner.analysis.ranking import Ranking, Standing
from tuner.space.config import Config, Key, key_of

FINALISTS = 3
_WITHIN = 1.5  # of the best, to count as a leader; the runner-up always does


def next_rerun(history: History, repeats: int, in_flight: Collection[Key]) -> Config | None:
    ranking = Ranking(history)
    if ranking.winner is None:
        return None
    best = ranking.winner.objective
    field = [
        each
        for place, each in enumerate(ranking.eligible[:FINALISTS])
        if place < 2 or each.objective <= _WITHIN * best
    ]
    # On a flat, noisy space every rerun promotes a new third; after a full race only a new first matters.
    if sum(run.phase == "confirm" for run in history.runs) >= repeats * (FINALISTS + 1):
        field = field[:1]
    if ranking.baseline and ranking.baseline.status == "ok" and ranking.baseline not in field:
        field.append(ranking.baseline)
    owed = [each for each in field if _reruns(each) < repeats and each.key not in in_flight]
    if not owed:
        return None
    last = history.runs[-1]
    if len(owed) == 1 and last.phase == "confirm" and key_of(last.config) == owed[0].key:
        owed = [each for each in ranking.eligible[:2] if each is not owed[0]] or owed
    return min(owed, key=lambda each: each.runs[-1].run).config


def _reruns(standing: Standing) -> int:
    return sum(run.phase == "confirm" for run in standing.runs)
