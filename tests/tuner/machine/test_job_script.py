import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import tuner
from tests.support.campaigns import write_campaign
from tests.support.slurm_answers import answer, plan_on, printing
from tuner import InputError
from tuner.execute.script import staging_lines
from tuner.launch.library import Library
from tuner.launch.srun import pmi_plugin
from tuner.store.records import Finish
from tuner.workload.program import Program

ONCE = {"strategy": "grid", "repeats": 0}


def job_for(folder, machine, config, forecast=3600, **keys):
    backend = plan_on(folder, machine, config, **keys).backend
    return backend.hand_over(Finish(reason=""), config, forecast).job_script


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH ")]


def test_an_archer2_job_has_what_the_site_requires(tmp_path):
    machine = {"base": "archer2", "account": "e123", "qos": "short", "max_time": "20m", "modules": "castep"}
    script = job_for(tmp_path, machine, {"nodes": 3, "threads": 4, "cpu_freq": 2000000})
    assert directives(script) == [
        *("--job-name=campaign", "--nodes=3", "--ntasks=96", "--ntasks-per-node=32", "--cpus-per-task=4"),
        *("--time=01:20:00", "--partition=standard", "--qos=standard", "--account=e123", "--exclusive"),
        "--ignore-pbs",
    ]
    lines = script.splitlines()
    assert {"{ module load castep", "export OMP_NUM_THREADS=4", "export OMP_PLACES=cores"} <= set(lines)
    assert lines[-1] == (
        "exec srun --kill-on-bad-exit=1 --export=ALL --cpu-freq=2000000 --nodes=3 --ntasks=96 "
        "--ntasks-per-node=32 --cpus-per-task=4 --distribution=block:block --hint=nomultithread true"
    )


def test_archer2_gives_each_region_a_colon_group(tmp_path):
    config = {"inner_ranks": 24, "inner_threads": 8, "sectors": 100, "pes_per_sector": 2}
    assert " : " not in job_for(tmp_path, {"base": "archer2", "mpi": "pmi2"}, config)
    script = job_for(tmp_path, "archer2", config)
    inner, outer = script.splitlines()[-1].split(" : ")
    assert "--nodes=4" in directives(script)
    assert "--nodes=2 --ntasks=24 --ntasks-per-node=12 --cpus-per-task=8" in inner
    assert "--nodes=2 --ntasks=200 --ntasks-per-node=100 --cpus-per-task=1" in outer
    assert "OMP_NUM_THREADS=8" in inner and "OMP_NUM_THREADS=1" in outer


@pytest.mark.parametrize(("ranks", "is_whole"), [(8, False), (300, True)])
def test_a_job_charged_by_the_core_takes_whole_nodes_only_when_it_needs_several(tmp_path, ranks, is_whole):
    flags = directives(job_for(tmp_path, {"base": "cirrus", "sbatch_flags": "--mem=0"}, {"ranks": ranks}))
    assert ("--exclusive" in flags, "--mem=0" in flags) == (is_whole, is_whole)
    assert ("--threads-per-core=1" in flags) != is_whole


def test_a_batch_script_run_on_a_login_node_says_how_to_submit_it_and_does_nothing(tmp_path):
    (tmp_path / "job.sh").write_text(job_for(tmp_path, "archer2", {"ranks": 2}))
    done = subprocess.run(["sh", "job.sh", "run"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "This is a batch job; submit it with: sbatch job.sh\n")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("path", "plugin"),
    [
        ("/opt/cray/pe/lib64/libmpi_gnu_91.so.12", None),
        ("/spack/cray-mpich-8.1/lib/libmpi.so.12", None),
        ("/home/mccray/venv/lib/libmpi.so.12", "pmi2"),
    ],
)
def test_only_crays_own_library_is_left_to_the_sites_plugin(tmp_path, path, plugin):
    assert pmi_plugin(Library(Path(path)), plan_on(tmp_path, "archer2").machine) == plugin


