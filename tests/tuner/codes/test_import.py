import csv
import io

import pytest

from solvers.common.errors import InputError
from tests.support import shared
from tests.support.campaigns import tune
from tests.tuner.codes.folders import SAVINGS, castep_output, scf_loop
from tuner.workload.castep.table import replay_table

TIMERS = (2, 22, 25, 26, 31, 40)  # cycles of 20, then 3, 1, 5 and 9


def imported(*paths):
    warnings = []
    return list(csv.DictReader(io.StringIO(replay_table(list(paths), warnings.append)))), warnings


def saved(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_every_real_output_is_read_as_expected_or_said_to_have_too_few_cycles():
    rows, warnings = imported(*sorted(shared("castep").glob("*.castep")))
    by_source = {row["source"]: row for row in rows}
    for expected in csv.DictReader(shared("castep/expected.csv").read_text().splitlines()):
        row = by_source[expected["source"]]
        row["cycles"] = str(len(row["step_seconds"].split()))
        assert expected.items() <= row.items()
    for path in shared("castep").glob("*.castep"):
        assert path.name in by_source or any(path.name in each and "too few" in each for each in warnings)
    assert by_source["v17.21_al3x3_appended_runs.castep"]["ranks"] == "144"
    assert by_source["v21.11_al3x3_2048r_smp.castep"]["num_proc_in_smp"] == "4"
    assert any("different calculations" in each for each in warnings)


def test_the_command_prints_a_table_and_names_the_runs_that_it_skips(tmp_path):
    saved(tmp_path / "a.castep", castep_output(1, 2, 3, 4) + castep_output(*TIMERS))
    done = tune("import", "castep", "a.castep", cwd=tmp_path)
    assert done.stdout.splitlines()[1] == "a.castep,4,1,1,1,1,default,4.000,2.00,20.00 3.00 1.00 5.00 9.00"
    assert "run 1 of 2 skipped: too few SCF cycles" in done.stderr


def test_the_time_between_two_loops_is_no_cycle(tmp_path):
    text = castep_output(0, 9, 10, 12) + " BFGS: finished iteration 0\n" + scf_loop(500, 509, 512, 516)
    (row,), _ = imported(saved(tmp_path / "a.castep", text))
    assert (row["seconds"], row["step_seconds"]) == ("2.500", "9.00 1.00 2.00 9.00 3.00 4.00")


def test_an_overflowed_timer_loses_only_its_own_cycles(tmp_path):
    (row,), _ = imported(saved(tmp_path / "a.castep", castep_output(*TIMERS, "******", 90, 94)))
    assert row["step_seconds"] == "20.00 3.00 1.00 5.00 9.00 4.00"


def test_an_output_gives_the_same_row_however_it_was_saved(tmp_path):
    path = saved(tmp_path / "a.castep", castep_output(*TIMERS))
    clean = imported(path)
    for name in SAVINGS.keys() - {"no-break spaces"}:
        path.write_bytes(SAVINGS[name](castep_output(*TIMERS)))
        assert imported(path) == clean, name


def test_sources_tell_files_and_runs_apart_and_are_never_formulas(tmp_path):
    text = castep_output(*TIMERS)
    twins = [saved(tmp_path / folder / "a.castep", text) for folder in "xy"]
    rows, _ = imported(*twins, saved(tmp_path / "=b.castep", text * 2))
    assert [row["source"] for row in rows] == [*map(str, twins), "./=b.castep (run 1)", "./=b.castep (run 2)"]


def test_files_that_give_no_row_are_refused(tmp_path):
    with pytest.raises(InputError, match="at least 4 SCF cycles"):
        imported(saved(tmp_path / "a.castep", castep_output(1, 2)), saved(tmp_path / "a.err", "Error"))
    with pytest.raises(InputError, match="is not a file"):
        imported(tmp_path / "missing.castep")
