"""How often `tune compare` catches a 20% slowdown, and how often it cries wolf, on real timings.

Thirty runs of six real kernels are each checked against a baseline of their own. In ten of them one kernel
is called six times for every five. All the baselines are taken first, and the eight rounds of a run
are spread over time, as in `make bench`. As in `make bench-compare`, a run in which anything looks
slower gets eight more rounds.
"""

import argparse
import functools
import time
from collections import defaultdict

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.bench.timing import measure
from tuner.compare.model import Result, Round
from tuner.compare.regression import DEFAULT_THRESHOLD, judge

KERNELS = ("memcpy", "runs", "vector", "dgemm", "codelets", "fftw")
CALLS, SLOWED_CALLS = 5, 6
ROUNDS = 8
SLOWED = [KERNELS[number // 3 % len(KERNELS)] if number % 3 == 0 else None for number in range(30)]


def alarms_of(saved, look):
    """The names that are called slower after the first look, and in the end. `look` gives more rounds."""

    def changes():
        sides = [
            [Result(name=name, problem=name, application=name, rounds=side[name]) for name in saved]
            for side in (saved, new)
        ]
        return judge(list(zip(*sides, strict=True)))

    new = look()
    first = last = changes()
    if any(change.looks_slower(DEFAULT_THRESHOLD) for change in first):
        new = {name: new[name] + more for name, more in look().items()}
        last = changes()
    return [{change.name for change in each if change.is_regression} for each in (first, last)]


def take_look(calls, slowed, seconds):
    """Eight rounds for every try, the tries taking turns."""
    tries = [defaultdict(list) for _ in slowed]
    allowance = seconds / (ROUNDS * len(slowed) * len(calls))
    for _ in range(ROUNDS):
        for rounds, slow in zip(tries, slowed, strict=True):
            for name, call in calls.items():
                took, calibration = measure(
                    repeated(call, SLOWED_CALLS if name == slow else CALLS), allowance
                )
                rounds[name].append(Round([took], calibration))
    return tries


def repeated(call, count):
    return lambda: [call() for _ in range(count)]


def kernels():
    """Small enough for hundreds of rounds. Imported here: a test that uses this module must not start MPI."""
    from mpi4py import MPI

    from kernels.fft.options import Options
    from solvers.bench import serial
    from solvers.fft.problem import BandBlock

    calls = {probe.variant: probe.call for probe in serial.copies()}
    square, product = np.ones((128, 128)), np.empty((128, 128))
    calls["dgemm"] = functools.partial(np.matmul, square, square.copy(), product)
    for engine in ("codelets", "fftw"):
        calls[engine] = BandBlock(MPI.COMM_SELF, (24, 24, 24), 1, Options(engine=engine)).step
    return {name: calls[name] for name in KERNELS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40, help="for each of the three looks")
    seconds, started, calls = parser.parse_args().seconds, time.monotonic(), kernels()
    with threadpool_limits(1):
        baselines = take_look(calls, [None] * len(SLOWED), seconds)
        looks = zip(take_look(calls, SLOWED, seconds), take_look(calls, SLOWED, seconds), strict=True)
    outcomes = defaultdict(list)
    for slow, saved, pair in zip(SLOWED, baselines, looks, strict=True):
        alarms = alarms_of(saved, iter(pair).__next__)
        outcomes["20% slower" if slow else "unchanged"].append(
            [slow in each if slow else bool(each) for each in alarms]
        )
    print("| Runs | Tries | Alarms after eight rounds | Alarms in the end | Target |")
    print("|---|---:|---:|---:|---|")
    for kind, target in (("20% slower", "at least 9"), ("unchanged", "at most 1")):
        first, last = map(sum, zip(*outcomes[kind], strict=True))
        print(f"| {kind} | {len(outcomes[kind])} | {first} | {last} | {target} |")
    print(f"\nIt took {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
