"""Modelled tables. Run as a module, it rewrites those of the example campaigns."""

import csv
import math
import random
from dataclasses import dataclass, replace

from solvers.declaration import Regions
from tests.benchmarks.search_play import Formula
from tests.support import ROOT
from tuner.space.config import key_of

CORES_PER_NODE = 128
_THREAD_SCALING = 0.9


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


@dataclass(frozen=True)
class TwoRegions:
    """Seconds for 100 steps: the slower of inner[0] / nodes + inner[1] and outer[0] / cores + outer[1]."""

    blocks: int
    sectors: int
    inner: tuple[float, float]
    outer: tuple[float, float]
    pes: tuple[int, ...] = (1, 2, 3, 4, 5, 6)
    threads: tuple[int, ...] = (1,)
    cores_for_a_sector: int = 1  # with fewer, its data do not fit in memory
    holes: range = range(0)  # inner node counts that abort

    def busy(self, inner_ranks, pes_per_sector, outer_threads, **_):
        inner = self.inner[0] * CORES_PER_NODE / inner_ranks + self.inner[1]
        return inner, self.outer[0] / (pes_per_sector * outer_threads**_THREAD_SCALING) + self.outer[1]

    def config(self, inner_ranks, pes, threads):
        nodes = sum(
            math.ceil(cores / CORES_PER_NODE) for cores in (inner_ranks, self.sectors * pes * threads)
        )
        return {"nodes": nodes, "inner_ranks": inner_ranks, "pes_per_sector": pes, "outer_threads": threads}

    def seconds(self, config):
        """None for a run that fails."""
        fits = config["pes_per_sector"] * config["outer_threads"] >= self.cores_for_a_sector
        is_hole = math.ceil(config["inner_ranks"] / CORES_PER_NODE) in self.holes
        return max(self.busy(**config)) if fits and not is_hole else None

    def configs(self, stride=CORES_PER_NODE // 2):
        sizes = range(stride, 2 * self.blocks + stride, stride)
        return [self.config(size, pes, each) for size in sizes for pes in self.pes for each in self.threads]

    def truth(self):
        return {key_of(each): each["nodes"] * (self.seconds(each) or math.inf) for each in self.configs()}

    def one_task_per_block(self):
        """The cost of the layout that the report starts from."""
        inner_ranks = CORES_PER_NODE * math.ceil(self.blocks / CORES_PER_NODE)
        config = self.config(inner_ranks, 1, self.cores_for_a_sector)
        return config["nodes"] * self.seconds(config)

    def noisy(self, seed, noise=0.03):
        rng, configs = random.Random(seed), self.configs()
        knobs = {name: sorted({config[name] for config in configs}) for name in configs[0]}
        formula = Formula(
            knobs,
            lambda config: (time := self.seconds(config)) and time * rng.lognormvariate(0, noise),
            rows=configs,
        )
        formula.regions = Regions(blocks=self.blocks, sectors=self.sectors)
        return formula

    def rows(self, seed, noise=0.03, repeats=5, **options):
        rng, rows = random.Random(seed), []
        for config in self.configs(**options):
            seconds = self.seconds(config)
            for _ in range(repeats if seconds else 1):
                rows.append(
                    config | {"seconds": seconds and round(seconds * rng.lognormvariate(0, noise), 2)}
                )
        return rows

    def with_region_times(self, run):
        if not run.seconds:
            return run
        busy = self.busy(**run.config)
        times = [run.seconds * each / max(busy) for each in busy]
        named = zip(("inner", "outer"), times, strict=True)
        return replace(
            run, regions={name: {"busy": each, "idle": run.seconds - each} for name, each in named}
        )


# Fitted to the tables in section 3.2 of Plummer et al.; a test holds them to within 2% of every row.
LANDSCAPES = {
    "f_minus": TwoRegions(2500, 1280, inner=(39, 0.6), outer=(14.2, 0.5)),
    "xe_3619": TwoRegions(
        3619,
        384,
        (170, 6.7),
        (100, 2),
        (1, 2, 4, 8, 12),
        (1, 2, 4, 8),
        cores_for_a_sector=8,
        holes=range(15, 20),
    ),
    "xe_8635": TwoRegions(8635, 1792, (1200, 11), (235, 7.5), threads=(2, 4), cores_for_a_sector=4),
}


def scaling_rows(seed=0):
    """A hybrid code that stops scaling, with a slow first step and a dear fourth."""
    rng, rows = random.Random(seed), []
    for nodes in (1, 2, 4, 8, 16, 32):
        for threads in (1, 2, 4, 8, 16):
            ranks = nodes * CORES_PER_NODE // threads
            usual = 64 / nodes * (1 + 0.03 * (threads - 1)) + 0.4 + 0.012 * ranks + 30 * (nodes == 1)
            for _ in range(3):
                seconds = usual * rng.lognormvariate(0, 0.02)
                steps = [
                    seconds * share * rng.lognormvariate(0, 0.01) for share in (1.8, 1, 1, 1.2, *[1] * 8)
                ]
                times = {"seconds": f"{seconds:.2f}", "startup_seconds": f"{20 + ranks / 100:.0f}"}
                steps_text = " ".join(f"{step:.2f}" for step in steps)
                rows.append({"nodes": nodes, "threads": threads, **times, "step_seconds": steps_text})
    return rows


if __name__ == "__main__":
    inputs = ROOT / "campaigns" / "inputs"
    write_table(inputs / "modelled-scaling.csv", scaling_rows())
    write_table(inputs / "modelled-rmt.csv", LANDSCAPES["f_minus"].rows(0, repeats=2, stride=CORES_PER_NODE))
