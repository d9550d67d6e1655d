"""The answer that a campaign gives: best.json, and what `tuner.run` returns."""

from dataclasses import dataclass

from tuner.report.claims import saving
from tuner.report.results import Results
from tuner.space.config import Config


@dataclass(frozen=True, kw_only=True)
class Choice:
    knobs: Config
    cost: float
    walltime: float


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    knobs: Config
    seconds: float  # per step where there are steps, else per run
    interval: tuple[float, float] | None  # 95%, of seconds
    cost: float  # of the production run
    cost_unit: str
    walltime: float  # of the production run, in seconds
    saving: float | None  # the share of the baseline's objective that is saved
    tuning_cost: float
    ties: list[Config]  # configurations that the runs cannot tell from this one
    front: list[Choice]  # what no other beats in both cost and time, from the cheapest to the fastest
    command: str | None


def recommend(results: Results) -> Recommendation | None:
    ranking = results.ranking
    winner = ranking.winner
    if winner is None:
        return None
    assert winner.seconds and winner.forecast
    return Recommendation(
        knobs=winner.config,
        seconds=winner.seconds,
        interval=ranking.interval(winner),
        cost=winner.forecast.cost,
        cost_unit=results.settings.cost_unit,
        walltime=winner.forecast.walltime,
        saving=saving(results, winner).share,
        tuning_cost=results.history.cost,
        ties=[tie.config for tie in ranking.ties],
        front=[
            Choice(knobs=each.config, cost=each.forecast.cost, walltime=each.forecast.walltime)
            for each in ranking.front
            if each.forecast
        ],
        command=results.finish.command if results.finish else None,
    )
