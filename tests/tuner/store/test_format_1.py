"""`format1` holds results as format 1 stored them. Never remake it: every later version must open it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tuner
from tests.support.campaigns import tune

STORED = Path(__file__).with_name("format1")


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "copy"))


@pytest.mark.parametrize("name", ["live", "replay"])
def test_stored_results_open_whole(copy, name):
    for report in ("runs.csv", "configs.csv", "best.json", "job.sh"):
        (copy / name / report).unlink(missing_ok=True)
    tune("report", name, cwd=copy)

    stored, rebuilt = (pd.read_csv(root / name / "runs.csv") for root in (STORED, copy))
    pd.testing.assert_frame_equal(rebuilt[stored.columns], stored)
    stored, rebuilt = (json.loads((root / name / "best.json").read_text()) for root in (STORED, copy))
    assert stored.keys() <= rebuilt.keys()
    for key in ("knobs", "seconds", "cost", "cost_unit", "tuning_cost", "command"):
        assert rebuilt[key] == pytest.approx(stored[key]), key
    assert (copy / name / "report.html").exists()
    if name == "live":
        assert (copy / "live/job.sh").read_text() == (STORED / "live/job.sh").read_text()


def test_a_stored_campaign_resumes_with_its_runs_kept(copy):
    stored = pd.read_csv(STORED / "replay/runs.csv")
    best, runs = tuner.run(copy / "replay.yaml", out=copy / "replay")
    assert best.knobs == {"nodes": 2, "threads": 2}
    assert list(runs.status[: len(stored)]) == list(stored.status)
    assert set(runs.phase[len(stored) :]) <= {"confirm"}
    assert (copy / "replay/log.jsonl").read_bytes().startswith((STORED / "replay/log.jsonl").read_bytes())


def test_a_newer_format_is_refused_by_the_report_too(copy):
    log = copy / "live/log.jsonl"
    log.write_text(log.read_text().replace('"format": 1', '"format": 2'))
    assert "in format 2" in tune("report", "live", cwd=copy, status=2).stderr
