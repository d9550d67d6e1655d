import json
import os
import subprocess
import sys

import numpy as np
import pytest

from solvers.rmatrix.reporting import StepReporter
from tests.solvers.rmatrix.cases import EVERYTHING, HYDROGEN, assert_close, finish, numbers, simulate, write
from tests.support import ROOT, run_mpi


def command(ranks, folder, *flags, check=True):
    return run_mpi(ranks, "-m", "solvers.rmatrix", "case.yaml", *flags, cwd=folder, check=check)


def step_lines(done):
    lines = [json.loads(line[5:]) for line in done.stdout.splitlines() if line.startswith("TUNE ")]
    return [line for line in lines if "step" in line]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One rank stops three steps before the end, and three ranks finish."""
    folder = tmp_path_factory.mktemp("runs")
    write(folder, EVERYTHING)
    with simulate(EVERYTHING) as simulation:
        steps, whole = simulation.model.steps, finish(simulation)
    saving = "--checkpoint", "saved", "--checkpoint-every", 7
    first = command(1, folder, "--steps", steps - 3, *saving, "--json", "first.json")
    layout = "--inner-ranks", 1, "--pes-per-sector", 2
    second = command(3, folder, *layout, "--restart", "saved", "--json", "second.json", "--profile")
    results = [json.loads((folder / name).read_text()) for name in ("first.json", "second.json")]
    return {"folder": folder, "steps": steps, "whole": whole, "done": (first, second), "json": results}


def test_a_restart_on_another_layout_matches_the_uninterrupted_run(runs):
    result = runs["json"][1]
    assert_close(numbers(result["solutions"]), numbers(runs["whole"]), 1e-11)
    assert result["population_by_l"] == result["solutions"][0]["population_by_l"]
    assert result["layout"].items() >= {"ranks": 3, "inner_ranks": 1, "pes_per_sector": 2}.items()


def test_the_grid_and_the_check_of_both_regions_do_not_change_with_the_layout(runs):
    first, second = runs["json"]
    assert first["numerics"] == second["numerics"]
    for key in ("inner_probe", "outer_probe"):
        assert first["check"][key] > 0.01
        assert_close(first["check"][key], second["check"][key], 1e-12)


def test_a_run_that_stops_early_claims_no_ionisation_yield(runs):
    assert runs["json"][0]["ionisation_yield"] is None
    assert "stopped before the pulse's end" in runs["done"][0].stdout


def test_every_step_reports_each_region_s_busy_and_idle_time(runs):
    lines = [line for done in runs["done"] for line in step_lines(done)]
    assert [line["step"] for line in lines] == list(range(1, runs["steps"] + 1))
    assert [line["step"] for line in lines if line.get("warmup")] == [1, 2, len(lines) - 2, len(lines) - 1]
    for line in lines:
        for region in line["regions"]["inner"], line["regions"]["outer"]:
            assert region["busy"] > 0 and region["idle"] >= 0
            assert_close(region["busy"] + region["idle"], line["seconds"], 1e-6)


@pytest.mark.parametrize(("name", "region"), [("timing_inner", "inner"), ("timing_outer0", "outer")])
def test_the_timing_files_have_work_first_and_idle_time_last(runs, name, region):
    table = np.loadtxt(runs["folder"] / name)
    expected = [list(line["regions"][region].values()) for line in step_lines(runs["done"][1])]
    np.testing.assert_allclose(table[:, [0, -1]], expected, rtol=1e-5, atol=1e-6)


def test_a_profile_names_the_loops_and_the_messages(runs):
    assert all(name in runs["done"][1].stdout for name in ("inner product", "recurrence", "boundary"))


@pytest.mark.parametrize(
    ("ranks", "flags", "message"),
    [
        (2, ("--inner-ranks", 2), "leaves none of the 2 ranks to the outer region"),
        (1, ("--steps", 0), "steps must be a whole number of at least 1"),
        (1, ("--checkpoint-every", 2), "add --checkpoint PATH"),
        (1, ("--json", "case.yaml"), "is the case file"),
        (1, ("--restart", "saved", "--json", "saved"), "is the restart file"),
    ],
)
def test_a_bad_command_says_once_what_to_change_and_exits_with_2(tmp_path, ranks, flags, message):
    text = write(tmp_path, HYDROGEN).read_text()
    done = command(ranks, tmp_path, *flags, check=False)
    assert (done.returncode, done.stderr.count(message)) == (2, 1)
    assert "Traceback" not in done.stderr
    assert (tmp_path / "case.yaml").read_text() == text


def test_a_checkpoint_that_outgrows_the_disk_loses_neither_the_last_one_nor_the_results(runs, tmp_path):
    write(tmp_path, EVERYTHING)
    (tmp_path / "saved").write_bytes(before := (runs["folder"] / "saved").read_bytes())
    program = (
        "import resource, runpy; from mpi4py import MPI;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 2},) * 2);"
        "runpy.run_module('solvers.rmatrix', run_name='__main__')"
    )
    flags = "--steps", 1, "--checkpoint", "saved", "--json", "out.json"
    done = run_mpi(2, "-c", program, "case.yaml", *flags, cwd=tmp_path, check=False)
    assert (done.returncode, done.stderr.count("check that the disk has room")) == (2, 1), done.stderr
    assert [path.read_bytes() for path in tmp_path.glob("saved*")] == [before]
    assert json.loads((tmp_path / "out.json").read_text())["steps"] == 1


@pytest.mark.parametrize("steps", [1, 400], ids=["on closing", "midway"])
def test_timing_files_that_cannot_be_written_cost_only_a_warning(tmp_path, capsys, steps):
    (tmp_path / "timing_outer0").mkdir()
    os.mkfifo(pipe := tmp_path / "timing_inner")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with simulate(HYDROGEN) as simulation:
        reporter = StepReporter(simulation, tmp_path)
        os.close(reader)
        for _ in range(steps):
            reporter.record()
        reporter.close()
    printed = capsys.readouterr()
    assert (printed.err.count("choose another --timing-dir"), printed.out.count("TUNE")) == (2, steps)


@pytest.mark.parametrize(("beyond_cpus", "expected"), [(0, "0"), (1, "1")])
def test_waiting_ranks_yield_only_when_they_outnumber_the_cpus(beyond_cpus, expected):
    variable = "MPIR_CVAR_ENABLE_HEAVY_YIELD"
    program = f"import os, solvers.rmatrix; print(os.environ['{variable}'], end='')"
    environment = {name: value for name, value in os.environ.items() if name != variable}
    environment["MPI_LOCALNRANKS"] = str(len(os.sched_getaffinity(0)) + beyond_cpus)
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=ROOT, text=True)
    assert printed == expected
