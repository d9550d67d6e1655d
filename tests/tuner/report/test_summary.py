from dataclasses import replace

import tuner
from tests.tuner.report.made import made, run
from tuner.report.results import open_results
from tuner.report.summary import summarise
from tuner.store.records import Finish


def results_of(folder, **keys):
    (folder / "table.csv").write_text("nodes,seconds\n1,100\n2,60\n")
    campaign = {"workload": {"replay": folder / "table.csv"}, "search": {"strategy": "grid"}, **keys}
    tuner.run(campaign, out=folder / "out")
    return open_results(folder / "out")


def test_a_dearer_winner_is_not_said_to_save(tmp_path):
    results = results_of(tmp_path, baseline={"nodes": 1}, production={"steps": 1, "max_walltime": 80})
    saving = dict(summarise(results))["Saving"]
    assert saving.startswith("none: 20% more cost than the baseline, which exceeds max_walltime")


def test_a_saving_that_noise_could_explain_says_so(tmp_path):
    runs = [run({"x": x}, seconds) for x, seconds in ((1, 10), (1, 14), (1, 12), (2, 9), (2, 13), (2, 11))]
    saving = dict(summarise(made(tmp_path, runs, baseline={"x": 1})))["Saving"]
    assert saving.startswith("8% of the baseline's cost, within the noise (95% interval -")


def test_a_batch_script_is_submitted_and_a_very_long_command_is_left_to_it(tmp_path):
    finish = Finish(reason="done", command="srun " + "x" * 900, job_script="#!/bin/bash\n#SBATCH -N 1\n")
    rows = dict(summarise(replace(results_of(tmp_path), finish=finish)))
    assert rows["Run"].startswith("sbatch ")
    assert "which runs" not in rows


def test_reruns_that_agree_exactly_claim_no_interval(tmp_path):
    runs = [run({"x": x}, seconds) for x, seconds in ((1, 10), (2, 8), (2, 8))]
    rows = dict(summarise(made(tmp_path, runs, baseline={"x": 1})))
    assert rows["Saving"] == "20% of the baseline's cost (the reruns did not scatter)"
    assert rows["Time"] == "8.00 s a step, from 2 runs (the reruns did not scatter)"


def test_a_replay_is_not_said_to_run_on_a_machine(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("x,seconds\n1,2\n")
    tuner.run({"workload": {"replay": tmp_path / "t.csv"}}, out=tmp_path / "out", quiet=False)
    assert "1 feasible configuration replayed from t.csv, strategy" in capsys.readouterr().out


def test_a_whole_run_is_not_called_a_step(tmp_path):
    results = results_of(tmp_path, production={"steps": 10})
    assert dict(summarise(results))["Time"].startswith("100 s a run")


def test_runs_outside_the_space_are_not_said_to_have_failed(tmp_path):
    results = made(tmp_path, [run({"x": 1}, 1.0)], outside=[{"x": 1}])
    assert "outside the present knobs; raise the budget" in dict(summarise(results))["Best"]


def test_a_failure_points_to_its_folder_only_if_it_has_one(tmp_path):
    results = made(tmp_path, [run({"x": 1}, None, status="failed", reason="crashed")])
    assert dict(summarise(results))["1 run"] == "crashed"
    (tmp_path / "runs/0001").mkdir(parents=True)
    assert dict(summarise(results))["1 run"].endswith("runs/0001)")
