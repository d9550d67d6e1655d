import json
import os
import sys

import pytest

import tuner
from tests.support import BIN, require_package
from tests.support.campaigns import is_running, script, write_campaign
from tuner.campaign.examples import write_example
from tuner.machine.topology import local_cores

ONCE = {"strategy": "grid", "repeats": 0}
REPORT = """
rank = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]
threads = [os.environ[f"{name}_NUM_THREADS"] for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
json.dump([sorted(os.sched_getaffinity(0)), threads], open(f"rank{rank}", "w"))
"""
LAMMPS = "lmp -in in.lj -log none"


def run(folder, **keys):
    return tuner.run(write_campaign(folder, search=ONCE, **keys), out=folder / "out")


def ranks_of(folder, number):
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"out/runs/{number:04d}/rank*"))]


@pytest.fixture(params=["mpich", "openmpi"])
def launcher(request):
    if request.param == "openmpi":
        require_package("openmpi-bin", program="mpiexec.openmpi")
    return request.param


@pytest.fixture
def lammps(tmp_path, monkeypatch):
    require_package("lammps", program="lmp")
    require_package("openmpi-bin", program="mpiexec.openmpi")
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    write_example("lammps", tmp_path)
    return {"files": "inputs/in.lj", "time": r"Loop time of (\S+)"}


@pytest.mark.skipif(len(local_cores()) < 2, reason="needs two cores")
def test_ranks_are_bound_to_as_many_cores_as_they_have_threads(tmp_path, launcher):
    workload = {"command": script(tmp_path, REPORT), "launcher": launcher}
    knobs = {"ranks": [1, 2], "threads": [1, 2], "bind": ["core", "none"]}
    _, runs = run(
        tmp_path, machine="local", workload=workload, knobs=knobs, constraints="ranks * threads == 2"
    )
    assert list(runs.status) == ["ok"] * 4
    core_of = {cpu: index for index, core in enumerate(local_cores()) for cpu in core}
    for row in runs.itertuples():
        ranks = ranks_of(tmp_path, row.run)
        assert [threads for _, threads in ranks] == [[str(row.threads)] * 4] * row.ranks
        cores = [{core_of[cpu] for cpu in cpus} for cpus, _ in ranks]
        if row.bind == "core":
            assert list(map(len, cores)) == [row.threads] * row.ranks
            assert len(set.union(*cores)) == 2
        else:
            assert list(map(len, cores)) == [len(local_cores())] * row.ranks


def test_each_region_gets_its_own_thread_count(tmp_path, launcher):
    workload = {
        "command": script(tmp_path, REPORT),
        "launcher": launcher,
        "regions": {"blocks": 4, "sectors": 1},
    }
    run(tmp_path, workload=workload, knobs={"inner_ranks": 1, "inner_threads": 3, "pes_per_sector": 2})
    assert [threads[0] for _, threads in ranks_of(tmp_path, 1)] == ["3", "1", "1"]


def test_no_rank_outlives_a_timeout(tmp_path, launcher):
    command = script(tmp_path, "os.write(1, b'%d\\n' % os.getpid()); time.sleep(600)")
    _, runs = run(
        tmp_path, workload={"command": command, "launcher": launcher, "timeout": 4}, knobs={"ranks": 2}
    )
    pids = [int(word) for word in (tmp_path / "out/runs/0001/stdout.txt").read_text().split()[:2]]
    assert runs.status[0] == "timeout"
    assert len(pids) == 2
    assert not any(map(is_running, pids))


def test_an_mpi4py_program_gets_one_world(tmp_path):
    code = "from mpi4py import MPI; world = MPI.COMM_WORLD; world.rank or print('took', 6 / world.size)"
    workload = {"command": [sys.executable, "-c", code], "time": r"took (\S+)"}
    best, runs = run(tmp_path, workload=workload, knobs={"ranks": [1, 3]})
    assert list(runs.seconds) == [6, 2]
    assert best.knobs == {"ranks": 3}


def test_a_launcher_that_makes_one_rank_worlds_fails_the_run(tmp_path, lammps):
    workload = {"command": LAMMPS, "launcher": str(BIN / "mpiexec"), **lammps}
    best, runs = run(tmp_path, workload=workload, knobs={"ranks": [1, 2]})
    assert list(runs.status) == ["ok", "failed"]
    assert "2 separate one-rank worlds" in runs.reason[1]
    assert best.knobs == {"ranks": 1}


@pytest.mark.parametrize(("named", "statuses"), [(None, ["failed", "ok"]), ("mpich", ["failed"])])
def test_a_wrapper_script_cannot_hide_its_mpi_library(tmp_path, lammps, named, statuses):
    (tmp_path / "wrapper").write_text(f"#!/bin/sh\nexec {LAMMPS}\n")
    (tmp_path / "wrapper").chmod(0o755)
    best, runs = run(
        tmp_path, workload={"command": "./wrapper", "launcher": named, **lammps}, knobs={"ranks": 2}
    )
    assert list(runs.status) == statuses
    assert "separate one-rank worlds" in runs.reason[0]
    if named is None:
        assert "on 2 procs" in (tmp_path / "out/runs/0002/stdout.txt").read_text()
    assert (best is None) == (named is not None)


def test_a_program_that_reports_a_smaller_world_fails(tmp_path):
    command = script(tmp_path, """print('TUNE {"world": 1}')""")
    _, runs = run(tmp_path, workload={"command": command}, knobs={"ranks": [1, 2]})
    assert list(runs.status) == ["ok", "failed"]


def test_a_launcher_template_gets_the_layout(tmp_path):
    workload = {"command": "true", "launcher": "echo -n{ranks} -d {threads}"}
    run(tmp_path, workload=workload, knobs={"ranks": 2, "threads": 3})
    assert (tmp_path / "out/runs/0001/stdout.txt").read_text().startswith("-n2 -d 3 ")
