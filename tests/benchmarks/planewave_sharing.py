"""Node memory (PSS) of the plane-wave solver with screened exchange, on 1, 2 and 4 ranks.

python -m tests.benchmarks.planewave_sharing

After one SCF cycle, the PSS of all ranks is summed before and after the solver frees the wavefunctions that
exchange reads. Memory does not depend on whether the ranks have cores of their own.
"""

import re
import sys
import tempfile
from pathlib import Path

from tests.solvers.planewave.support import start, write

RANK_COUNTS = (1, 2, 4)
SHARES = ("shared", "copied")


def hydrogen(folder, side, bands):
    """Mostly empty bands, which take memory but add few pairs to the exchange sum."""
    cell = f"""
        %block lattice_abc
        {side} {side} {side}
        90 90 90
        %endblock lattice_abc
        %block positions_abs
        H 0 0 0
        H 0 0 0.74
        %endblock positions_abs
        kpoints_mp_grid 2 2 2
    """
    return write(
        folder, cell, f"xc_functional sX-LDA\ncut_off_energy 300\nnbands {bands}\nfix_occupancy true"
    )


def measure(path, share, ranks):
    """MiB over all ranks."""
    from tests.support import run_mpi  # the ranks run this file too, and have no use for pytest

    return float(run_mpi(ranks, "-m", __spec__.name, path, share).stdout)


def _on_every_rank(path, share):
    from mpi4py import MPI

    world = MPI.COMM_WORLD

    def node_pss():
        world.Barrier()
        # The share of a library changes whenever another program loads it, so files are left out.
        sizes = re.findall(r"Pss_(?:Anon|Shmem): +(\d+) kB", Path("/proc/self/smaps_rollup").read_text())
        return world.allreduce(sum(map(int, sizes))) / 1024

    loop = start(Path(path), world, share=share)
    loop.cycle()
    node_pss()  # the first sum makes MPI allocate a communicator
    before = node_pss()
    loop.close()
    freed = before - node_pss()
    if world.rank == 0:
        print(freed)


def main():
    print("| Ranks | " + " | ".join(f"`{share}`" for share in SHARES) + " |\n|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = hydrogen(Path(folder), side=8, bands=32)
        for ranks in RANK_COUNTS:
            sizes = " | ".join(f"{measure(path, share, ranks):.1f} MiB" for share in SHARES)
            print(f"| {ranks} | {sizes} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        _on_every_rank(*sys.argv[1:])
    else:
        main()
