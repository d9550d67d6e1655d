"""Decides whether a benchmark has slowed down.

On a shared machine times wander by tens of percent, in spells of milliseconds to minutes. Rounds that carry
a calibration are divided by it, and compared with those of the other run that met a like load. Without one,
a run is known by its fastest round, and its doubt by how closely the next fastest follow. That is the weaker
way, for on a machine that is nearly always busy the fastest round is a matter of luck.
"""

import math
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np
from scipy.special import stdtr, stdtrit

from tuner.compare.model import Result, Round

DEFAULT_THRESHOLD = 0.10
FALSE_ALARMS = 0.05  # the chance of any, over all the benchmarks of one comparison
_DRIFT = 0.015  # of the floor itself from one run to the next, which no one run can show
_GAPS = 3  # between the fastest rounds, on each side
_GAP_TO_DEVIATION = 1.6  # for normal scatter: the deviation of the least value, over the median gap
_LEVELS = FALSE_ALARMS * np.geomspace(1, 1e-6, 145)
_MAD_TO_DEVIATION = 1.4826
_ENOUGH_TO_POOL = 5
_LIKE_LOAD = 0.1  # two rounds whose calibrations differ by this much count half as much as an equal pair
_UNLIKE_WORK = 0.25  # the doubt in a benchmark's response to load, as a share of the calibration's
_MEDIAN_TO_MEAN = 1.1  # the deviation of a median of pairs, over that of a difference of means
BUSY = 0.15  # a calibration that moves this much means another load, not drift


@dataclass(frozen=True)
class Change:
    name: str
    before: float  # the fastest round
    after: float | None  # `before` times the measured change; None if it no longer runs
    slowdown: float = math.inf  # 0.2 is 20% slower, after allowing for the machine
    margin: float = 0.0  # a smaller slowdown than this could be noise
    machine: float = 0.0  # how much slower the calibration was
    is_regression: bool = True
    is_repeated: bool = True

    def looks_slower(self, threshold: float) -> bool:
        """Before noise is allowed for, and with or without the allowance for the machine."""
        return self.after is None or max(self.after / self.before - 1, self.slowdown) > threshold


@dataclass
class _Estimate:
    before: float  # all are logarithms
    after: float
    machine: float
    deviation: float | None  # of after - before; None where nothing was measured twice
    freedom: int
    is_repeated: bool

    @property
    def change(self) -> float:
        # Work that waits for memory feels a load less than the calibration does. So a machine that seems
        # faster is only half believed, and no allowance exceeds the slowdown that was seen on the clock.
        difference = self.after - self.before
        seen = max(difference, 0.0)
        return difference - min(max(self.machine, self.machine / 2, -seen), seen)


def judge(pairs: list[tuple[Result, Result]], threshold: float = DEFAULT_THRESHOLD) -> list[Change]:
    """Pairs of a saved result, which must have rounds, and its new one. Worst first."""
    changes = [Change(old.name, floor(old), None) for old, new in pairs if not new.rounds]
    estimates = {old.name: _estimate(old.rounds, new.rounds) for old, new in pairs if new.rounds}
    spreads = dict(zip(estimates, _spreads(list(estimates.values())), strict=True))
    level = _significance(list(spreads.values()), threshold)
    for name, each in estimates.items():
        deviation, freedom = spreads[name]
        slowdown, margin = (
            math.expm1(each.change),
            math.expm1(min(10.0, -deviation * stdtrit(freedom, level))),
        )
        changes.append(
            Change(
                name,
                math.exp(each.before),
                math.exp(each.after),
                slowdown,
                margin,
                machine=math.expm1(each.machine),
                is_regression=slowdown > max(margin, threshold),
                is_repeated=each.is_repeated,
            )
        )
    return sorted(changes, key=lambda change: (not change.is_regression, -change.slowdown))


def _significance(spreads: list[tuple[float, float]], threshold: float) -> float:
    """The level for each benchmark at which the chances of a false alarm add up to FALSE_ALARMS.

    This is Bonferroni's rule, except that one too steady to cross the threshold by chance takes less.
    """
    crossing = np.array(
        [stdtr(freedom, -math.log1p(threshold) / deviation) for deviation, freedom in spreads]
    )
    return next(
        (level for level in _LEVELS if np.minimum(crossing, level).sum() <= FALSE_ALARMS), _LEVELS[-1]
    )


def floor(result: Result) -> float:
    return math.exp(min(_level(each, by_fastest=False) for each in result.rounds))


