import os
import shutil
import subprocess

import pytest

import tuner
from tests.support import BIN, ROOT

BENCHMARK = """
import os
def test_wait(benchmark):
    benchmark(lambda: sum(range(int(os.environ["WORK"]))))
"""


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    """A campaign whose program reports the time that the environment gives it, and its results."""
    program = tmp_path / "program.sh"
    program.write_text('test -n "$TOOK" && echo "took $1$TOOK"')
    campaign = {
        "workload": {"command": f"sh {program} {{x}}", "time": r"took (\S+)"},
        "knobs": {"x": [1, 5]},
        "search": {"strategy": "grid"},
    }
    monkeypatch.setenv("TOOK", ".0")
    tuner.run(campaign, tmp_path / "tuned")
    return campaign, tmp_path / "tuned"


def test_a_tuned_campaign_is_tracked_in_one_line(tuned, monkeypatch, tmp_path):
    log = (tuned[1] / "log.jsonl").read_bytes()
    assert tuner.track(*tuned, repeats=2) == []
    monkeypatch.setenv("TOOK", ".2")
    assert tuner.track(*tuned, repeats=2) == ["x=1: 20% slower, from 1.00 s to 1.20 s"]
    assert tuner.track(*tuned, repeats=2, threshold=0.3) == []
    monkeypatch.delenv("TOOK")
    assert tuner.track(*tuned, repeats=1) == ["x=1: no longer runs"]
    assert (tuned[1] / "log.jsonl").read_bytes() == log
    assert sorted(os.listdir(tmp_path)) == ["program.sh", "tuned"]


def test_kept_reruns_make_a_trend_and_are_never_overwritten(tuned, compare, tmp_path):
    tuner.track(*tuned, repeats=2, out=tmp_path / "monday")
    assert "No significant slowdown" in compare("--baseline", "tuned", "monday").out
    with pytest.raises(tuner.InputError, match="holds results already"):
        tuner.track(*tuned, out=tmp_path / "monday")


def test_tracking_refuses_what_it_cannot_rerun(tuned, tmp_path):
    campaign, folder = tuned
    with pytest.raises(tuner.InputError, match="no longer has; tune it again"):
        tuner.track(campaign | {"knobs": {"x": [5, 6]}}, folder)
    with pytest.raises(tuner.InputError, match="not a results folder"):
        tuner.track(campaign, tmp_path)
    with pytest.raises(tuner.InputError, match="repeats must be 1 or more"):
        tuner.track(campaign, folder, repeats=0)


@pytest.mark.slow
def test_make_saves_a_run_and_checks_a_later_one_against_it(tmp_path):
    (tmp_path / "test_wait.py").write_text(BENCHMARK)
    shutil.copy(ROOT / "Makefile", tmp_path)

    def make(target, work, *more):
        command = ["make", target, f"BIN={BIN}", "INSTALLED=", "BENCHMARKS=test_wait.py", "ROUNDS=2", *more]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"WORK": work}, capture_output=True, text=True
        )

    assert "make bench first" in make("bench-compare", "1000").stdout
    assert make("bench", "1000").returncode == 0
    assert make("bench-compare", "100").returncode == 0
    slowed = make("bench-compare", "100000")
    assert slowed.returncode and "1 slowdown" in slowed.stdout and "test_wait.py::test_wait" in slowed.stdout
