"""What tuning spends, and what it finds: `python -m tests.benchmarks.search_spend [PART...]`.

Every figure but the time to choose a trial is replayed or modelled, so it does not depend on the machine.
"""

import argparse
import importlib.util
import itertools
import math
import random
import sys
import time
from dataclasses import replace
from statistics import geometric_mean, median

from threadpoolctl import threadpool_limits

from tests.benchmarks import search_peers as peers
from tests.benchmarks.search_landscapes import LANDSCAPES
from tests.benchmarks.search_play import Formula, Replay, recommended, regret, runs_of
from tests.support import ROOT
from tuner.analysis.ranking import Ranking
from tuner.search.auto import SEARCH
from tuner.space.config import describe

SHARED = ROOT.parent / "shared"
LARGE = ("kripke_16n", "openatom", "hsmgp", "convolution_a4000")
CASTEP_SWEEP = 5654  # node-hours


def show(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), end="\n\n", flush=True)


def auto_on(replay, best, seed):
    """The spend to the target, whether it was met, and the regret and the spend at the search's own end."""
    search, to_target = replay.search(seed), None
    for run in runs_of(search, replay.executor(seed)):
        if to_target is None and run.status == "ok" and run.seconds <= peers.NEAR * best:
            to_target = search.history.seconds / best
    lost = recommended(search).seconds / best - 1
    return to_target or math.inf, lost, search.history.seconds / best


def peers_on(times, names, seeds):
    searches = {
        "TPE": peers.tpe(times, names, seeds),
        "TPE, slow runs stopped": peers.tpe(times, names, seeds, SEARCH.slack),
        "Random": peers.random_search(times, seeds),
    }
    if importlib.util.find_spec("kernel_tuner"):
        searches["Kernel Tuner, dual annealing"] = peers.dual_annealing(times, seeds)
    else:
        print("Kernel Tuner is left out; pip install '.[peers]' adds it", file=sys.stderr)
    return {name: [(meter.spend, meter.found) for meter in meters] for name, meters in searches.items()}


def large(seeds):
    spends, ends = {}, []
    for name in LARGE:
        replay = Replay(SHARED / "spaces" / f"{name}.csv")
        configs = zip(replay.space.listed, replay.measurements.values(), strict=True)
        times = {tuple(config.values()): rows[0].seconds for config, rows in configs}
        best = min(filter(None, times.values()))
        to_target, lost, total = zip(*(auto_on(replay, best, seed) for seed in seeds), strict=True)
        found = {"`auto`": [(spend, spend < math.inf) for spend in to_target]} | peers_on(
            times, list(replay.space.listed[0]), seeds
        )
        for search, results in found.items():
            spends.setdefault(search, []).append(
                (median(each for each, _ in results), sum(met for _, met in results))
            )
        ends.append([name, f"{median(lost):.1%}", f"{max(lost):.1%}", f"{median(total):.0f}"])
    means = {search: geometric_mean(spend for spend, _ in row) for search, row in spends.items()}
    show(
        ["Search", *LARGE, "Times less than TPE"],
        [
            [search, *(f"{spend:,.0f} ({met})" for spend, met in row), f"{means['TPE'] / means[search]:.2f}"]
            for search, row in spends.items()
        ],
    )
    show(["When `auto` stops by itself", "Median regret", "Worst regret", "Median total spend"], ends)


def castep(seeds):
    productions = {
        "None given": {},
        "1,000 cycles": {"steps": 1000},
        "100 cycles": {"steps": 100},
        "100 cycles within 8 h (rules out 16 nodes)": {"steps": 100, "max_walltime": "8h"},
        "1,000 cycles within 72 h (the same)": {"steps": 1000, "max_walltime": "72h"},
    }
    rows = []
    for label, production in productions.items():
        replay = Replay(SHARED / "spaces" / "castep_dna_archer2.csv", production=production)
        searches, truth = [replay.play(seed) for seed in seeds], replay.truth()
        costs = [search.history.cost for search in searches]
        near = sum(regret(search, truth) <= 0.03 for search in searches)
        spent = [f"{cost:.0f} ({cost / CASTEP_SWEEP:.1%})" for cost in (median(costs), max(costs))]
        rows.append([label, f"{near} of {len(seeds)}", *spent])
    show(["Production run", "Within 3%", "Median node-hours", "Most node-hours"], rows)


