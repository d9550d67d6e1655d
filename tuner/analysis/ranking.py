"""Ranks the measured configurations, with intervals and ties."""

import math
from dataclasses import dataclass
from statistics import fmean, median

from scipy.special import stdtrit

from tuner.analysis.history import History
from tuner.analysis.production import Forecast, forecast, limit_excess
from tuner.space.config import Config, Key, key_of
from tuner.store.records import Run, Settings, Status

CONFIDENCE = 0.95


@dataclass(frozen=True, kw_only=True)
class Standing:
    """What is known of one configuration."""

    config: Config
    runs: list[Run]
    status: Status  # ok only if it completed, and never failed or gave a wrong answer
    reason: str  # why it cannot be recommended; empty if it can
    repeats: int = 0
    seconds: float | None = None
    startup: float = 0.0
    forecast: Forecast | None = None
    excess: float = 1.0  # the factor by which it passes a limit
    peak_memory_mb: float | None = None

    @property
    def key(self) -> Key:
        return key_of(self.config)

    @property
    def is_eligible(self) -> bool:
        return not self.reason

    @property
    def objective(self) -> float:
        return self.forecast.objective if self.forecast else math.inf


def assess(settings: Settings, runs: list[Run]) -> Standing:
    """The standing of the configuration that these conclusive runs share."""
    completed = [run for run in runs if run.status == "ok"]
    fault = next((run for run in runs if run.status in ("wrong", "failed", "timeout")), None)
    verdict = fault or (completed[0] if completed else runs[-1])
    memory = max((run.peak_memory_mb for run in runs if run.peak_memory_mb), default=None)
    times = [run.seconds for run in completed if run.seconds]
    reason = "" if verdict.status == "ok" else verdict.reason or verdict.status
    if not times:
        return Standing(
            config=verdict.config, runs=runs, status=verdict.status, reason=reason, peak_memory_mb=memory
        )
    # The least start-up: the first run of anything also pays for cold caches, and production will not.
    seconds, startup = median(times), min(run.startup for run in completed)
    powers = [run.energy_joules / run.elapsed for run in completed if run.energy_joules and run.elapsed]
    expected = forecast(settings, seconds, startup, verdict.charged, median(powers) if powers else None)
    excess, limit = limit_excess(settings, expected, memory)
    return Standing(
        config=verdict.config,
        runs=runs,
        status=verdict.status,
        reason=reason or (limit and f"passes {limit} by {excess - 1:.0%}"),
        repeats=len(times),
        seconds=seconds,
        startup=startup,
        forecast=expected,
        excess=excess,
        peak_memory_mb=memory,
    )


class Ranking:
    def __init__(self, history: History) -> None:
        settings = history.settings
        outside = set(map(key_of, settings.outside))
        standings = [assess(settings, runs) for key, runs in history.by_config.items() if key not in outside]
        self.standings = sorted(
            standings, key=lambda each: (each.status != "ok", each.excess, each.objective)
        )
        self.eligible = [standing for standing in self.standings if standing.is_eligible]
        self.winner = self.eligible[0] if self.eligible else None
        self.baseline = next((each for each in self.standings if each.key == history.baseline), None)
        self._margin = _margin_of_one_run(self.standings)

    @property
    def nearest(self) -> Standing | None:
        """Where nothing meets the limits, the sound configuration that passes them by least."""
        return next((standing for standing in self.standings if standing.status == "ok"), None)

    @property
    def front(self) -> list[Standing]:
        """Those that no other beats in both cost and time, from the cheapest to the fastest."""
        priced = [(each.forecast, each) for each in self.eligible if each.forecast]
        front, shortest = [], math.inf
        for expected, standing in sorted(priced, key=lambda pair: (pair[0].cost, pair[0].walltime)):
            if expected.walltime < shortest:
                front.append(standing)
                shortest = expected.walltime
        return front

    @property
    def cheapest(self) -> Standing | None:
        return next(iter(self.front), None)

    @property
    def fastest(self) -> Standing | None:
        return next(reversed(self.front), None)

    @property
    def ties(self) -> list[Standing]:
        """Those that the runs cannot tell from the winner."""
        winner = self.winner
        return [
            each
            for each in self.eligible[1:]
            if winner and (saving := self.saving(each, winner)) and saving[1] <= 0
        ]

    def interval(self, standing: Standing) -> tuple[float, float] | None:
        """For its seconds; None until something has been rerun."""
        if self._margin is None or standing.seconds is None:
            return None
        factor = math.exp(self._margin / math.sqrt(standing.repeats))
        return standing.seconds / factor, standing.seconds * factor

    def saving(self, old: Standing, new: Standing) -> tuple[float, float, float] | None:
        """The share of the objective saved by changing from old to new, then its interval's two ends."""
        if self._margin is None or not (old.repeats and new.repeats):
            return None
        ratio = new.objective / old.objective
        factor = math.exp(self._margin * math.sqrt(1 / old.repeats + 1 / new.repeats))
        return 1 - ratio, 1 - ratio * factor, 1 - ratio / factor


def _margin_of_one_run(standings: list[Standing]) -> float | None:
    """Half the interval of one log time, from the scatter pooled over all configurations that were rerun."""
    squares, freedom = 0.0, 0
    for standing in standings:
        if standing.repeats > 1:
            logs = [math.log(run.seconds) for run in standing.runs if run.status == "ok" and run.seconds]
            mean = fmean(logs)
            squares += sum((value - mean) ** 2 for value in logs)
            freedom += len(logs) - 1
    if not freedom:
        return None
    median_penalty = math.sqrt(math.pi / 2)  # a median scatters this much more than a mean
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2)) * math.sqrt(squares / freedom) * median_penalty
