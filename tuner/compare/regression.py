"""Decides whether a benchmark has slowed down.

On a shared machine a time flips between a steady floor and spells, of milliseconds to minutes, that are
30 to 100% above it. Means and medians drift with the spells, however many samples there are; the floor
hardly moves. So a run is known by its fastest round, and its doubt by how closely the next fastest follow.
"""

import math
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np
from scipy.special import stdtr, stdtrit

from tuner.compare.model import Result, Round

DEFAULT_THRESHOLD = 0.10
FALSE_ALARMS = 0.05  # the chance of any, over all the benchmarks of one comparison
_DRIFT = 0.02  # of the floor itself from one run to the next, which no one run can show
_GAPS = 3  # between the fastest rounds, on each side
_GAP_TO_DEVIATION = 1.6  # for normal scatter: the deviation of the least value, over the median gap
_MAD_TO_DEVIATION = 1.4826
_ENOUGH_TO_POOL = 5


@dataclass(frozen=True)
class Change:
    name: str
    before: float
    after: float | None  # None if it no longer runs
    slowdown: float = math.inf  # 0.2 is 20% slower, after allowing for the machine
    margin: float = 0.0  # a smaller slowdown than this could be noise
    machine: float = 0.0  # how much slower the calibration was
    is_regression: bool = True
    is_repeated: bool = True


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
        # A machine that seems faster earns no correction: the calibration feels a busy spell more than most
        # work does, so a baseline taken during one would raise alarms for ever after.
        difference = self.after - self.before
        return difference - min(max(self.machine, 0.0), max(difference, 0.0))


def judge(pairs: list[tuple[Result, Result]], threshold: float = DEFAULT_THRESHOLD) -> list[Change]:
    """Pairs of a saved result, which must have rounds, and its new one. Worst first."""
    changes = [Change(old.name, floor(old), None) for old, new in pairs if not new.rounds]
    estimates = {old.name: _estimate(old.rounds, new.rounds) for old, new in pairs if new.rounds}
    spreads = dict(zip(estimates, _spreads(list(estimates.values())), strict=True))
    chances = {
        name: stdtr(spreads[name][1], -each.change / spreads[name][0]) for name, each in estimates.items()
    }
    # Holm's correction for many comparisons: the bar drops by one for each that has cleared it.
    left = len(chances)
    for name in sorted(chances, key=chances.__getitem__):
        each, (deviation, freedom), level = estimates[name], spreads[name], FALSE_ALARMS / left
        is_significant, slowdown = bool(chances[name] < level), math.expm1(each.change)
        left -= is_significant
        changes.append(
            Change(
                name,
                math.exp(each.before),
                math.exp(each.after),
                slowdown,
                margin=math.expm1(min(10.0, -deviation * stdtrit(freedom, level))),
                machine=math.expm1(each.machine),
                is_regression=is_significant and slowdown > threshold,
                is_repeated=each.is_repeated,
            )
        )
    return sorted(changes, key=lambda change: (not change.is_regression, -change.slowdown))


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
    before, after = (sorted(_level(each, by_fastest=by_fastest) for each in side) for side in (old, new))
    calibrations = [[each.calibration for each in side if each.calibration] for side in (old, new)]
    machine = math.log(min(calibrations[1]) / min(calibrations[0])) if all(calibrations) else 0.0
    if gaps := [gap for side in (before, after) for gap in np.diff(side[: _GAPS + 1])]:
        deviation = math.sqrt(2) * _GAP_TO_DEVIATION * float(median(gaps))
        return _Estimate(before[0], after[0], machine, deviation, len(gaps), min(len(old), len(new)) > 1)
    within = [each for side in (old, new) if (each := _deviation_within(side[0], by_fastest=by_fastest))]
    freedom = sum(len(side[0].samples) for side in (old, new))
    deviation_within = math.hypot(*within) if within else None
    return _Estimate(
        before[0], after[0], machine, deviation_within, max(freedom, 2 * _GAPS), is_repeated=False
    )


def _spreads(estimates: list[_Estimate]) -> list[tuple[float, float]]:
    """Each one's standard deviation with drift, and its degrees of freedom (Satterthwaite's)."""
    drift = math.sqrt(2) * _DRIFT
    typical = median([each.deviation for each in estimates if each.deviation is not None] or [0.0])
    # With one round a side, the only sign of drift is how much the benchmarks disagree about the change.
    single = [each.after - each.before for each in estimates if not each.is_repeated]
    disagreement = 0.0
    if len(single) >= _ENOUGH_TO_POOL:
        disagreement = _MAD_TO_DEVIATION * float(np.median(np.abs(single - np.median(single))))
    spreads = []
    for each in estimates:
        own = typical if each.deviation is None else each.deviation
        total = math.hypot(drift, own)
        freedom = each.freedom * (total / max(own, total / 100)) ** 4
        spreads.append((total if each.is_repeated else max(total, disagreement), freedom))
    return spreads
