"""What the runs so far say, in the terms that `auto` decides by: the wall time of the production run."""

import math
from typing import NamedTuple

import numpy as np

from tuner.analysis.history import History
from tuner.analysis.production import forecast
from tuner.analysis.ranking import Standing, assess
from tuner.space.config import Key, key_of

_MOST_RETRIES = 2
_HIGHEST_BOUND = 4.0
_ROUGH = 0.04  # the error of a time from a run's first steps
_FAILURE = 0.4  # how loosely a failure is tied to its neighbours' times: it may be a hole of its own


class Observation(NamedTuple):
    key: Key
    charged: float
    value: float  # the logarithm of the production run's wall time
    variance: float = 0.0
    is_bound: bool = False
    has_failed: bool = False
    busy: tuple[float, ...] = ()  # the same for the inner and the outer region alone, if the code says


class Knowledge:
    def __init__(self, history: History) -> None:
        self.history, self.settings = history, history.settings
        self._standings: dict[Key, Standing] = {}
        self._leader: Standing | None = None
        self._revision, self._runs_seen = history.revision, 0

    @property
    def standings(self) -> dict[Key, Standing]:
        """In the order that they were first run."""
        self._catch_up()
        return self._standings

    @property
    def timed(self) -> list[Standing]:
        """Those in the space that have a time, if only a rough one, and no fault."""
        outside = self.history.outside
        return [each.timed for key, each in self.standings.items() if each.timed and key not in outside]

    @property
    def leader(self) -> Standing | None:
        """The best within the limits; with none, the nearest to them."""
        self._catch_up()
        return self._leader

    def _catch_up(self) -> None:
        history = self.history
        if self._revision != history.revision:
            self._standings, self._leader, self._revision, self._runs_seen = {}, None, history.revision, 0
        if self._runs_seen == len(history.runs):
            return
        changed = dict.fromkeys(
            key_of(run.config) for run in history.runs[self._runs_seen :] if not run.inconclusive
        )
        self._runs_seen = len(history.runs)
        self._standings |= {key: assess(self.settings, history.by_config[key]) for key in changed}
        if self._leader and self._leader.key not in changed:
            rivals = [
                self._leader,
                *(self._standings[key].timed for key in changed if key not in history.outside),
            ]
        else:
            rivals = [*self.timed]
        self._leader = min(filter(None, rivals), key=lambda each: (each.excess, each.objective), default=None)

    @property
    def longest_startup(self) -> float:
        return max((each.startup for each in self.timed), default=0.0)

    def walltime_to_tie(self, charged: np.ndarray | float) -> np.ndarray:
        """At which a configuration with this charge equals the leader's objective."""
        leader = self.leader
        if leader is None or leader.forecast is None or not leader.is_eligible:
            return np.full_like(charged, math.inf, float)
        if self.settings.objective == "time":
            return np.full_like(charged, leader.forecast.walltime, float)
        return np.asarray(leader.forecast.cost * 3600 / charged)

    def walltime_allowed(self, charged: np.ndarray | float) -> np.ndarray:
        """By the limits on the production run; where nothing has met them, to come nearer than any so far."""
        settings, leader = self.settings, self.leader
        by_cost = (settings.max_cost or math.inf) * 3600 / np.asarray(charged)
        return np.minimum(settings.max_walltime or math.inf, by_cost) * (leader.excess if leader else 1.0)

    def walltime_to_win(self, charged: float) -> float:
        return float(min(self.walltime_to_tie(charged), self.walltime_allowed(charged)))

    def least_walltime(self, standing: Standing, startup: float) -> float:
        """Of a configuration whose runs were all stopped before they gave a time."""
        elapsed = max(run.elapsed for run in standing.runs)
        if self.history.trial_steps:
            return elapsed if self.settings.production_steps else 0.0
        return forecast(self.settings, max(elapsed - startup, 0.0), startup, 1).walltime

    def undecided(self) -> set[Key]:
        """Those that were stopped for losing to a leader that has since fallen, and may yet win."""
        cut = [each for each in self.standings.values() if each.status == "stopped" and not each.timed]
        if not cut:
            return set()
        startup, charged = self.longest_startup, np.array([each.runs[0].charged for each in cut])
        to_win = np.minimum(self.walltime_to_tie(charged), self.walltime_allowed(charged))
        return {
            each.key
            for each, most in zip(cut, to_win, strict=True)
            if len(each.runs) <= _MOST_RETRIES and self.least_walltime(each, startup) < most
        }

    def observations(self) -> list[Observation]:
        """Empty until something has a time: a failure is placed by the times of the others."""
        leader, timed = self.leader, self.timed
        if leader is None or leader.forecast is None:
            return []
        startup, found = self.longest_startup, []
        usual = float(np.median([each.forecast.cost for each in timed if each.forecast])) * 3600
        for key, standing in self.standings.items():
            charged = standing.runs[0].charged
            if standing.timed and "node memory" not in standing.timed.reason:
                found.append(self._observe(key, standing, leader))
            elif standing.status in ("stopped", "timeout") and (
                least := self.least_walltime(standing, startup)
            ):
                # What was taken for start-up may really grow with the time that the program prints.
                least = min(least, _HIGHEST_BOUND * max(leader.forecast.walltime, usual / charged))
                found.append(Observation(key, charged, math.log(least), is_bound=True))
            else:
                found.append(Observation(key, charged, math.log(usual / charged), _FAILURE**2, True, True))
        return found

    def _observe(self, key: Key, standing: Standing, leader: Standing) -> Observation:
        timed, run = standing.timed, standing.runs[-1]
        assert timed and timed.forecast and timed.seconds and leader.forecast
        walltime = timed.forecast.walltime
        if self.settings.objective == "energy" and math.isfinite(timed.objective + leader.objective):
            # The time in which it would use as much energy at the leader's power for each node or core.
            walltime = timed.objective / leader.objective * leader.forecast.cost * 3600 / run.charged
        busy = [run.regions.get(region, {}).get("busy", 0.0) for region in ("inner", "outer")]
        return Observation(
            key,
            run.charged,
            math.log(walltime),
            0.0 if timed is standing else _ROUGH**2,
            busy=tuple(math.log(each * walltime / timed.seconds) for each in busy) if all(busy) else (),
        )