@pytest.mark.parametrize(
    ("version", "config", "flags"),
    [
        ("(OpenRTE) 4.1.4", {"smt": 2}, "--use-hwthread-cpus --map-by ppr:2:node:PE=1 --bind-to hwthread"),
        (
            "(Open MPI) 5.0.1",
            {"smt": 2},
            "--prtemca prte_set_default_slots hwthreads --map-by ppr:2:node:PE=1:HWTCPUS --bind-to hwthread",
        ),
        ("(Open MPI) 4.1.4", {"bind": "socket"}, "--map-by ppr:2:node --bind-to socket"),
        ("(Open MPI) 5.0.1", {"bind": "socket"}, "--map-by ppr:2:node --bind-to package"),
    ],
)
def test_each_version_of_open_mpi_gets_its_own_words(tmp_path, monkeypatch, version, config, flags):
    answer(tmp_path, monkeypatch, mpirun=printing(f"mpirun {version}"))
    machine = {"base": "archer2", "launcher": str(tmp_path / "slurm/mpirun")}
    line = job_for(tmp_path, machine, {"nodes": 2, "ranks": 4, **config}).splitlines()[-1]
    assert re.sub(r" -x \w+", "", line).endswith(f"mpirun {flags} -n 4 true")


@pytest.mark.parametrize(
    ("config", "flags"),
    [
        ({"ranks": 256, "smt": 2}, "--cpus-per-task=1 --distribution=block:block --hint=multithread"),
        ({"ranks": 8, "bind": "numa"}, "--threads-per-core=1 --cpu-bind=ldoms"),
        ({"ranks": 8, "distribution": "cyclic"}, "--distribution=block:cyclic --hint=nomultithread"),
        ({"smt": 1}, "--ntasks-per-node=1 --distribution=block:block --threads-per-core=1 --cpu-bind=none"),
    ],
)
def test_binding_is_stated_in_flags_that_srun_accepts_together(tmp_path, config, flags):
    assert job_for(tmp_path, "archer2", config).endswith(f"{flags} true\n")


@pytest.mark.parametrize(
    ("forecast", "production", "limit", "remark"),
    [
        (60, {}, "00:07:00", "plus a quarter and five minutes"),
        (22 * 3600, {}, "24:00:00", "less than the usual margin"),
        (25 * 3600, {}, "24:00:00", "WARNING: the forecast, 25:00:00, is longer than the queue allows"),
        (None, {"max_walltime": "3h"}, "03:00:00", "not forecast"),
    ],
)
def test_the_time_limit_has_a_margin_within_the_queues(tmp_path, forecast, production, limit, remark):
    script = job_for(tmp_path, "archer2", {"ranks": 1}, forecast, production=production)
    assert f"--time={limit}" in directives(script)
    assert remark in script


def test_staging_makes_folders_keeps_every_byte_and_replaces_nothing(tmp_path):
    (tmp_path / "data").write_text("big")
    text = "a\r\n'b' \\n %s $HOME `date`\nEOF\n\n"
    program = Program(argv=["true"], texts={"deep/er/-in": text}, links={"other/data": tmp_path / "data"})
    script = "\n".join(staging_lines(program))
    assert subprocess.run(["sh", "-ec", script], cwd=tmp_path).returncode == 0
    again = "\n".join(staging_lines(replace(program, links={}, texts={"deep/er/-in": "new"})))
    assert subprocess.run(["sh", "-ec", again], cwd=tmp_path).returncode == 2
    assert (tmp_path / "deep/er/-in").read_bytes() == text.encode()
    assert (tmp_path / "other/data").resolve() == tmp_path / "data"