def _level(one: Round, *, by_fastest: bool) -> float:
    """The mean of the fastest √n samples: steadier than the fastest alone, and still near the floor."""
    count = 1 if by_fastest else math.isqrt(len(one.samples))
    return fmean(np.log(np.sort(one.samples)[:count]))


def _deviation_within(one: Round, *, by_fastest: bool) -> float | None:
    """Of its level. The factors are those of normal scatter."""
    if len(one.samples) == 1:
        return one.quartile and math.log(one.quartile / one.samples[0]) / 3
    logs, count = np.log(np.sort(one.samples)), math.isqrt(len(one.samples))
    return float(logs[count] - logs[0]) / (2 if by_fastest else 1.5 * math.sqrt(count))


def _estimate(old: list[Round], new: list[Round]) -> _Estimate:
    by_fastest = any(each.quartile for each in (*old, *new))  # like must be compared with like
    before, after = (np.array([_level(each, by_fastest=by_fastest) for each in side]) for side in (old, new))
    is_repeated, machine = min(len(old), len(new)) > 1, 0.0
    loads = [np.log([each.calibration for each in side if each.calibration]) for side in (old, new)]
    if sum(map(len, loads)) == len(old) + len(new):
        if is_repeated:
            return _at_like_load(before, after, *loads)
        machine = loads[1][after.argmin()] - loads[0][before.argmin()]
    if gaps := [gap for side in (before, after) for gap in np.diff(np.sort(side)[: _GAPS + 1])]:
        deviation = math.sqrt(2) * _GAP_TO_DEVIATION * float(median(gaps))
        return _Estimate(before.min(), after.min(), machine, deviation, len(gaps), is_repeated)
    within = [each for one in (*old, *new) if (each := _deviation_within(one, by_fastest=by_fastest))]
    freedom = max(sum(len(one.samples) for one in (*old, *new)), 2 * _GAPS)
    deviation_within = math.hypot(*within) if within else None
    return _Estimate(before.min(), after.min(), machine, deviation_within, freedom, is_repeated)


def _at_like_load(
    before: np.ndarray, after: np.ndarray, old_load: np.ndarray, new_load: np.ndarray
) -> _Estimate:
    """Hodges and Lehmann's median over all pairs of an old round and a new, weighted to like loads."""
    loads, weights = _pairs(old_load, new_load)
    machine = _weighted_median(loads, weights)
    change = _weighted_median(after - before[:, None] - loads, weights)
    scatter, likeness = [], []
    for times, load in ((before, old_load), (after, new_load)):
        others = np.triu_indices(len(times), 1)
        scatter.append(np.abs(np.subtract.outer(times - load, times - load))[others])
        likeness.append(_pairs(load, load)[1][others])
    of_a_pair = _MAD_TO_DEVIATION * _weighted_median(np.concatenate(scatter), np.concatenate(likeness))
    shares = np.concatenate([weights.sum(axis=1), weights.sum(axis=0)]) / weights.sum()
    deviation = _MEDIAN_TO_MEAN * of_a_pair * math.sqrt(np.square(shares).sum() / 2)
    start = before.min()
    return _Estimate(start, start + machine + change, machine, deviation, len(shares) - 2, is_repeated=True)


def _pairs(old_load: np.ndarray, new_load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise in load from each old round (a row) to each new one, and the weight of that pair."""
    rises = new_load - old_load[:, None]
    return rises, 1 / (1 + (rises / _LIKE_LOAD) ** 4)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, axis=None)
    values, weights = values.ravel()[order], weights.ravel()[order]
    return float(np.interp(weights.sum() / 2, np.cumsum(weights) - weights / 2, values))


def _spreads(estimates: list[_Estimate]) -> list[tuple[float, float]]:
    """Each one's standard deviation with drift, and its degrees of freedom (Satterthwaite's)."""
    drift = math.sqrt(2) * _DRIFT
    typical = median([each.deviation for each in estimates if each.deviation is not None] or [0.0])
    # With one round a side, the only sign of drift is how much the benchmarks disagree about the change.
    single = [each.after - each.before for each in estimates if not each.is_repeated]
    disagreement = 0.0
    if len(single) >= _ENOUGH_TO_POOL:
        disagreement = _MAD_TO_DEVIATION * float(np.median(np.abs(np.subtract(single, median(single)))))
    spreads = []
    for each in estimates:
        own = typical if each.deviation is None else each.deviation
        total = math.hypot(drift, own, _UNLIKE_WORK * each.machine)
        freedom = each.freedom * (total / max(own, total / 100)) ** 4
        spreads.append((total if each.is_repeated else max(total, disagreement), freedom))
    return spreads
