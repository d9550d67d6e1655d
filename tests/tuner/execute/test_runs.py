import json
import os
import subprocess
import sys

import pytest

import tuner
from tests.support.campaigns import is_running, script, write_campaign

ONCE = {"strategy": "grid", "repeats": 0}
TIMED = {"time": r"took (\S+)", "check": r"answer (\S+)"}


def run(folder, **keys):
    return tuner.run(write_campaign(folder, **{"search": ONCE, **keys}), out=folder / "out")


def output(folder, number=1):
    return (folder / f"out/runs/{number:04d}/stdout.txt").read_text()


def test_each_kind_of_bad_run_is_recorded_with_its_reason_and_cannot_win(tmp_path):
    command = script(
        tmp_path,
        """
        way = args[0]
        if way != "silent": print("took", 5 if way == "good" else 1)
        if way != "mute": print("answer", {"wrong": 43, "nan": "NaN"}.get(way, 42), flush=True)
        if way == "crash": sys.exit("Error: out of pencils")
        if way == "segv": os.kill(os.getpid(), 11)
        if way == "hang": time.sleep(600)
        """,
    )
    expected = {
        "good": ("ok", ""),
        "crash": ("failed", "exit status 1: Error: out of pencils"),
        "segv": ("failed", "signal 11"),
        "hang": ("timeout", "still running after 3 s"),
        "silent": ("failed", "printed no time"),
        "wrong": ("wrong", "43.0 differs from the baseline's 42.0"),
        "nan": ("wrong", "not a finite number"),
        "mute": ("wrong", "no answer"),
    }
    workload = {"command": command + " {way}", "timeout": "3s", **TIMED}
    best, runs = run(tmp_path, workload=workload, knobs={"way": list(expected)}, baseline={"way": "good"})
    assert best.knobs == {"way": "good"}
    assert list(runs.way) == list(expected)
    for row in runs.itertuples():
        assert row.status == expected[row.way][0]
        assert expected[row.way][1] in row.reason


@pytest.mark.parametrize(
    ("keys", "check", "right"),
    [
        ({}, {}, [2, 3]),
        ({"baseline": {"x": 1}}, {}, [1]),
        ({"baseline": {"x": 1}}, {"expect": 9}, [4]),
        ({"baseline": {"x": 5}}, {}, [2, 3]),
        ({}, {"rtol": 0.5}, [1, 2, 3, 4]),
    ],
    ids=["majority", "baseline", "expected", "failed baseline", "tolerance"],
)
def test_the_reference_is_the_expected_value_else_the_baselines_else_the_majoritys(
    tmp_path, keys, check, right
):
    command = script(tmp_path, "print('took', args[0]); print('answer', [0, 7, 8, 8, 9][int(args[0])])")
    workload = {**TIMED, "command": command + " {x}", "check": {"pattern": TIMED["check"], **check}}
    best, runs = run(tmp_path, workload=workload, knobs={"x": [1, 2, 3, 4, 5]}, **keys)
    assert sorted(runs.x[runs.status == "ok"]) == right
    assert best.knobs == {"x": right[0]}


def test_two_answers_that_disagree_give_no_recommendation(tmp_path):
    workload = {"command": "sh -c 'echo took 1; echo answer {x}'", **TIMED}
    best, runs = run(tmp_path, workload=workload, knobs={"x": [1, 2]})
    assert best is None
    assert runs.reason.str.contains("no majority").all()


def test_a_configuration_that_fails_when_rerun_cannot_win(tmp_path):
    command = script(
        tmp_path,
        f"""
        if args[0] == "1":
            os.mkdir({str(tmp_path / "once")!r})
        print("took", args[0])
        """,
    )
    workload = {"command": command + " {x}", "time": TIMED["time"]}
    best, runs = run(tmp_path, workload=workload, knobs={"x": [1, 2, 3]}, search={"strategy": "grid"})
    assert list(runs.status[runs.x == 1]) == ["ok", "failed"]
    assert best.knobs == {"x": 2}


