"""Where Optuna's own behaviour would show through."""

import subprocess
import sys

from tests.benchmarks.search_play import Formula
from tests.support import ROOT
from tuner.replay.table import Measurement

CALLER = """
import optuna
from tests.benchmarks.search_play import Formula
Formula({"x": range(9)}, lambda config: 1 + config["x"]).play(0, "tpe")
optuna.create_study(study_name="mine")
"""


def test_a_search_is_silent_and_leaves_a_callers_logging_alone():
    done = subprocess.run(
        [sys.executable, "-c", CALLER], cwd=ROOT, capture_output=True, text=True, check=True
    )
    (line,) = done.stderr.splitlines()
    assert "mine" in line


def test_tpe_does_not_search_round_a_failure_for_want_of_a_success():
    failing = Formula({"x": range(100), "y": range(100)}, lambda config: Measurement(None))
    tpe, random = (failing.play(0, strategy, {"runs": 14}).history.runs for strategy in ("tpe", "random"))
    assert len(tpe) > 8
    assert [run.config for run in tpe] == [run.config for run in random]


def test_a_space_of_one_configuration_is_run_though_optuna_has_nothing_to_sample():
    search = Formula({"x": [3], "how": ["a"]}, lambda config: 1.0).play(0, "grid", repeats=0)
    assert [run.config for run in search.history.runs] == [{"x": 3, "how": "a"}]
