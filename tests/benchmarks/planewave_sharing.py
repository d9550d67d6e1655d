"""Measures the node memory (PSS) that the wavefunctions for exchange take on 1, 2 and 4 ranks.

python -m tests.benchmarks.planewave_sharing
"""

import json
import sys

RANK_COUNTS = (1, 2, 4)
SHARES = ("shared", "copied")


def measure(bands, plane_waves, kpoints):
    """MiB by (share, ranks): the growth of all ranks' PSS as the store is filled and read by each."""
    from tests.support import run_mpi  # the ranks run this file too, and have no use for pytest

    done = run_mpi(max(RANK_COUNTS), __file__, bands, plane_waves, kpoints)
    return {(share, ranks): size for share, ranks, size in json.loads(done.stdout)}


def _on_every_rank(bands, plane_waves, kpoints):
    import numpy as np
    import psutil
    from mpi4py import MPI

    from kernels.memory.arena import Arena
    from solvers.planewave.parallel import Team
    from solvers.planewave.store import WavefunctionStore

    world, rows = MPI.COMM_WORLD, []

    def node_pss():
        world.Barrier()
        return world.allreduce(psutil.Process().memory_full_info().pss) / 2**20

    miller = [np.empty((plane_waves, 3), np.int32)] * kpoints
    for share, ranks in [(share, ranks) for share in SHARES for ranks in RANK_COUNTS]:
        team, store = Team(world).split(int(world.rank < ranks)), None
        mine = np.arange(team.rank, plane_waves, team.size)
        before = node_pss()
        if world.rank < ranks:
            store = WavefunctionStore(team, miller, bands, share, Arena())
            store.update((k, mine, mine + k) for k in range(kpoints))
            for k in range(kpoints):
                assert all((band == np.arange(plane_waves) + k).all() for band in store.bands(k))
        rows.append((share, ranks, node_pss() - before))
        if store:
            store.close()
    if world.rank == 0:
        print(json.dumps(rows))


def main():
    from solvers.planewave.inputs.system import read_system
    from tests.support import ROOT

    system = read_system(ROOT / "campaigns/inputs/fe2val.cell")
    sizes = measure(system.bands, system.plane_waves, len(system.cell.kpoints))
    print("| `share` | " + " | ".join(f"{ranks} rank{'s' * (ranks > 1)}" for ranks in RANK_COUNTS) + " |")
    print("|---" * (len(RANK_COUNTS) + 1) + "|")
    for share in SHARES:
        print(f"| `{share}` | " + " | ".join(f"{sizes[share, ranks]:.0f} MiB" for ranks in RANK_COUNTS) + " |")


if __name__ == "__main__":
    if sys.argv[1:]:
        _on_every_rank(*map(int, sys.argv[1:]))
    else:
        main()
