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
_DRIFT = 0.015  # of the floor itself from one run to the next, which no one run can show
_GAPS = 3  # between the fastest rounds, on each side
_GAP_TO_DEVIATION = 1.6  # for normal scatter: the deviation of the least value, over the median gap
_LEVELS = FALSE_ALARMS * np.geomspace(1, 1e-6, 145)
_MAD_TO_DEVIATION = 1.4826
_ENOUGH_TO_POOL = 5
BUSY = 0.15  # a calibration that moves this much means another load, not drift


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

    def looks_slower(self, threshold: float) -> bool:
        """Before noise and the machine are allowed for."""
        return self.after is None or self.after > self.before * (1 + threshold)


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


def _undisturbed(rounds: list[Round]) -> list[Round]:
    """The fastest, and those whose calibration shows the machine to have been no busier."""
    fastest = min(rounds, key=lambda each: min(each.samples))
    return [
        each for each in rounds if (each.calibration or 0) <= (fastest.calibration or math.inf) * (1 + BUSY)
    ]


def _estimate(old: list[Round], new: list[Round]) -> _Estimate:
    by_fastest = any(each.quartile for each in (*old, *new))  # like must be compared with like
    before, after = (
        sorted(_level(each, by_fastest=by_fastest) for each in _undisturbed(side)) for side in (old, new)
    )
    calibrations = [[each.calibration for each in side if each.calibration] for side in (old, new)]
    machine = math.log(min(calibrations[1]) / min(calibrations[0])) if all(calibrations) else 0.0
    is_repeated = min(len(old), len(new)) > 1
    if gaps := [gap for side in (before, after) for gap in np.diff(side[: _GAPS + 1])]:
        deviation = math.sqrt(2) * _GAP_TO_DEVIATION * float(median(gaps))
        return _Estimate(before[0], after[0], machine, deviation, len(gaps), is_repeated)
    only = [_undisturbed(side)[0] for side in (old, new)]
    within = [each for one in only if (each := _deviation_within(one, by_fastest=by_fastest))]
    freedom = sum(len(one.samples) for one in only)
    deviation_within = math.hypot(*within) if within else None
    return _Estimate(before[0], after[0], machine, deviation_within, max(freedom, 2 * _GAPS), is_repeated)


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
        total = math.hypot(drift, own)
        freedom = each.freedom * (total / max(own, total / 100)) ** 4
        spreads.append((total if each.is_repeated else max(total, disagreement), freedom))
    return spreads
