"""What other searches spend on a table before they meet a near-best configuration.

Repeated and infeasible proposals are free, which favours them. A failed run costs the best time.
"""

import contextlib
import json
import math
import random
import tempfile
import warnings
from pathlib import Path

import numpy as np
import optuna

MAX_RUNS, NEAR = 400, 1.05


class Over(Exception):
    """The search has met its target, or used all its runs."""


class Meter:
    """Answers a search's questions, and adds up what they cost in units of the best time."""

    def __init__(self, times, slack=math.inf):
        self.times, self._slack = times, slack
        self._best = min(time for time in times.values() if time)
        self._seen, self._leader = {}, math.inf
        self.spend, self.found = 0.0, False

    def __call__(self, point):
        """Its time, or the time at which it was stopped; None if it is infeasible or fails."""
        if point in self.times and point not in self._seen:
            time = self.times[point]
            self._seen[point] = seen = time and min(time, self._slack * self._leader)
            self.spend += (seen or self._best) / self._best
            self._leader = min(self._leader, time or math.inf)
            self.found = self._leader <= NEAR * self._best
            if self.found or len(self._seen) == MAX_RUNS:
                raise Over
        return self._seen.get(point)


def _levels(times):
    return [sorted(set(column)) for column in zip(*times, strict=True)]


def _shuffled(meter, seed):
    points = list(meter.times)
    for row in np.random.default_rng(seed).permutation(len(points)):
        meter(points[row])


def random_search(times, seeds):
    for seed in seeds:
        with contextlib.suppress(Over):
            _shuffled(meter := Meter(times), seed)
        yield meter


def tpe(times, names, seeds, slack=math.inf):
    """Optuna's defaults. With `slack`, a run is stopped at that many times the best so far."""
    levels, worst = _levels(times), 2 * max(time for time in times.values() if time)

    def suggest(trial, name, values):
        if isinstance(values[0], str):
            return trial.suggest_categorical(name, values)
        return values[trial.suggest_int(name, 0, len(values) - 1)]

    for seed in seeds:
        meter, study = Meter(times, slack), optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        with contextlib.suppress(Over):
            for _ in range(2 * MAX_RUNS):
                trial = study.ask()
                point = tuple(
                    suggest(trial, name, values) for name, values in zip(names, levels, strict=True)
                )
                study.tell(trial, meter(point) or worst)
            _shuffled(meter, seed)  # it has stopped proposing anything new
        yield meter


def dual_annealing(times, seeds):
    """Kernel Tuner's own strategy with its defaults, in its simulation mode; restarted if it ends early."""
    import kernel_tuner
    from kernel_tuner.strategies import dual_annealing

    # By level, as it wants numbers; it scales them so in any case.
    levels = _levels(times)
    points = {tuple(map(list.index, levels, point)): point for point in times}
    knobs = {f"knob{index}": list(range(len(values))) for index, values in enumerate(levels)}
    meters = []

    class Metered:
        @staticmethod
        def tune(space, runner, options):
            def run(configs, options, unmetered=runner.run):
                for config in configs:
                    meters[-1](points[tuple(config)])
                return unmetered(configs, options)

            runner.run = run
            for seed in seeds:
                meters.append(Meter(times))
                random.seed(seed)
                np.random.seed(seed)
                with contextlib.suppress(Over):
                    while True:
                        dual_annealing.tune(space, runner, options)
            return []

    def entry(indices):
        time = times[points[indices]]
        outcome = {"time": time} if time else {"__error__": "RuntimeFailedConfig"}
        return dict(zip(knobs, indices, strict=True)) | outcome

    cache = {
        "device_name": "table",
        "kernel_name": "table",
        "tune_params_keys": list(knobs),
        "tune_params": knobs,
    }
    cache["cache"] = {",".join(map(str, indices)): entry(indices) for indices in points}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "cache.json")).write_text(json.dumps(cache))
        kernel_tuner.tune_kernel(
            *("table", "void table() {}", 1, [], knobs),
            lang="C",
            restrictions=lambda **named: tuple(named[name] for name in knobs) in points,
            strategy=Metered,
            cache=str(path),
            simulation_mode=True,
            quiet=True,
            strategy_options={"searchspace_construction_options": {"framework": "bruteforce"}},
        )
    return meters
