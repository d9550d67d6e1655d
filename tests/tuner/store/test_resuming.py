import ctypes
import fcntl
import json
import os
import random
import resource
import signal
import subprocess
import time

import pandas as pd
import pytest

import tuner
from tests.support import BIN
from tests.support.campaigns import is_running, script, tune, wait_for, write_campaign
from tuner.store.log import LOG_NAME, read_log

ONCE = {"strategy": "grid", "repeats": 0}
ECHO = {"command": "echo took {x}", "time": r"took (\S+)"}


def run(folder, *, fresh=False, **keys):
    campaign = write_campaign(folder, **{"workload": ECHO, "knobs": {"x": [3, 2, 4]}, "search": ONCE, **keys})
    return tuner.run(campaign, out=folder / "out", fresh=fresh)


def start_driver(folder):
    command = [BIN / "tune", "campaign.yaml", "--out", "out"]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_a_finished_campaign_runs_nothing_again(tmp_path):
    first, again = (run(tmp_path, search={"strategy": "grid"}) for _ in range(2))
    pd.testing.assert_frame_equal(first.runs, again.runs)
    assert first.recommendation == again.recommendation


def test_more_budget_or_more_values_keep_the_earlier_runs(tmp_path):
    assert list(run(tmp_path, budget={"runs": 2}).runs.x) == [3, 2]
    assert list(run(tmp_path).runs.x) == [3, 2, 4]
    best, runs = run(tmp_path, knobs={"x": [1, 2, 3, 4]})
    assert (list(runs.x), best.knobs) == ([3, 2, 4, 1], {"x": 1})


def test_a_configuration_that_is_no_longer_allowed_cannot_win(tmp_path):
    run(tmp_path)
    best, runs = run(tmp_path, constraints="x > 2")
    assert (len(runs), best.knobs) == (3, {"x": 3})


def test_a_longer_timeout_retries_what_timed_out(tmp_path):
    keys = {"knobs": {"x": 0.5}}
    assert run(tmp_path, workload={"command": "sleep {x}", "timeout": 0.1}, **keys).recommendation is None
    runs = run(tmp_path, workload={"command": "sleep {x}", "timeout": 60}, **keys).runs
    assert list(runs.status) == ["timeout", "ok"]


@pytest.mark.parametrize("part", ["the workload", "the program", "the input files", "the machine"])
def test_a_change_never_mixes_with_old_timings_and_fresh_deletes_nothing(tmp_path, part):
    program, data = tmp_path / "program", tmp_path / "data"
    program.write_text("#!/bin/sh\necho took $1\n")
    program.chmod(0o755)
    data.write_text("old")
    keys = {"workload": {**ECHO, "command": "./program {x}", "files": "data"}}
    run(tmp_path, **keys)
    log = (tmp_path / "out" / LOG_NAME).read_bytes()
    if part == "the workload":
        keys["workload"]["env"] = {"A": 1}
    elif part == "the machine":
        keys["machine"] = {"cores_per_node": 3}
    else:
        with (program if part == "the program" else data).open("a") as file:
            file.write("# edited\n")
    with pytest.raises(tuner.InputError, match=f"change to {part}; use --fresh"):
        run(tmp_path, **keys)
    assert list(run(tmp_path, fresh=True, **keys).runs.run) == [1, 2, 3]
    assert (tmp_path / "out/earlier/1" / LOG_NAME).read_bytes() == log
    assert (tmp_path / "out/earlier/1/runs/0003/stdout.txt").read_text() == "took 4\n"


