import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.regression_rates import alarms_of
from tests.tuner.compare.saved import bench_file, pytest_json
from tests.tuner.report.made import made, run
from tuner.compare.model import Round

STEADY = np.array([1.0, 1.01, 1.02, 1.005, 1.4])


def test_a_slowdown_is_named_and_exits_with_1(compare, tmp_path):
    bench_file(tmp_path / "old.csv", {"memcpy": STEADY, "loop": 2 * STEADY, "simd": 2 * STEADY})
    bench_file(tmp_path / "mid.csv", {"memcpy": STEADY, "loop": 2.1 * STEADY, "simd": 2 * STEADY})
    bench_file(tmp_path / "new.csv", {"memcpy": STEADY, "loop": 2.4 * STEADY, "simd": STEADY})
    done = compare("--baseline", "old.csv", "mid.csv", "new.csv", "--csv", "changes.csv", status=1)
    assert "1 slowdown among 3 benchmarks" in done.out
    assert "indirect: loop: 20% slower, from 2.00 s to 2.40 s" in done.out
    assert "simd" not in done.out and not done.err
    changes = pd.read_csv("changes.csv")
    assert list(changes.slowdown) == pytest.approx([0.2, 0, -0.5])
    assert list(changes.regression) == [True, False, False]
    page = (tmp_path / "results/compare.html").read_text()
    assert all(f"indirect: loop: {seconds} s" in page for seconds in ("2.00", "2.10", "2.40")), "the trend"


def test_a_slowdown_must_be_both_significant_and_above_the_threshold(compare, tmp_path):
    wild = np.array([1, 1.3, 1.7, 2.2, 3])
    for name, times in {"old": STEADY, "new": 1.2 * STEADY, "wild": wild, "wilder": 1.2 * wild}.items():
        bench_file(tmp_path / f"{name}.csv", {"memcpy": times})
    compare("--baseline", "old.csv", "new.csv", "--threshold", "0.15", status=1)
    assert "above 25%" in compare("--baseline", "old.csv", "new.csv", "--threshold", "25%").out
    assert "no more than noise" in compare("--baseline", "wild.csv", "wilder.csv").err
    assert "too noisy to show a slowdown of 20%" in compare("--baseline", "wild.csv", "wild.csv").err


def test_files_from_one_machine_need_no_baseline_flag(compare, tmp_path):
    bench_file(tmp_path / "old.csv", {"memcpy": STEADY})
    bench_file(tmp_path / "new.csv", {"memcpy": 2 * STEADY})
    assert "old.csv, is taken as the baseline" in compare("old.csv", "new.csv", status=1).out
    compare("old.csv", "new.csv", "--csv", "pp.csv", status=1)
    assert list(pd.read_csv("pp.csv")) == ["problem", "application", "pp"], "only --baseline changes these"


def test_replays_of_one_table_for_different_machines_earn_a_warning(compare, tmp_path):
    for name in ("north", "south"):
        made(tmp_path / name, [run({"x": 1}, 1.0)], machine=name, provenance={"machine": "replay of t.csv"})
    assert "'north, replay of t.csv' and 'south, " in compare("--baseline", "north", "south").err


def test_the_rough_time_of_a_stopped_run_does_not_hide_a_slowdown(compare, tmp_path):
    made(tmp_path / "old", [run({"x": 1}, time) for time in STEADY])
    made(tmp_path / "new", [run({"x": 1}, 1.0, status="stopped"), *(run({"x": 1}, 1.2 * t) for t in STEADY)])
    assert "x=1: 20% slower" in compare("--baseline", "old", "new", status=1).out


def test_other_machines_other_software_and_absent_benchmarks_earn_warnings(compare, tmp_path):
    bench_file(tmp_path / "old.csv", {"memcpy": STEADY, "loop": STEADY})
    bench_file(tmp_path / "new.csv", {"memcpy": STEADY}, machine="Arm", software="numpy 3")
    warned = compare("--baseline", "old.csv", "new.csv").err
    for words in ("the machines differ", "'Zen' and 'Arm'", "their software", "not checked: indirect: loop"):
        assert words in warned


@pytest.mark.parametrize("summary_only", [False, True])
def test_single_pytest_benchmark_files_are_compared(compare, tmp_path, summary_only):
    random = np.random.default_rng(0)
    for name, factor in {"old": 1, "same": 1, "slow": 1.2}.items():
        samples = {"a": factor * (1 + random.exponential(0.1, 50)), "b": 1 + random.exponential(0.1, 50)}
        pytest_json(tmp_path / f"{name}.json", samples, summary_only=summary_only)
    compare("--baseline", "old.json", "same.json")
    printed = compare("--baseline", "old.json", "slow.json", status=1).out
    assert "t.py::a" in printed and "t.py::b" not in printed


