"""What MPI does not promise, and the bundled MPICH happens to give."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from kernels.memory.arena import Arena
from solvers.common.errors import InputError
from solvers.planewave import store
from solvers.planewave.parallel import Team
from tests.support import ROOT, require_package

THREAD_LEVEL = "import solvers.{}.__main__; from mpi4py import MPI; print(MPI.Query_thread())"
WINDOW = """
import ctypes, numpy as np
from mpi4py import MPI
from kernels.fft.exchange import Group
from kernels.memory.arena import Arena
group = Group(MPI.COMM_WORLD, [[0, 1]], [0, 0], "shared", Arena())
exchange = group.exchange(np.array([5, 5]), np.array([5, 5]), 1)
window, size = group.windows[0]
last = window.Shared_query(1)[0]
assert exchange.address(0) % 64 == 0
assert exchange.address(0) + 2 * 16 * size <= last.address + len(last)
group.free()
"""
CHECKPOINT = """
import os, resource, sys
from pathlib import Path
import pytest
from solvers.common.errors import InputError
from solvers.rmatrix import checkpoint
from tests.solvers.rmatrix.cases import HYDROGEN, simulate
path, open_file = Path(sys.argv[1]), checkpoint._open
with simulate(HYDROGEN) as simulation:
    checkpoint.save(simulation, path)
    checkpoint.restore(simulation, path)
    saved, (_, most) = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)

    def fail_to_save():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(saved) - 800, most))
        with pytest.raises(InputError, match="check that the disk has room"):
            checkpoint.save(simulation, path)
        assert path.read_bytes() == saved

    def open_with_a_hole(comm, name, mode):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        os.truncate(name, len(saved))
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(saved) - 800, most))
        return open_file(comm, name, mode)

    fail_to_save()
    simulation.outer.values[:], checkpoint._open = 1, open_with_a_hole
    fail_to_save()
"""
LARGE = """
import numpy as np
from mpi4py import MPI
from solvers.common.together import on_first_rank
def large():
    values = np.zeros(2**28 + 1)
    values[-1] = 7
    return values
assert on_first_rank(MPI.COMM_WORLD, large)[-1] == 7
"""


def run_on_open_mpi(ranks, *arguments):
    library = next(Path("/usr/lib").glob("*/libmpi.so.40"), None)
    require_package("openmpi-bin", program="mpiexec.openmpi", present=library)
    flags = [
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--mca",
        "mpi_yield_when_idle",
        "1",
    ]
    done = subprocess.run(
        ["mpiexec.openmpi", *flags, "-n", str(ranks), sys.executable, "-c", *arguments],
        env=os.environ | {"MPI4PY_LIBMPI": str(library), "OMP_NUM_THREADS": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-4000:]


def thread_level(solver, yields):
    env = os.environ | {"MPIR_CVAR_ENABLE_HEAVY_YIELD": yields}
    return int(
        subprocess.check_output([sys.executable, "-c", THREAD_LEVEL.format(solver)], cwd=ROOT, env=env)
    )


@pytest.mark.parametrize("solver", ["fft", "planewave", "rmatrix", "bench"])
def test_a_solver_asks_for_no_more_thread_support_than_it_uses(solver):
    assert thread_level(solver, "0") == MPI.THREAD_FUNNELED


def test_crowded_ranks_keep_the_thread_level_at_which_mpich_yields():
    assert thread_level("rmatrix", "1") == MPI.THREAD_MULTIPLE


def test_transposed_blocks_start_on_a_cache_line_wherever_the_window_does():
    run_on_open_mpi(2, WINDOW)


def test_open_mpi_takes_a_colon_in_a_path_and_a_full_disk_spares_the_last_checkpoint(tmp_path):
    run_on_open_mpi(1, CHECKPOINT, tmp_path / "at 12:00")


@pytest.mark.slow
def test_more_than_2_gib_reach_every_rank():
    run_on_open_mpi(2, LARGE)


def test_wavefunctions_too_large_for_shared_memory_are_copied_or_refused(monkeypatch):
    monkeypatch.setattr(store, "free_shared_bytes", lambda: 4096)
    world, arena, miller = Team(MPI.COMM_SELF), Arena(), [np.zeros((100, 3), int)]
    for bands, private_bytes in ((2, 0), (3, 16 * 300)):
        kept = store.WavefunctionStore(world, miller, bands, "shared", arena)
        assert arena.allocated_bytes() == private_bytes
        kept.close()
    with pytest.raises(InputError, match="enlarge /dev/shm"):
        store.WavefunctionStore(world, miller, 2**40, "shared", arena)