def test_a_torn_last_record_costs_only_its_own_run(tmp_path):
    run(tmp_path)
    log = tmp_path / "out" / LOG_NAME
    data = log.read_bytes()
    log.write_bytes(data[: data.rindex(b'{"record": "run"') + 30])
    runs = run(tmp_path).runs
    assert (list(runs.x), list(runs.run)) == ([3, 2, 4], [1, 2, 4])
    assert all(json.loads(line) for line in log.read_text().splitlines())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [('"format": 1', '"format": 2', "format 2.*upgrade"), ('"phase"', "?", "jsonl:2: .*damaged")],
)
def test_a_newer_or_damaged_log_is_refused_and_left_alone(tmp_path, old, new, words):
    run(tmp_path)
    log = tmp_path / "out" / LOG_NAME
    log.write_text(text := log.read_text().replace(old, new, 1))
    with pytest.raises(tuner.InputError, match=words):
        run(tmp_path)
    assert log.read_text() == text


def test_a_full_disk_is_reported_and_the_campaign_resumes(tmp_path):
    write_campaign(tmp_path, workload=ECHO, knobs={"x": {"min": 1, "max": 20}}, search=ONCE)
    done = subprocess.run(
        [BIN / "tune", "campaign.yaml", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert LOG_NAME in done.stderr
    assert "Traceback" not in done.stderr
    kept = [each.run for each in read_log(tmp_path / "out").runs]
    runs = tuner.run(tmp_path / "campaign.yaml", out=tmp_path / "out").runs
    assert 0 < len(kept) < 20
    assert list(runs.run[: len(kept)]) == kept
    assert list(runs.x) == list(range(1, 21))


def test_a_folder_that_cannot_be_written_is_reported(tmp_path):
    (tmp_path / "out").write_text("a file")
    with pytest.raises(tuner.InputError, match="give another --out"):
        run(tmp_path)


def bind_root_by_permissions():
    drop_capability, override_permissions = 24, 1
    ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0)


@pytest.mark.parametrize(
    "arguments", [["campaign.yaml", "--out", "out"], ["report", "out"]], ids=["run", "report"]
)
def test_a_read_only_folder_is_reported_and_left_as_it_was(tmp_path, arguments):
    run(tmp_path, budget={"runs": 2})
    write_campaign(tmp_path, workload=ECHO, knobs={"x": [3, 2, 4]}, search=ONCE)
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    subprocess.run(["chmod", "-R", "a-w", tmp_path / "out"], check=True)
    done = subprocess.run(
        [BIN / "tune", *arguments], cwd=tmp_path, preexec_fn=bind_root_by_permissions, capture_output=True
    )
    subprocess.run(["chmod", "-R", "u+w", tmp_path / "out"], check=True)
    assert done.returncode == 2
    assert done.stderr.startswith(b"error: ") and b"Permission denied" in done.stderr
    assert {path: path.read_bytes() for path in before} == before
    assert list(run(tmp_path).runs.x) == [3, 2, 4]


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_stale_lock_clears_itself_and_another_hosts_is_respected(tmp_path, monkeypatch, has_flock):
    if not has_flock:
        monkeypatch.setattr(fcntl, "flock", lambda *_: (_ for _ in ()).throw(OSError(38, "not implemented")))
    lock = tmp_path / "out/.lock"
    lock.parent.mkdir()
    lock.write_text(json.dumps({"host": os.uname().nodename, "pid": os.getpid(), "born": 0}))
    assert run(tmp_path).recommendation
    lock.write_text(json.dumps({"host": "login2", "pid": 1, "born": 0}))
    with pytest.raises(tuner.InputError, match="in use by another tune"):
        run(tmp_path)
    os.utime(lock, (0, 0))
    assert run(tmp_path).recommendation


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name
)
def test_a_driver_that_is_stopped_leaves_no_rank_and_resumes(tmp_path, number):
    command = script(
        tmp_path,
        f"""
        if args[0] == "2" and not os.path.exists({str(tmp_path / "go")!r}):
            open({str(tmp_path)!r} + f"/{{os.getpid()}}.pid", "w")
            time.sleep(600)
        print("took", args[0])
        """,
    )
    workload = {**ECHO, "command": command + " {x}"}
    write_campaign(tmp_path, workload=workload, knobs={"ranks": 2, "x": [3, 2, 4]}, search=ONCE)
    driver = start_driver(tmp_path)
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        with pytest.raises(tuner.InputError, match=f"in use by another tune .process {driver.pid}"):
            tuner.run(tmp_path / "campaign.yaml", out=tmp_path / "out")
    finally:
        driver.send_signal(number)
        printed = driver.communicate()[0]
    assert driver.returncode == (-9 if number == signal.SIGKILL else 130)
    assert "Traceback" not in printed
    wait_for(lambda: not any(is_running(int(path.stem)) for path in tmp_path.glob("*.pid")), 20)
    (tmp_path / "go").touch()
    best, runs = tuner.run(tmp_path / "campaign.yaml", out=tmp_path / "out")
    assert list(runs.x[runs.status == "ok"]) == [3, 2, 4]
    assert best.knobs == {"ranks": 2, "x": 2}


