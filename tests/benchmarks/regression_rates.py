"""How often `tune compare` catches a 20% slowdown, and how often it cries wolf, on real timings.

Runs follow one another in time, each with five rounds of six real kernels, and each is checked against an
earlier run's first five rounds. In a slowed run one kernel is called six times for every five. As in
`make bench-compare`, an alarm earns five more rounds. It takes at most five minutes.
"""

import argparse
import os
import random
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from solvers.bench import serial
from solvers.bench.timing import measure
from tuner.compare.model import Result, Round
from tuner.compare.regression import judge

KERNELS = ("memcpy", "runs", "simd", "dgemm", "codelets", "fftw")
CALLS, SLOWED_CALLS = 5, 6
ROUNDS = 5


def take_rounds(results, calls, slowed, seconds):
    for _ in range(ROUNDS):
        for name, call in calls.items():
            count = SLOWED_CALLS if name == slowed else CALLS
            took, calibration = measure(
                lambda call=call, count=count: [call() for _ in range(count)], seconds
            )
            results[name].rounds.append(Round([took], calibration))


def alarms(saved, results):
    return {
        each.name for each in judge([(saved[name], results[name]) for name in saved]) if each.is_regression
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=280, help="the time allowed")
    deadline = time.monotonic() + parser.parse_args().seconds
    probes = [*serial.copies(), *serial.transforms()]
    calls = {probe.variant: probe.call for probe in probes if probe.variant in KERNELS}
    choose = random.Random(0)
    plan = [None, None, "slow"] * 10
    # Time is kept for the baseline, and for the second look that every slowed run and a few others get.
    seconds = 0.75 * (deadline - time.monotonic()) / ((len(plan) + 14) * ROUNDS * len(calls))
    earlier, outcomes = [], {"slowed": [], "unchanged": []}
    for number, kind in enumerate([None, *plan]):
        if time.monotonic() > deadline:
            break
        slowed = kind and KERNELS[number // 3 % len(KERNELS)]
        results = {name: Result(name=name, problem=name, application=name) for name in calls}
        take_rounds(results, calls, slowed, seconds)
        first_look = {
            name: Result(**vars(each) | {"rounds": each.rounds[:]}) for name, each in results.items()
        }
        if earlier:
            saved = choose.choice(earlier)
            if first := alarms(saved, results):
                take_rounds(results, calls, slowed, seconds)
            looks = (first, first and alarms(saved, results))
            outcomes["slowed" if slowed else "unchanged"].append(
                [slowed in each if slowed else bool(each) for each in looks]
            )
        if not slowed:
            earlier.append(first_look)
    print("| Runs | Tries | Alarms after five rounds | Alarms after the second look | Target |")
    print("|---|---:|---:|---:|---|")
    for kind, target in (("slowed", "at least 9 in 10"), ("unchanged", "at most 1 in 20")):
        first, second = (sum(each[look] for each in outcomes[kind]) for look in (0, 1))
        print(f"| {kind} | {len(outcomes[kind])} | {first} | {second} | {target} |")


if __name__ == "__main__":
    main()
