"""Times a call by its fastest samples, which nothing interrupted, in turn with a gauge of the load."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from time import perf_counter

import numpy as np

_SAMPLE_SECONDS = 5e-4  # long against the clock, and short against the gaps between disturbances
_MIN_SAMPLES = 3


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


@functools.cache
def _fixed_work() -> Callable[[], None]:
    """Three kinds in about equal parts, for a neighbour on the core slows each kind by another amount.

    None reaches beyond the core's own caches: the time of a copy varies by itself, and would only add noise.
    """
    left, right, product = np.ones((3, 48, 48))  # too small for BLAS to start threads
    lines, spectra = np.ones((2, 16, 256), complex)

    def work() -> None:
        sum(number * number for number in range(600))
        for _ in range(4):
            np.matmul(left, right, product)
        np.fft.fft(lines, out=spectra)

    return work


def calibration_sample() -> float:
    """The time of fixed work, which no change to the project alters."""
    work = _fixed_work()
    work()  # or it would depend on what the benchmark left in the caches
    return _time(work, 1)


def calibrate(samples: int = 100) -> float:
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
    count = agree(max(_MIN_SAMPLES, int(seconds / (calls * once + 2 * calibration_sample()))))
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