@pytest.mark.parametrize(
    "ranks", [{}, pytest.param({"ranks": 2}, marks=pytest.mark.slow)], ids=["bare", "mpiexec"]
)
def test_sigkill_at_200_random_points_loses_no_finished_run_and_repeats_only_the_one_in_flight(
    tmp_path, ranks
):
    """Each driver is forked from one process that has done the importing, or this would take minutes."""
    tally, size = tmp_path / "tally", 40
    # Each run leaves a process behind, which only the tuner or its guardian will end.
    # It holds no file open, or mpiexec would wait for it.
    lingering = '(for fd in /proc/self/fd/*; do eval "exec ${fd##*/}>&-"; done; exec sleep 600) &'
    command = f"{lingering} echo ${{PMI_RANK:-0}} $! >> {tally}; echo took {{x}}"
    workload = {**ECHO, "command": ["bash", "-c", command], "timeout": 20}
    knobs = {"x": {"min": 1, "max": size}, **ranks}
    campaign = write_campaign(tmp_path, workload=workload, knobs=knobs, search=ONCE)
    tuner.run(campaign, out=tmp_path / "warm")
    rng, kills, rounds = random.Random(0), 0, 0
    while kills < 200:
        out, kept, started, status = tmp_path / f"out{(rounds := rounds + 1)}", [], 0, None
        tally.write_text("")
        window = 0.03
        while status != 0:
            log_size = size_of(out / LOG_NAME)
            if not (pid := os.fork()):
                try:
                    tuner.run(campaign, out=out)
                    os._exit(0)
                finally:
                    os._exit(1)
            if rng.random() < 0.8:
                wait_for(lambda out=out, log_size=log_size: size_of(out / LOG_NAME) > log_size)
            # The window widens while nothing gets done, so that even a slow machine gets through the reports.
            time.sleep(rng.random() * window)
            os.kill(pid, signal.SIGKILL)
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            assert status in (0, -signal.SIGKILL)
            kills, started = kills + (status != 0), started + 1
            runs = read_log(out).runs
            assert runs[: len(kept)] == kept
            kept, window = runs, 0.03 if len(runs) > len(kept) else 1.3 * window
        launched = [line.split() for line in tally.read_text().splitlines()]
        assert list(pd.read_csv(out / "runs.csv").x) == list(range(1, size + 1))
        assert sum(rank == "0" for rank, _ in launched) < size + started
        wait_for(lambda launched=launched: not any(is_running(int(pid)) for _, pid in launched), 20)


def size_of(path):
    return path.stat().st_size if path.exists() else 0


def test_the_reports_are_rebuilt_from_the_log_alone(tmp_path):
    run(tmp_path, search={"strategy": "grid"})
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy" / LOG_NAME).write_bytes((tmp_path / "out" / LOG_NAME).read_bytes())
    tune("report", "copy", cwd=tmp_path)
    for name in ("runs.csv", "configs.csv", "best.json", "job.sh"):
        assert (tmp_path / "copy" / name).read_text() == (tmp_path / "out" / name).read_text()
