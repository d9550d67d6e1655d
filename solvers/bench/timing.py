"""Times a call by its floor: on a shared machine the fastest samples repeat, and the typical ones do not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from time import perf_counter

_SAMPLE_SECONDS = 5e-4  # long against the clock, and short against the gaps between disturbances
_MIN_SAMPLES = 3
_CALIBRATION_LOOPS = 6000


@dataclass(frozen=True)
class Probe:
    """One thing to time."""

    problem: str
    variant: str
    call: Callable[[], object]
    work: float  # done by one call, so that work / seconds is in `unit`
    unit: str
    limit: str = ""  # the problem whose best rate bounds this one's; by default its own


def floor_of(samples: Sequence[float]) -> float:
    """The mean of the fastest √n."""
    return fmean(sorted(samples)[: math.isqrt(len(samples))])


def calibration_sample() -> float:
    """Fixed work, which no change to the project alters. An interpreter's loop feels a shared core keenly."""
    started = perf_counter()
    sum(number * number for number in range(_CALIBRATION_LOOPS))
    return perf_counter() - started


def calibrate(samples: int = 60) -> float:
    return floor_of([calibration_sample() for _ in range(samples)])


def measure(
    call: Callable[[], object], seconds: float, agree: Callable[[int], int] = int
) -> tuple[float, float]:
    """The time of one call and of the calibration, sampled in turn for about `seconds`.

    `agree` gives all the ranks of a collective call one count.
    """
    call()
    once = min(_time(call, 1) for _ in range(2))
    calls = agree(math.ceil(_SAMPLE_SECONDS / once))
    count = agree(max(_MIN_SAMPLES, int(seconds / (calls * once + calibration_sample()))))
    samples, calibrations = [], []
    for _ in range(count):
        samples.append(_time(call, calls))
        calibrations.append(calibration_sample())
    return floor_of(samples), floor_of(calibrations)


def _time(call: Callable[[], object], calls: int) -> float:
    started = perf_counter()
    for _ in range(calls):
        call()
    return (perf_counter() - started) / calls