def test_a_run_gets_its_own_folder_files_templates_and_environment(tmp_path):
    home = tmp_path / "mes données"
    (home / "inputs").mkdir(parents=True)
    (home / "inputs/data").write_text("original")
    (home / "inputs/deck").write_text("x={x} ${x} {other} {ranks}")
    command = script(
        home,
        """
        print(json.dumps([open("data").read(), open("deck").read(), os.environ["MINE"], args]))
        open("data", "w").write("spoilt")
        """,
    )
    awkward = "a b; $(touch oops) '{ranks}"
    workload = {
        "command": command + " {x}",
        "files": "inputs/data",
        "templates": "inputs/deck",
        "env": {"MINE": "<{x}>"},
    }
    best, _ = run(home, workload=workload, knobs={"x": [awkward]})
    expected = ["original", f"x={awkward} ${{x}} {{other}} 1", f"<{awkward}>", [awkward]]
    assert json.loads(output(home)) == expected
    assert (home / "inputs/data").read_text() == "original"
    assert best.knobs == {"x": awkward}
    assert json.loads(subprocess.check_output(["sh", home / "out/job.sh"], cwd=tmp_path)) == expected
    assert not list(tmp_path.rglob("oops"))


def test_the_production_run_gets_the_production_options(tmp_path):
    workload = {"command": "echo {x} {steps}", "options": {"steps": 5}}
    best, _ = run(tmp_path, workload=workload, knobs={"x": 1}, production={"options": {"steps": 5000}})
    assert output(tmp_path) == "1 5\n"
    assert best.command.endswith("echo 1 5000")


def test_the_cheapest_counts_start_up_steps_and_the_cores_charged(tmp_path):
    command = script(tmp_path, "print('took', {'1': 100, '4': 40}[os.environ['OMP_NUM_THREADS']])")
    keys = {"workload": {"command": command, "time": TIMED["time"]}, "knobs": {"threads": [1, 4]}}
    by_core = {"cores_per_node": 4, "charge": "cores"}
    best, _ = run(tmp_path, machine=by_core, production={"steps": 360}, **keys)
    assert (best.knobs, best.cost, best.cost_unit) == ({"threads": 1}, 10, "core-hours")
    best, _ = run(tmp_path, machine=by_core, production={"steps": 360, "max_walltime": "5h"}, **keys)
    assert (best.knobs, best.cost) == ({"threads": 4}, 16)
    assert run(tmp_path, machine=by_core, objective="time", **keys).recommendation.knobs == {"threads": 4}


def test_peak_memory_is_that_of_the_whole_tree_with_shared_pages_counted_once(tmp_path):
    command = script(
        tmp_path,
        """
        shared = b"s" * (100 << 20)
        child = os.fork()
        own = b"x" * (100 << 20)
        time.sleep(2)
        if child: os.wait()
        """,
    )
    _, runs = run(tmp_path, workload={"command": command + " {x}"}, knobs={"x": 1})
    assert 295 < runs.peak_memory_mb[0] < 350


@pytest.mark.parametrize("ending", ["hang", "exit"])
def test_no_process_outlives_its_run(tmp_path, ending):
    command = script(
        tmp_path,
        """
        import signal, subprocess
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for options in ({"start_new_session": True}, {"env": {}}):
            print(subprocess.Popen(["/bin/sleep", "600"], **options).pid)
        if args[0] == "hang":
            print(os.getpid())
            time.sleep(600)
        """,
    )
    _, runs = run(tmp_path, workload={"command": command + " {x}", "timeout": 3}, knobs={"x": ending})
    pids = list(map(int, output(tmp_path).split()))
    assert runs.status[0] == {"hang": "timeout", "exit": "ok"}[ending]
    assert len(pids) >= 2
    assert not any(map(is_running, pids))


def test_a_killed_run_leaves_no_shared_memory_behind(tmp_path):
    segment = f"/dev/shm/pretune-test-{os.getpid()}"
    command = script(
        tmp_path,
        f"""
        import mmap
        file = open({segment!r}, "w+b"); file.truncate(4096); kept = mmap.mmap(file.fileno(), 0)
        print("mapped"); time.sleep(600)
        """,
    )
    run(tmp_path, workload={"command": command + " {x}", "timeout": 2}, knobs={"x": 1})
    assert output(tmp_path) == "mapped\n"
    assert not os.path.exists(segment)


def test_secrets_in_the_environment_reach_the_program_and_not_the_results(tmp_path, monkeypatch):
    monkeypatch.setenv("API_TOKEN", "hunter2")
    command = f"{sys.executable} -S -c 'import os; print(len(os.environ[\"API_TOKEN\"]), {{x}})'"
    run(tmp_path, workload={"command": command}, knobs={"x": 1})
    assert output(tmp_path) == "7 1\n"
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]
