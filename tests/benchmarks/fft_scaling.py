"""Time two threads and two ranks against one core: `python -m tests.benchmarks.fft_scaling`.

All cases take turns within one launch of two ranks; a rank with no part in a case sleeps.
"""

import argparse
import statistics
import sys
import time

from tests.support import run_mpi


def measure(arguments):
    from mpi4py import MPI

    from kernels.fft import Options
    from kernels.fft.options import CHOICES
    from kernels.timing import timer
    from solvers.fft.problem import BandBlock

    world, alone = MPI.COMM_WORLD, MPI.COMM_SELF
    # For each case: its communicator, its options, and how many ranks work.
    cases = {
        "one core": (alone, Options(), 1),
        "two threads": (alone, Options(threads=2), 1),
        "two ranks": (world, Options(), 2),
        **{
            f"two ranks, exchange {way}": (world, Options(exchange=way), 2) for way in CHOICES["exchange"][1:]
        },
        "the limit: two unconnected copies": (alone, Options(), 2),
    }
    blocks = {
        name: BandBlock(comm, (arguments.grid,) * 3, arguments.bands, options)
        for name, (comm, options, ranks) in cases.items()
        if world.rank < ranks
    }
    times = {name: [] for name in cases}
    shares = {name: [] for name in cases}
    for _ in range(arguments.rounds + 1):
        for name, (comm, _, ranks) in cases.items():
            world.Barrier()
            timer.reset()
            if name in blocks:
                blocks[name].step()
            seconds, share = timer.elapsed(), timer.communication_share()
            everyone = world.Ibarrier()
            while not everyone.Test():
                time.sleep(0.05)  # each waking takes a core from one of the two threads
            copies = ranks // comm.size
            times[name].append(world.allreduce(seconds, MPI.MAX) / arguments.bands / copies)
            shares[name].append(share)
    if world.rank == 0:
        print(f"| grid {arguments.grid} | ms a band | speed-up, best | speed-up, median | communication |")
        print("|---|---:|---:|---:|---:|")
        for name in cases:
            one, own = times["one core"][1:], times[name][1:]
            median = statistics.median(one) / statistics.median(own)
            share = statistics.median(shares[name][1:])
            print(
                f"| {name} | {min(own) * 1e3:.2f} | {min(one) / min(own):.2f} | {median:.2f} | {share:.0%} |"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=128)
    parser.add_argument("--bands", type=int, default=16)
    parser.add_argument("--rounds", type=int, default=25)
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.launched:
        measure(arguments)
    else:
        done = run_mpi(
            2, "-m", __spec__.name, *sys.argv[1:], "--launched", env={"MPIR_CVAR_ENABLE_HEAVY_YIELD": "0"}
        )
        print(done.stdout, end="")


if __name__ == "__main__":
    main()
