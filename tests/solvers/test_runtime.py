import pytest

from tests.support import run_mpi

PROGRAM = """
import sys
from pathlib import Path
from mpi4py import MPI
from solvers.common.runtime import require_writable, run_program, write_json

def main():
    require_writable(path := Path(sys.argv[1]))
    print("worked on \\xe9", flush=True)
    if path.name == "bug" and MPI.COMM_WORLD.rank == 1:
        raise KeyError("a bug")
    write_json(path, {})

run_program(main)
"""


def run(path):
    return run_mpi(2, "-c", PROGRAM, path, check=False, env={"PYTHONIOENCODING": "ascii"}, timeout=120)


@pytest.mark.parametrize("name", ["file/out.json", "absent/out.json", "."])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(tmp_path, name):
    (tmp_path / "file").touch()
    done = run(tmp_path / name)
    assert (done.returncode, done.stderr.count("error: "), "worked" in done.stdout) == (2, 1, False)


def test_a_full_disk_is_reported_once_by_all_ranks_together():
    done = run("/dev/full")
    assert (done.returncode, done.stderr.count("No space left")) == (2, 1)
    assert "Traceback" not in done.stderr


def test_a_bug_on_one_rank_ends_them_all(tmp_path):
    done = run(tmp_path / "bug")
    assert done.returncode not in (0, 2, 255)
    assert "UnboundLocalError" not in done.stderr


def test_memory_that_one_rank_cannot_have_stops_them_all():
    program = (
        "from mpi4py import MPI; from solvers.common import placement, runtime; world = MPI.COMM_WORLD\n"
        "runtime.run_program(lambda: placement.open_arena(world, ['main', 'tape'][world.rank]) and 0)"
    )
    done = run_mpi(2, "-c", program, check=False, timeout=120)
    assert (done.returncode, done.stderr.count("for memory choose from main")) == (2, 1)
