"""The files by which a trial's script says how far it has come."""

import time

import pytest

from tests.support.slurm_campaigns import Tuning
from tuner.execute.job import STATE
from tuner.execute.slurm.trial import Mark, read_marks


@pytest.mark.parametrize("text", ["", "1700000000.5 14", " 143\n", " \n"])
def test_a_mark_that_is_unfinished_or_has_no_time_is_not_read(tmp_path, text):
    (tmp_path / STATE).mkdir()
    (tmp_path / STATE / "ended").write_text(text)
    (tmp_path / STATE / "launched").write_text("1700000000.25\n")
    assert read_marks(tmp_path) == {"launched": Mark(1700000000.25, [])}


def test_a_trial_is_recorded_though_a_signal_kills_the_date_that_would_time_its_end(cluster, tmp_path):
    tuning = Tuning(
        cluster,
        tmp_path,
        workload={"command": "sh -c 'touch done; echo took 1'", "time": r"took (\S+)"},
        knobs={"ranks": 1},
    )
    began = time.time()
    tuning.run(env=tuning.shim("date", '[ ! -e done ] || kill $$; exec "$REAL" "$@"'))
    ended = read_marks(tmp_path / "out/runs/0001")["ended"]
    assert ended.words == ["0"]
    assert began - 1 < ended.time < time.time()
    assert [run.status for run in tuning.runs] == ["ok"]