def rmt(seeds):
    rows = []
    for name in LANDSCAPES:
        replay = Replay(SHARED / "rmt" / f"{name}.csv")
        picks = [{recommended(replay.play(seed, each)).key for seed in seeds} for each in ("rmt", "auto")]
        cheapest = min(truth := replay.truth(), key=truth.get)
        rows.append(
            [name, describe(dict(cheapest)), *("yes" if each == {cheapest} else "no" for each in picks)]
        )
    show(["The report's table", "Its cheapest row", "`rmt` picks it", "`auto` picks it"], rows)
    rows = []
    for (name, landscape), has_times in itertools.product(LANDSCAPES.items(), (True, False)):
        savings, lengths, regrets = zip(
            *(on_landscape(landscape, has_times, seed) for seed in seeds), strict=True
        )
        rows.append(
            [
                *(name, "yes" if has_times else "no"),
                *(f"{median(savings):.0%} ({min(savings):.0%})", f"{median(lengths):.0f}"),
                *(f"{median(regrets):.1%}", f"{sum(each <= 0.03 for each in regrets)} of {len(seeds)}"),
            ]
        )
    header = ["Modelled landscape", "Region times", "`rmt` saves (least)", "in runs"]
    show([*header, "`auto`'s regret in 25 runs", "Within 3%"], rows)


def on_landscape(landscape, has_times, seed):
    replay, truth = landscape.noisy(seed), landscape.truth()
    amend = landscape.with_region_times if has_times else replace
    procedure, auto = (
        replay.play(seed, "rmt", amend=amend),
        replay.play(seed, "auto", {"runs": 25}, amend=amend),
    )
    saving = 1 - truth[recommended(procedure).key] / landscape.one_task_per_block()
    return saving, len(procedure.history.runs), regret(auto, truth)


def noisy_campaign(seed, strategy="auto"):
    """Twelve configurations, of which the best three are equal. 5% noise; 5% of runs take 1.3 to 2 times as
    long; and the machine's speed swings by ±5% over 40 runs."""
    rng = random.Random(seed)
    truths = [1, 1, 1, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.7, 2, 3]
    rng.shuffle(truths)
    clock = itertools.count(rng.uniform(0, 40))

    def seconds(config):
        drift = 1 + 0.05 * math.sin(2 * math.pi * next(clock) / 40)
        outlier = rng.uniform(1.3, 2) if rng.random() < 0.05 else 1
        return truths[config["x"]] * rng.lognormvariate(0, 0.05) * drift * outlier

    ranking = Ranking(Formula({"x": range(len(truths))}, seconds).play(seed, strategy).history)
    covers = [
        low <= truths[each.config["x"]] <= high
        for each in ranking.eligible
        for low, high in [ranking.interval(each)]
    ]
    tied = {each.config["x"] for each in (ranking.winner, *ranking.ties)}
    equal = [x in tied for x, truth in enumerate(truths) if truth == 1 and x != ranking.winner.config["x"]]
    slower = [x in tied for x, truth in enumerate(truths) if truth >= 1.3]
    return covers[:1], covers, equal, slower


def noise(seeds):
    rows = []
    for strategy in ("auto", "grid"):
        columns = zip(*(noisy_campaign(seed, strategy) for seed in range(20 * len(seeds))), strict=True)
        shares = [sum(map(sum, column)) / sum(map(len, column)) for column in columns]
        rows.append([f"`{strategy}`", *(f"{share:.1%}" for share in shares)])
    show(
        ["Strategy", "Winner's interval covers", "All intervals cover", "Equal: a tie", "30% slower: a tie"],
        rows,
    )


def rugged(config):
    """A bowl with ripples, whose floor is 1."""
    values = list(config.values())
    bowl = sum(((value - 3 - index % 4) / 9) ** 2 for index, value in enumerate(values))
    return 1 + bowl + 0.2 * sum(math.sin(values[0] - 3 + value - 4) ** 2 for value in values[1:2])


def speed(seeds):
    rows = []
    for label, sizes in (("20,000", (20, 10, 10, 10)), ("10⁹", (10,) * 9)):
        formula = Formula(
            {f"x{index}": range(size) for index, size in enumerate(sizes)}, rugged, production_steps=1e12
        )
        search, took = formula.search(0), []
        runs = runs_of(search, formula.executor(0))
        for _ in range(220):
            before = time.process_time()
            next(runs)
            took.append(time.process_time() - before)
        lost = recommended(search).seconds - 1
        rows.append([label, f"{median(took[200:]):.3f}", f"{max(took[200:]):.3f}", f"{lost:.1%}"])
    show(["Configurations", "CPU seconds to choose, runs 201 to 220: median", "Most", "Regret"], rows)


def main():
    parts = {part.__name__: part for part in (large, castep, rmt, noise, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=int, default=15)
    given = parser.parse_args()
    if unknown := set(given.parts) - parts.keys():
        parser.error(f"{unknown.pop()} is not a part; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in given.parts or parts:
            if name in ("noise", "speed") or SHARED.is_dir():
                parts[name](range(given.seeds))
            else:
                print(f"{name}: skipped, as it needs the measured tables in ../shared", file=sys.stderr)


if __name__ == "__main__":
    main()
