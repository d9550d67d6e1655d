"""Whole campaigns on the stand-ins, under a real mpiexec."""

import pytest

import tuner
from tests.tuner.codes.folders import (
    CONF,
    PARAM,
    campaign_for,
    castep_folder,
    castep_output,
    contents,
    rmt_folder,
    run_job,
)
from tuner.campaign.examples import write_example
from tuner.plan import make_plan
from tuner.preview import dry_run
from tuner.report.console import Display
from tuner.report.results import open_results

GRID = {"strategy": "grid", "repeats": 0}


def test_rmt_is_tuned_on_a_fixed_grid_and_its_job_runs_at_full_length(tmp_path):
    folder = rmt_folder(tmp_path, CONF.replace("threads_outer = 1", "threads_outer = 2"))
    before, out = contents(folder), tmp_path / "out"
    knobs = {"inner_ranks": [1, 2, 3], "pes_per_sector": [1, 2]}
    keys = campaign_for(
        "rmt", folder, knobs=knobs, constraints="inner_ranks * pes_per_sector < 5", search=GRID
    )

    best, runs = tuner.run(keys, out)

    assert best.knobs == {"inner_ranks": 2, "pes_per_sector": 2}
    assert best.seconds == pytest.approx(3)
    hole = runs[runs.inner_ranks == 3]
    assert set(hole.status) == {"failed"} and "cannot share its blocks" in hole.reason.iloc[0]
    assert "wrong" not in set(runs.status)
    winner = next(run for run in open_results(out).history.runs if run.config == best.knobs)
    assert winner.regions == {"inner": {"busy": 3, "idle": 0}, "outer": {"busy": 2, "idle": 1}}
    assert winner.answer == {"pop_all.1": pytest.approx(1 - 2 / 250)}
    assert "5000 steps of 0.010000 on 250 points, 2+4 ranks" in run_job(out, tmp_path / "production")
    assert contents(folder) == before


def test_with_no_knobs_rmt_starts_from_the_file_s_layout_and_follows_the_idle_time(tmp_path):
    conf = CONF.replace("inner = 1 ", "inner = 2 ").replace("use_outer = 2", "use_outer = 1")
    keys = campaign_for("rmt", rmt_folder(tmp_path, conf), budget={"runs": 4})

    best, runs = tuner.run(keys, tmp_path / "out")

    first_two = runs[["phase", "inner_ranks", "pes_per_sector", "seconds"]].head(2).to_numpy().tolist()
    assert first_two == [["baseline", 2, 1, 4], ["search", 2, 2, 3]]
    assert best.seconds < 4


def test_castep_is_tuned_with_its_energy_checked_and_its_job_continues_the_real_task(tmp_path):
    folder = castep_folder(tmp_path, PARAM + "continuation : default\n")
    (folder / "si.check").write_text("old model")
    before, out = contents(folder, tmp_path / "pots"), tmp_path / "out"
    keys = campaign_for(
        "castep",
        folder / "si",
        knobs={
            "ranks": [1, 2],
            "threads": 2,
            "num_proc_in_smp": [1, 2],
            "band_groups": {"values": [1, 2], "when": "num_proc_in_smp == 2"},
            "data_distribution": {"values": ["default", "mixed", "kpoint"], "when": "ranks == 1"},
        },
        baseline={"ranks": 1},
        search=GRID,
    )

    best, runs = tuner.run(keys, out)

    assert best.knobs == {"ranks": 2, "threads": 2, "num_proc_in_smp": 2, "band_groups": 1}
    assert best.seconds == pytest.approx(8 / 2 / 2**0.5, abs=0.01)
    status = dict(zip(runs.data_distribution, runs.status, strict=True))
    assert (status["default"], status["mixed"], status["kpoint"]) == ("ok", "wrong", "failed")
    run_job(out, tmp_path / "production")
    output = (tmp_path / "production/si.castep").read_text()
    assert "over 2 processes" in output and "-99.999756 eV after geometryoptimisation" in output
    assert "num_proc_in_smp : 2" in (tmp_path / "production/si.param").read_text()
    assert contents(folder, tmp_path / "pots") == before


def test_a_castep_that_takes_unconverged_cycles_for_an_error_is_timed_from_its_last_layout(tmp_path):
    folder = castep_folder(tmp_path)
    (folder / "si.castep").write_text(castep_output(heading=" Calculation parallelised over 2 processes.\n"))
    keys = campaign_for("castep", folder, {"env": {"UNCONVERGED_IS_AN_ERROR": "1"}}, budget={"runs": 1})

    _, runs = tuner.run(keys, tmp_path / "out")

    assert runs[["phase", "status", "ranks", "seconds"]].to_numpy().tolist() == [["baseline", "ok", 2, 4]]
    assert list((tmp_path / "out/runs").rglob("si.0001.err"))


@pytest.mark.parametrize("name", ["rmt", "castep"])
def test_the_example_passes_a_dry_run_from_a_new_folder(tmp_path, capsys, name):
    write_example(name, tmp_path)
    dry_run(make_plan(tmp_path / f"{name}.yaml"), Display())
    shown = capsys.readouterr().out
    assert "srun" in shown and {"rmt": "rmt.x", "castep": "castep.mpi mgo"}[name] in shown