def test_a_machine_that_is_slower_throughout_is_allowed_for(compare, tmp_path):
    for name, (code, machine) in {"old": (1, 1), "busy": (1, 1.3), "both": (1.2, 1.3)}.items():
        for number, time in enumerate(STEADY):
            path = tmp_path / name / f"{number}.json"
            pytest_json(path, {"a": [time * code * machine]}, calibration=machine * 1e-3)
    assert "the machine itself ran at another speed" in compare("--baseline", "old", "busy").err
    assert "20% slower" in compare("--baseline", "old", "both", status=1).out


def calibrated(folder, times, loads):
    for number, (time, load) in enumerate(zip(times, loads, strict=True)):
        pytest_json(folder / f"{number}.json", {"a": [time]}, calibration=load * 1e-3)


@pytest.mark.parametrize("lucky_side", ["old", "new"])
@pytest.mark.parametrize(("factor", "status"), [(1, 0), (1.2, 1)])
def test_one_quiet_round_on_a_busy_machine_decides_nothing(compare, tmp_path, lucky_side, factor, status):
    for side, code in {"old": 1, "new": factor}.items():
        times, loads = np.array([1, 1.01, 0.99, 1.02, 0.98, 1]), np.ones(6)
        if side == lucky_side:
            times[-1], loads[-1] = 0.6, 0.8
        calibrated(tmp_path / side, code * times, loads)
    compare("--baseline", "old", "new", "--csv", "c.csv", status=status)
    assert pd.read_csv("c.csv").slowdown[0] == pytest.approx(factor - 1, abs=0.01)


def test_work_that_ignores_the_load_raises_no_alarm_on_a_quieter_machine(compare, tmp_path):
    calibrated(tmp_path / "old", STEADY, [1.5] * 5)
    calibrated(tmp_path / "new", STEADY, [1] * 5)
    assert "the machine itself ran at another speed" in compare("--baseline", "old", "new").err


def test_results_folders_are_compared_and_a_configuration_that_broke_is_named(compare, tmp_path):
    def campaign(name, factor, last):
        made(tmp_path / name, [*(run({"x": 1}, factor * time) for time in STEADY), last], baseline={"x": 2})

    campaign("old", 1, run({"x": 2}, 3.0))
    campaign("slow", 1.2, run({"x": 2}, 3.0))
    campaign("broken", 1, run({"x": 2}, None, status="failed", reason="exit status 1"))
    compare("--baseline", "old", "old")
    assert "x=1: 20% slower" in compare("--baseline", "old", "slow", status=1).out
    assert "x=2: no longer runs" in compare("--baseline", "old", "broken", "--csv", "c.csv", status=1).out


def test_a_falling_rate_is_a_slowdown(compare, tmp_path):
    for name, rate in {"old": 100, "new": 50}.items():
        (tmp_path / f"{name}.csv").write_text(f"problem,platform,application,fom\np,A,x,{rate}\n")
    assert (
        "from 100 to 50.0" in compare("--baseline", "old.csv", "new.csv", "--higher-is-better", status=1).out
    )
    compare("--baseline", "old.csv", "new.csv")


def test_inputs_with_nothing_in_common_are_refused(compare, tmp_path):
    bench_file(tmp_path / "old.csv", {"memcpy": STEADY})
    pytest_json(tmp_path / "a.json", {"a": STEADY})
    pytest_json(tmp_path / "b.json", {"b": STEADY})
    assert "compare like with like" in compare("--baseline", "old.csv", "a.json", status=2).err
    assert "has none of the results" in compare("--baseline", "a.json", "b.json", status=2).err


def test_the_rates_hold_under_modelled_noise_with_busy_spells():
    """Ten floors that drift by 1% and scatter by 2%; in a third of the rounds a spell adds 30 to 100%."""
    random = np.random.default_rng(1)

    def rounds(floor):
        is_busy = random.random(5) < 1 / 3
        times = floor * random.lognormal(0, 0.02, 5) * np.where(is_busy, random.uniform(1.3, 2, 5), 1)
        calibrations = random.lognormal(0, 0.03, 5) * np.where(is_busy, 2, 1)
        return [Round([time], calibration) for time, calibration in zip(times, calibrations, strict=True)]

    def alarms(factor):
        floors = {name: random.lognormal(0, 0.014) * (factor if name == "a" else 1) for name in "abcdefghij"}
        saved = {name: rounds(1) for name in floors}
        return alarms_of(saved, lambda: {name: rounds(floor) for name, floor in floors.items()})[-1]

    assert sum("a" in alarms(1.2) for _ in range(200)) >= 180
    assert sum(bool(alarms(1)) for _ in range(200)) <= 10