def test_a_pbs_allocation_is_a_template_a_header_and_set_up_lines(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/aprun").write_text('#!/bin/sh\necho "$SITE $*"\n')
    (tmp_path / "site/aprun").chmod(0o755)
    (tmp_path / "modules.sh").write_text(f'module() {{ export SITE=$2 PATH="{tmp_path}/site:$PATH"; }}')
    monkeypatch.setenv("BASH_ENV", str(tmp_path / "modules.sh"))
    machine = {
        "cores_per_node": 24,
        "max_nodes": 4,
        "modules": "alps",
        "launcher": "aprun -n {ranks} -N {ranks_per_node} -d {threads}",
        "job_header": ["#PBS -l select={nodes}", "#PBS -l walltime={walltime}"],
    }
    keys = {"workload": {"command": "true"}, "knobs": {"nodes": 3, "threads": 2}, "production": {"steps": 1}}
    best, _ = tuner.run(write_campaign(tmp_path, machine=machine, search=ONCE, **keys), out=tmp_path / "out")
    job = tmp_path / "out/job.sh"
    assert job.read_text().splitlines()[1:3] == ["#PBS -l select=3", "#PBS -l walltime=00:06:00"]
    assert best.cost == pytest.approx(3 * best.walltime / 3600)
    assert os.access(job, os.X_OK)
    for printed in (
        (tmp_path / "out/runs/0001/stdout.txt").read_bytes(),
        subprocess.check_output(job, cwd=tmp_path),
    ):
        assert printed.startswith(b"alps -n 36 -N 12 -d 2 ")


def test_set_up_lines_see_no_arguments_and_cannot_move_the_job(tmp_path):
    for name in ("software", "submitted"):
        (tmp_path / name).mkdir()
    machine = {"setup": [f"cd {tmp_path}/software", "[ $# = 0 ]"], "job_header": "#PBS -V"}
    script = job_for(tmp_path, machine, {"x": 1}, workload={"command": "touch made-{x}"})
    in_pbs = os.environ | {"PBS_ENVIRONMENT": "PBS_BATCH", "PBS_O_WORKDIR": str(tmp_path / "submitted")}
    for env in (None, in_pbs):
        subprocess.run(["bash", "-c", script, "job.sh", "run"], cwd=tmp_path, env=env, check=True)
    assert set(tmp_path.rglob("made-1")) == {tmp_path / "run/made-1", tmp_path / "submitted/run/made-1"}


def test_a_set_up_line_that_fails_is_named_before_any_run(tmp_path):
    keys = {"machine": {"setup": "test -d /absent"}, "workload": {"command": "true"}, "knobs": {"ranks": 1}}
    with pytest.raises(InputError, match="cannot set up: test -d /absent"):
        tuner.run(write_campaign(tmp_path, **keys), out=tmp_path / "out")


@pytest.mark.parametrize(
    ("sectors", "rank", "local", "cpus"),
    [(2, 1, 1, "2,3"), (2, 2, 2, "4"), (2, 3, 3, "5"), (8, 1, 1, "2,3"), (8, 5, 3, "3")],
)
def test_unequal_ranks_in_one_step_take_consecutive_whole_cores(
    tmp_path, monkeypatch, sectors, rank, local, cpus
):
    # Eight cores whose second hardware threads are CPUs 8 to 15.
    lscpu = printing("# Core,CPU", *(f"{cpu % 8},{cpu}" for cpu in range(16)))
    srun = 'while [ "$1" != sh ]; do shift; done; exec "$@"'
    answer(
        tmp_path, monkeypatch, lscpu=lscpu, taskset='echo "$2" > cpus', srun=srun, scontrol="echo a; echo b"
    )
    machine = {"base": "archer2", "cores_per_node": 8, "two_regions": "one-step"}
    script = job_for(tmp_path, machine, {"inner_ranks": 2, "inner_threads": 2, "sectors": sectors})
    env = os.environ | {"SLURM_JOB_ID": "1", "SLURM_PROCID": str(rank), "SLURM_LOCALID": str(local)}
    subprocess.run(["sh", "-c", script, "job.sh", tmp_path], env=env, check=True)
    assert (tmp_path / "cpus").read_text().strip() == cpus
