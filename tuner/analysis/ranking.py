"""Ranks the measured configurations, with intervals and ties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from tuner.analysis.history import History
from tuner.analysis.noise import Noise
from tuner.analysis.production import Forecast, forecast, limit_excess
from tuner.space.config import Config, Key, key_of
from tuner.store.records import Run, Settings, Status


@dataclass(frozen=True, kw_only=True, eq=False)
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
    rough: "Standing | None" = None  # if its runs were all stopped: as it would stand had they completed

    @property
    def timed(self) -> "Standing | None":
        """Itself if it is sound, else its rough standing, if it has one."""
        return self if self.status == "ok" and self.forecast else self.rough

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
        cut_short = [] if fault else [replace(run, status="ok") for run in runs if run.seconds]
        return Standing(
            config=verdict.config,
            runs=runs,
            status=verdict.status,
            reason=reason,
            peak_memory_mb=memory,
            rough=assess(settings, cut_short) if cut_short else None,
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
        reason=reason or (limit and f"exceeds {limit} by {excess - 1:.0%}"),
        repeats=len(times),
        seconds=seconds,
        startup=startup,
        forecast=expected,
        excess=excess,
        peak_memory_mb=memory,
    )


class Ranking:
    def __init__(self, history: History, favoured: Sequence[Config] = ()) -> None:
        """`favoured` is the order of the search's model, if it has one."""
        settings, outside = history.settings, history.outside
        standings = [assess(settings, runs) for key, runs in history.by_config.items() if key not in outside]
        self.standings = sorted(standings, key=_merit)
        self.noise = Noise(
            [run for run in each.runs if run.status == "ok"] for each in standings if each.repeats > 1
        )
        self.baseline = next((each for each in self.standings if each.key == history.baseline), None)
        self.overruled: Standing | None = None  # measured best, but lost a dead heat
        self._prefer_the_proven()
        self._settle_a_dead_heat(favoured)
        self.eligible = [standing for standing in self.standings if standing.is_eligible]
        self.winner = self.eligible[0] if self.eligible else None

    @property
    def nearest(self) -> Standing | None:
        """Where nothing meets the limits, the sound configuration that passes them by least."""
        timed = (each.timed for each in self.standings if each.timed and each.timed.excess > 1)
        return min(timed, key=lambda each: each.excess, default=None)

    @property
    def front(self) -> list[Standing]:
        """Those that no other beats in both cost and time, from the cheapest to the fastest."""
        priced = [
            (each.forecast.cost, each.forecast.walltime, each) for each in self.eligible if each.forecast
        ]
        front, shortest = [], math.inf
        for cost, walltime, standing in sorted(priced, key=lambda entry: entry[:2]):
            # Only a single lucky run can be ahead of the winner in both.
            is_lucky = cost < priced[0][0] and walltime < priced[0][1]
            if walltime < shortest and not is_lucky:
                front.append(standing)
                shortest = walltime
        return front

    @property
    def cheapest(self) -> Standing | None:
        return next(iter(self.front), None)

    @property
    def fastest(self) -> Standing | None:
        return next(reversed(self.front), None)

    @property
    def ties(self) -> list[Standing]:
        """Those that the runs cannot tell from the winner. One's outlier makes no tie of all the others."""
        noise = self.noise.without_outliers()
        return [
            each
            for each in self.eligible[1:]
            if each.objective * _benefit_of_doubt(each) <= _tie_limit(noise, each, self.eligible[0])
        ]

    def interval(self, standing: Standing) -> tuple[float, float] | None:
        """For its seconds; None until something has been rerun."""
        if not self.noise.freedom or standing.seconds is None:
            return None
        factor = _factor(self.noise.of_time(standing.repeats))
        return standing.seconds / factor, standing.seconds * factor

    def saving(self, old: Standing, new: Standing) -> tuple[float, float, float] | None:
        """The share of the objective saved by changing from old to new, then its interval's two ends."""
        if not (self.noise.freedom and old.repeats and new.repeats):
            return None
        ratio = new.objective / old.objective
        factor = _factor(self.noise.of_ratio(old.repeats, new.repeats))
        return 1 - ratio, 1 - ratio * factor, 1 - ratio / factor

    def _prefer_the_proven(self) -> None:
        """The best of many single runs is a lucky one, so it must beat those that were rerun beyond doubt."""
        standings = self.standings
        place = next((place for place, each in enumerate(standings) if each.repeats > 1), 0)
        if not place or not (proven := standings[place]).is_eligible:
            return
        if proven.objective <= _tie_limit(self.noise, proven, standings[0]):
            standings.insert(0, standings.pop(place))

    def _settle_a_dead_heat(self, favoured: Sequence[Config]) -> None:
        """Within a standard error the medians say less than the model, which has seen the neighbours too."""
        raced = {each.key: each for each in self.standings if each.is_eligible and each.repeats > 1}
        favourite = next((raced[key] for key in map(key_of, favoured) if key in raced), None)
        # Nobody is asked to leave the baseline for something that measured slower.
        if favourite is None or (first := self.standings[0]) in (favourite, self.baseline):
            return
        interval = self.noise.without_outliers().of_ratio(favourite.repeats, first.repeats)
        if favourite.objective < first.objective * _factor(interval / 2):
            self.overruled = first
            self.standings.remove(favourite)
            self.standings.insert(0, favourite)


def _tie_limit(noise: Noise, worse: Standing, better: Standing) -> float:
    return better.objective * _factor(noise.of_tie(worse.repeats, better.repeats) if noise.freedom else 0.0)


def _benefit_of_doubt(standing: Standing) -> float:
    """A median of two is dragged by an outlier, and outliers are slow, so the quicker run counts."""
    times = [run.seconds for run in standing.runs if run.status == "ok" and run.seconds]
    return min(times) / median(times) if len(times) == 2 else 1.0


def _merit(standing: Standing) -> tuple[bool, bool, float, float]:
    timed = standing.timed or standing
    return standing.status != "ok", standing.timed is None, timed.excess, timed.objective


def _factor(logarithm: float) -> float:
    return math.exp(min(logarithm, 100))
