import json
import os
import pty
import subprocess

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend

from tests.support import BIN
from tests.support.campaigns import tune, write_campaign

ECHO = {"command": "echo took {x}", "time": r"took (\S+)"}


def test_a_campaign_ends_with_its_files_and_a_summary(tmp_path):
    keys = {"knobs": {"x": [8, 2, 6]}, "baseline": {"x": 10}, "production": {"steps": 3600}}
    write_campaign(tmp_path, name="melt", workload=ECHO, search={"strategy": "grid"}, **keys)
    printed = tune("melt.yaml", cwd=tmp_path).stdout
    folder = tmp_path / "results/melt"
    runs, configs = pd.read_csv(folder / "runs.csv"), pd.read_csv(folder / "configs.csv")
    best = json.loads((folder / "best.json").read_text())

    columns = ["run", "phase", "status", "x", "seconds", "elapsed", "cost", "peak_memory_mb", "reason"]
    assert [column for column in runs if column in columns] == columns
    assert list(runs.x[:4]) == [10, 8, 2, 6]
    assert list(runs.cost) == pytest.approx(list(runs.elapsed / 3600))
    assert list(configs.x) == [2, 6, 8, 10]
    assert configs.repeats[0] > 1
    assert [best[key] for key in ("format", "knobs", "cost_unit", "ties")] == [1, {"x": 2}, "node-hours", []]
    assert (best["seconds"], best["cost"]) == pytest.approx((2, 2))
    assert best["tuning_cost"] == pytest.approx(runs.cost.sum())

    assert "\x1b" not in printed
    for words in ("x=2", "80% of the baseline's cost", "Tuning cost", "echo took 2"):
        assert words in printed.rpartition("\n\n")[2]
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.journal")))
    study = optuna.load_study(study_name="melt", storage=storage)
    assert (len(study.trials), study.best_params) == (len(runs), {"x": 2})


def test_a_dry_run_shows_the_space_and_commands_and_writes_nothing(tmp_path):
    knobs = {"ranks": [2, 16], "x": [1, 2]}
    write_campaign(tmp_path, workload={"command": "touch ran{x}"}, knobs=knobs, constraints="x < 2")
    printed = tune("--dry-run", "campaign.yaml", cwd=tmp_path).stdout
    for words in (
        "1 feasible configuration (3 ruled out)",
        "2: needs more cores",
        "1: breaks the constraint 'x < 2'",
    ):
        assert words in printed
    assert "mpiexec -bind-to " in printed
    assert "touch ran1" in printed
    assert os.listdir(tmp_path) == ["campaign.yaml"]


@pytest.mark.parametrize("size", [2, 99])
def test_a_pattern_that_never_matches_stops_the_campaign_and_names_its_line(tmp_path, size):
    text = "workload:\n  command: echo took {x}\n  time: 'Took (\\S+)'\nknobs:\n  x: {min: 1, max: 99}\n"
    text = text.replace("99", str(size))
    (tmp_path / "c.yaml").write_text(text)
    assert "c.yaml:3: workload.time: matched nothing" in tune("c.yaml", cwd=tmp_path, status=1).stdout
    assert len(pd.read_csv(tmp_path / "results/c/runs.csv")) == min(size, 3)
    assert not (tmp_path / "results/c/best.json").exists()
    (tmp_path / "c.yaml").write_text(text.replace("Took", "took") + "budget: {runs: 2}")
    tune("c.yaml", cwd=tmp_path)


def test_bad_input_exits_with_2(tmp_path):
    assert "absent.yaml: cannot be read" in tune("absent.yaml", cwd=tmp_path, status=2).stderr
    assert "doctor" in tune("docter", cwd=tmp_path, status=2).stderr
    assert "not a results folder" in tune("report", ".", cwd=tmp_path, status=2).stderr


def test_accented_names_work_where_python_is_held_to_ascii(tmp_path):
    (tmp_path / "entrée").write_text("took 3\n")
    text = "name: café\nworkload: {command: cat entrée, time: 'took (.*)'}\nknobs: {threads: 1}\n"
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    tune("c", cwd=tmp_path, env=env)  # and the campaign's suffix may be left out
    assert json.loads((tmp_path / "results/café/best.json").read_text())["seconds"] == 3
    code = "from tuner.campaign.load import load_campaign; load_campaign('c.yaml')"
    done = subprocess.run(
        [BIN / "python", "-c", code], cwd=tmp_path, env=os.environ | env, capture_output=True
    )
    assert b"c.yaml:1: name: " in done.stderr and b"set PYTHONUTF8=1" in done.stderr
    assert "tune report results/café" in tune("results/café", cwd=tmp_path, status=2).stderr


def test_a_terminal_gets_a_live_line(tmp_path):
    write_campaign(tmp_path, workload={"command": "sleep {x}"}, knobs={"x": 1.5}, search={"repeats": 0})
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([BIN / "tune", "campaign.yaml"], cwd=tmp_path, env=env, stdout=theirs) as driver:
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError), open(ours, "rb", buffering=0) as terminal:
            while data := terminal.read(4096):
                screen += data
    assert driver.returncode == 0
    assert b"running x=1.5" in screen
    assert b"\x1b[2K" in screen
