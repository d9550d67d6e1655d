import os
import time

import pandas as pd
import pytest

from solvers.bench import cases
from solvers.bench.timing import floor_of, measure
from solvers.common.errors import InputError
from tests.support.campaigns import tune
from tuner.bench import command
from tuner.bench.suite import GROUPS


def bench(*only, csv=None):
    warnings = []
    return command.run_suite(csv, list(only), 1, quick=True, warn=warnings.append), warnings


def test_the_suite_sets_every_result_against_a_limit_and_can_be_compared(tmp_path):
    printed = tune("bench", "--quick", cwd=tmp_path, env={"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"})
    table = pd.read_csv(tmp_path / "results/bench.csv")
    has_mpi = "one core, so MPI" not in printed.stderr
    assert set(table.group) == {*GROUPS, "peak"} - (set() if has_mpi else {"mpi"})
    assert {f"{solver} step, one core" for solver in cases.CASES} <= set(table.problem)
    assert {"runs", "simd", "codelets", "fftw", "fused", "zgemv", "main"} <= set(table.variant)
    best = table.groupby("problem").rate.max()
    limits = [best[row.limit_from.removeprefix(f"{row.ranks} x ")] for row in table.itertuples()]
    factors = [row.ranks if row.group == "solvers" else 1 for row in table.itertuples()]
    assert list(table.limit / factors) == pytest.approx(limits)
    assert list(table.efficiency) == pytest.approx(list(table.rate / table.limit))
    assert (table.seconds > 0).all() and (table.calibration_seconds > 0).all()
    assert "numpy" in table.software[0] and "MPI" in table.mpi[0]
    assert "of limit" in printed.stdout
    compared = tune("compare", "--baseline", *["results/bench.csv"] * 2, cwd=tmp_path)
    assert f"among {len(table)} benchmarks" in compared.stdout


def test_a_part_that_fails_is_named_and_the_rest_is_written_beside_earlier_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tuner.bench.suite.CASES", {"absent": cases.CASES["fft"]})
    (tmp_path / "results").mkdir()
    (tmp_path / "results/bench.csv").write_text("a baseline")
    is_whole, warnings = bench("solvers")
    assert not is_whole
    assert any("absent on 1 failed" in each and "No module named" in each for each in warnings)
    assert list(pd.read_csv("results/bench-2.csv").problem) == [cases.PEAK]
    assert (tmp_path / "results/bench.csv").read_text() == "a baseline"


def test_mistakes_are_refused_before_anything_is_measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="did you mean 'memory'"):
        bench("fft,memroy")
    with pytest.raises(InputError, match="cannot be written"):
        bench(csv=tmp_path)
    assert os.listdir() == []


@pytest.mark.parametrize(("seconds", "rounds"), [(1, 10), (20, 6), (35, 3), (500, 2)])
def test_the_rounds_fill_about_two_minutes(monkeypatch, seconds, rounds):
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    for _ in command._rounds_in_time():
        clock[0] += seconds
    assert clock[0] == seconds * rounds


def test_a_time_is_its_floor_whatever_the_outliers():
    assert floor_of([9, 1, 50, 2, 7, 3, 100, 8, 6]) == 2
    seconds, calibration = measure(lambda: time.sleep(0.002), 0.02)
    assert seconds >= 0.002 and calibration > 0
