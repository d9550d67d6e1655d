"""Measure what the timer costs a step: `python -m tests.benchmarks.fft_overheads`.

The cost is far below the noise between two steps, so the sections of a step are counted and timed alone.
"""

import time
import timeit

from mpi4py import MPI

from kernels.fft import Options
from kernels.timing import Timer, timer
from solvers.fft.problem import BandBlock

BANDS = 16


def best_seconds(call, number):
    return min(timeit.repeat(call, timer=time.thread_time, number=number, repeat=15)) / number


def section_seconds(level):
    own = Timer()
    timed = own.timed("routine", level)(lambda: None)
    return best_seconds(timed, 10_000)


def main():
    recorded, skipped = section_seconds(1), section_seconds(2)
    print("| Grid | ms a step | Timer at depth 1 | Timer at depth 2 |\n|---:|---:|---:|---:|")
    for grid in (16, 32, 96):
        block, calls = BandBlock(MPI.COMM_SELF, (grid,) * 3, BANDS, Options()), []
        for timer.depth in (2, 1):
            timer.reset()
            block.step()
            calls.append(sum(row["calls"] for row in timer.profile().values()))
        seconds, (every, default) = best_seconds(block.step, 1), calls
        costs = (default * recorded + (every - default) * skipped, every * recorded)
        print(f"| {grid} | {seconds * 1e3:.2f} | {' | '.join(f'{cost / seconds:.3%}' for cost in costs)} |")


if __name__ == "__main__":
    main()
