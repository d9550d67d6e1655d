import json
import os
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from tests.support import BIN, ROOT, require_package
from tests.support.campaigns import tune
from tuner import InputError
from tuner.campaign.examples import list_examples, write_example
from tuner.plan import make_plan
from tuner.preview import dry_run
from tuner.report.console import Display

WHEEL_FIRST = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
PACKAGES = {"lammps": ("lammps", "lmp"), "hpl": ("hpcc", "hpcc")}


def require(example):
    if example in PACKAGES:
        require_package(PACKAGES[example][0], program=PACKAGES[example][1])
        require_package("openmpi-bin", program="mpiexec.openmpi")


@pytest.mark.parametrize("example", list_examples())
def test_every_example_passes_a_dry_run_away_from_the_checkout(tmp_path, capsys, monkeypatch, example):
    require(example.removeprefix("slurm-"))
    (tmp_path / "slurm.conf").touch()  # so that no real cluster is asked
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    dry_run(make_plan(write_example(example, tmp_path)[0]), Display())
    printed = capsys.readouterr().out
    assert "Nothing was run" in printed
    assert f"{example}.yaml:" not in printed  # a note about one of its lines


def test_init_lists_the_examples_and_never_overwrites_an_edited_one(tmp_path):
    assert "quickstart" in tune("init", cwd=tmp_path).stdout
    write_example("lammps", tmp_path)
    write_example("lammps", tmp_path)
    (tmp_path / "inputs/in.lj").write_text("mine")
    with pytest.raises(InputError, match=r"in\.lj exists and differs"):
        write_example("lammps", tmp_path)
    assert (tmp_path / "inputs/in.lj").read_text() == "mine"
    with pytest.raises(InputError, match="did you mean 'quickstart'"):
        write_example("quikstart", tmp_path)


def test_lammps_is_tuned_in_one_world_although_the_wheels_mpiexec_comes_first(tmp_path):
    require("lammps")
    write_example("lammps", tmp_path)
    tune("lammps.yaml", cwd=tmp_path, env=WHEEL_FIRST)
    runs = pd.read_csv(tmp_path / "results/lammps/runs.csv")
    assert set(runs.status) == {"ok"}
    assert len(runs.groupby(["ranks", "skin"])) == 8
    for run in runs.itertuples():
        output = (tmp_path / f"results/lammps/runs/{run.run:04d}/stdout.txt").read_text()
        assert output.count("Loop time of") == 1
        assert f"Loop time of {run.seconds:g} on {run.ranks} procs" in output


def test_hpl_gets_its_block_size_and_grid_through_the_template(tmp_path):
    require("hpl")
    write_example("hpl", tmp_path)
    tune("hpl.yaml", cwd=tmp_path, env=WHEEL_FIRST)
    runs = pd.read_csv(tmp_path / "results/hpl/runs.csv")
    assert set(runs.status) == {"ok"}
    assert len(runs.groupby(["ranks", "p", "nb"])) == 6
    for run in runs.itertuples():
        lines = (tmp_path / f"results/hpl/runs/{run.run:04d}/hpccoutf.txt").read_text().split()
        assert {f"HPL_NB={run.nb}", f"HPL_nprow={run.p}", f"HPL_npcol={run.ranks // run.p}"} <= set(lines)


def test_the_quickstart_runs_from_a_built_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    env = {"PYTHONPATH": str(tmp_path / "site")}
    where = [sys.executable, "-c", "import tuner; print(tuner.__file__)"]
    assert str(tmp_path) in subprocess.check_output(where, env=os.environ | env, cwd=tmp_path, text=True)

    tune("init", "quickstart", cwd=tmp_path, env=env)
    summary = tune("quickstart.yaml", cwd=tmp_path, env=env).stdout.rpartition("\n\n")[2]
    runs = pd.read_csv(tmp_path / "results/quickstart/runs.csv")
    best = json.loads((tmp_path / "results/quickstart/best.json").read_text())
    assert set(runs.status) <= {"ok", "stopped"}
    assert f"ranks={best['knobs']['ranks']} threads={best['knobs']['threads']}" in summary
    assert len(summary.splitlines()) < 20
    # Compiling and starting Python take far longer than a step, and must not be counted as one.
    assert (runs.seconds.dropna() < runs.elapsed[runs.seconds.notna()] / 5).all()


def test_doctor_proves_one_world(tmp_path):
    assert "two ranks form one world" in tune("doctor", cwd=tmp_path).stdout
    broken = tune("doctor", cwd=tmp_path, env={"MPI4PY_LIBMPI": "/absent/libmpi.so"}, status=1)
    assert "FAILED" in broken.stdout
