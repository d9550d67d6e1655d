"""Time five indirect copies of 57,747 plane waves, and memcpy: `python -m tests.benchmarks.fft_copies`."""

import argparse
import ctypes
import functools
import timeit

import numpy as np

from kernels.copies.maps import CopyMap, Pieces
from kernels.fft.codelets import near_pitch
from kernels.fft.layout import sphere
from kernels.fft.options import CHOICES
from kernels.fft.passes import TILE_LINES
from kernels.memory.arena import Arena

GRID = 96
TARGETS = {
    "tiles": "into cache-sized tiles, as the transform does",
    "grid": "into the whole grid, as the report did",
}


class Copies:
    def __init__(self, target):
        miller = sphere((GRID,) * 3)
        if target == "grid":
            self.indices = np.ravel_multi_index(tuple(miller.T), (GRID,) * 3, mode="wrap")
        else:
            _, pencil = np.unique(miller[:, 0] * GRID + miller[:, 1], return_inverse=True)
            self.indices = pencil % TILE_LINES * near_pitch(GRID, GRID // 4, 4) + miller[:, 2] + GRID // 4
        arena = Arena()
        self.packed, self.grid = (
            arena.copy(np.ones(len(miller), complex)),
            arena.copy(np.ones(GRID**3, complex)),
        )

    def indirect(self, variant, to_grid):
        copy = CopyMap(variant, 1, Pieces.single(self.indices)).copy
        return functools.partial(copy, 0, self.packed.ctypes.data, 0, self.grid.ctypes.data, to_grid=to_grid)

    def memcpy(self, to_grid):
        ends = (self.grid.ctypes.data, self.packed.ctypes.data)
        return functools.partial(ctypes.memmove, *(ends if to_grid else ends[::-1]), self.packed.nbytes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300)
    rounds = parser.parse_args().rounds
    for target, description in TARGETS.items():
        copies = Copies(target)
        ways = {name: functools.partial(copies.indirect, name) for name in CHOICES["copy"]} | {
            "memcpy": copies.memcpy
        }
        calls = {(name, to_grid): way(to_grid) for name, way in ways.items() for to_grid in (True, False)}
        times = {key: [] for key in calls}
        for _ in range(rounds):
            for key, call in calls.items():
                call()
                times[key].append(timeit.timeit(call, number=10) / 10)
        both = {name: np.add(times[name, True], times[name, False]) for name in ways}
        print(f"| Copy {description} | µs in | µs out | Speed, loop = 1 | Time, memcpy = 1 |")
        print("|---|---:|---:|---:|---:|")
        for name, seconds in both.items():
            each = " | ".join(f"{np.median(times[name, to_grid]) * 1e6:.1f}" for to_grid in (True, False))
            # Ratios within a round, so that a change in the machine's speed cancels.
            speed, cost = np.median(both["loop"] / seconds), np.median(seconds / both["memcpy"])
            print(f"| {name} | {each} | {speed:.2f} | {cost:.2f} |")
        print()


if __name__ == "__main__":
    main()
