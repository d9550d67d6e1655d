"""What goes wrong on a cluster, done to a real one."""

import signal
import time
from contextlib import nullcontext

import pytest

from tests.support.campaigns import wait_for
from tests.support.slurm import finish
from tests.support.slurm_answers import printing
from tests.support.slurm_campaigns import GatedTuning, Tuning

WHOLE = ("--nodes=4", "--exclusive")
SUSPENSION = "its job was suspended, which spoils its timing"


def kill(driver):
    driver.kill()
    driver.communicate()


def faults(tuning):
    return [run.reason for run in tuning.runs if run.inconclusive]


def test_a_killed_driver_collects_its_finished_running_and_pending_jobs(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 4, {"max_jobs": 3}, nodes=4)
    driver = tuning.spawn()
    wait_for(lambda: len(tuning.jobs) == 3)
    first = tuning.await_starts(1)[0][0]
    kill(driver)
    tuning.release(first)
    tuning.await_starts(2)
    assert [row[1] for row in tuning.jobs.values()].count("PENDING") == 1
    driver = tuning.spawn()
    wait_for(lambda: len(tuning.jobs) == 4)
    assert len(cluster.jobs("PENDING,RUNNING")) == 3
    tuning.release()
    finish(driver)
    tuning.assert_each_case_measured_once(4)
    assert len(tuning.starts) == len(tuning.jobs) == len(tuning.runs) == 4
    # Three of them queued behind the second, and paid nothing for that.
    second = next(run for run in tuning.runs if str(run.config["case"]) == tuning.starts[1][0])
    later = [run for run in tuning.runs if run.started > second.started]
    assert len(later) == 2
    assert all(
        run.cost * 3600 / 4 < run.started + run.elapsed - second.started - second.elapsed + 0.01
        for run in later
    )


def test_a_job_is_found_again_when_the_driver_never_heard_its_number(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 2)
    tuning.release()
    tuning.run(env=tuning.shim("sbatch", '"$REAL" "$@"; kill -9 $PPID'), status=-signal.SIGKILL)
    unanswered = '"$REAL" "$@"; echo "sbatch: error: Socket timed out on send/recv operation" >&2; exit 1'
    tuning.run(env=tuning.shim("sbatch", unanswered))
    tuning.assert_each_case_measured_once(2)
    assert len(tuning.jobs) == len(tuning.starts) == 2


def test_cancelled_preempted_and_node_failed_jobs_are_retried_and_charged_once(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 4)
    driver = tuning.spawn()
    cancelled, downed, preempted, _ = tuning.await_starts(4)
    cluster.run("srun", "--partition=urgent", "--exclusive", f"--nodelist={preempted[2]}", "true")
    cluster.run("scancel", cancelled[1])
    cluster.run("scontrol", "update", f"NodeName={downed[2]}", "State=DOWN", "Reason=test")
    wait_for(lambda: len(tuning.jobs) == 7)
    tuning.release()
    finish(driver)
    tuning.assert_each_case_measured_once(4)
    assert sorted(faults(tuning)) == ["a node failed", "its job was cancelled", "its job was pre-empted"]
    assert len(tuning.jobs) == len(tuning.starts) == len(tuning.runs) == 7
    assert all(run.cost > 0 for run in tuning.runs)


def test_suspended_and_requeued_jobs_are_cancelled_and_their_programs_never_restarted(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 3)
    driver = tuning.spawn()
    suspended, requeued, held = (start[1] for start in tuning.await_starts(3))
    cluster.run("scontrol", "suspend", suspended)
    for job, how in ((requeued, "requeue"), (held, "requeuehold")):
        cluster.run("scontrol", "update", f"JobId={job}", "Requeue=1")  # as an administrator may
        cluster.run("scontrol", how, job)
    tuning.await_starts(6)
    tuning.release()
    finish(driver)
    tuning.assert_each_case_measured_once(3)
    reasons = sorted(reason.partition(" (")[0] for reason in faults(tuning))
    assert reasons == ["its job was put back and held", "its job was requeued", SUSPENSION]
    assert len(tuning.jobs) == len(tuning.starts) == 6


@pytest.mark.parametrize("mode", [pytest.param("batch", marks=pytest.mark.slow), "allocation"])
def test_a_suspension_that_no_poll_sees_still_spoils_the_run(cluster, tmp_path, mode):
    tuning = GatedTuning(cluster, tmp_path, 1)
    with cluster.allocation(*WHOLE) if mode == "allocation" else nullcontext() as env:
        driver = tuning.spawn(env=env)
        job = tuning.await_starts(1)[0][1]
        kill(driver)
        cluster.run("scontrol", "suspend", job)
        cluster.run("scontrol", "resume", job)
        wait_for((tmp_path / "out/runs/0001/.tune/suspended").exists)
        tuning.release()
        tuning.run(env=env)
    tuning.assert_each_case_measured_once(1)
    assert faults(tuning) == [SUSPENSION]


@pytest.mark.slow
def test_no_step_starts_while_its_allocation_is_suspended(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 1)
    with cluster.allocation(*WHOLE) as env:
        driver = tuning.spawn(env=env)
        job = tuning.await_starts(1)[0][1]
        cluster.run("scontrol", "suspend", job)
        wait_for(lambda: faults(tuning) and (tmp_path / "out/runs/0002").exists())
        time.sleep(1)
        assert not (tmp_path / "out/runs/0002/.tune/trial.sh").exists()
        cluster.run("scontrol", "resume", job)
        tuning.release()
        finish(driver)
    tuning.assert_each_case_measured_once(1)
    assert faults(tuning) == [SUSPENSION]


@pytest.mark.parametrize("mode", ["batch", "allocation"])
def test_a_campaign_outlasts_a_restart_of_the_controller(cluster, tmp_path, mode):
    tuning = GatedTuning(cluster, tmp_path, 3, {"max_jobs": 2}, nodes=2)
    with cluster.allocation(*WHOLE) if mode == "allocation" else nullcontext() as env:
        driver = tuning.spawn(env=env)
        first = tuning.await_starts(2)[0][0]
        with cluster.controller_away():
            tuning.release(first)
            assert any("Slurm does not answer" in line for line in driver.stdout)
        tuning.release()
        finish(driver)
    tuning.assert_each_case_measured_once(3)
    assert len(tuning.starts) == 3
    assert len(tuning.jobs) == (3 if mode == "batch" else 0)


def test_ctrl_c_cancels_its_own_jobs_and_no_others(cluster, tmp_path):
    other = int(cluster.run("sbatch", "--parsable", "--hold", "--wrap=true", cwd=tmp_path))
    tuning = GatedTuning(cluster, tmp_path, 3, nodes=3)
    tuning.shim("squeue", 'echo list >> "$HERE/calls"; exec "$REAL" "$@"')
    driver = tuning.spawn(env=tuning.shim("scancel", 'echo cancel >> "$HERE/calls"; "$REAL" "$@"; exit 1'))
    wait_for(lambda: len(tuning.jobs) == 3 and tuning.starts)
    driver.send_signal(signal.SIGINT)
    finish(driver, 130)
    assert list(cluster.queued()) == [other]
    # A cancellation that Slurm complains of does not hold up the rest.
    assert "cancel\n" * 3 in (tmp_path / "calls").read_text()
    assert faults(tuning) == ["interrupted"] * 3
    assert sorted(run.cost > 0 for run in tuning.runs) == [False, False, True]


def test_a_job_that_the_controller_has_forgotten_is_judged_by_accounting_or_its_own_marks(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 4)
    driver = tuning.spawn()
    finished, large, overlong, vanished = tuning.await_starts(4)
    kill(driver)
    tuning.release(finished[0])
    cluster.run("scancel", large[1], overlong[1], vanished[1])
    wait_for(lambda: not cluster.queued())
    names = {str(job): row[0] for job, row in tuning.jobs.items()}
    # This cluster has no database and enforces no memory limit, so sacct's answers are given.
    states = {large[1]: "OUT_OF_MEMORY", overlong[1]: "TIMEOUT"}
    tuning.shim("sacct", printing(*(f"{names[job]}|{state}|1" for job, state in states.items())))
    forgetful = tuning.shim("squeue", f'"$REAL" "$@" | grep -v -e {" -e ".join(names.values())}; true')
    tuning.release()
    tuning.run(env=forgetful)
    endings = {str(run.config["case"]): (run.reason, run.inconclusive) for run in tuning.runs if run.run <= 4}
    assert endings == {
        finished[0]: ("", False),
        large[0]: ("out of memory", False),
        overlong[0]: ("its job reached Slurm's time limit", True),
        vanished[0]: ("it was ended from outside", True),
    }
    assert sorted(start[0] for start in tuning.starts[4:]) == sorted([overlong[0], vanished[0]])


@pytest.mark.slow
def test_starting_afresh_ends_the_steps_of_a_killed_driver(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 1)
    with cluster.allocation(*WHOLE) as env:
        driver = tuning.spawn(env=env)
        tuning.await_starts(1)
        kill(driver)
        driver = tuning.spawn("--fresh", env=env)
        step = tuning.await_starts(2)[1][3]
        wait_for(
            lambda: cluster.run("squeue", "--steps", "--noheader", "--format=%i").split() == [f"1.{step}"]
        )
        tuning.release()
        finish(driver)
    assert [run.status for run in tuning.runs] == ["ok"]


@pytest.mark.slow
def test_a_job_too_large_for_the_allocation_that_resumes_is_collected_later(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 1, nodes=[1, 3])
    driver = tuning.spawn()
    tuning.await_starts(2)
    kill(driver)
    tuning.release()
    with cluster.allocation("--nodes=1", "--exclusive") as env:
        assert "left for a later resumption: it needs more cores" in tuning.run(env=env)
    tuning.run()
    assert [(run.nodes, run.status) for run in tuning.runs] == [(1, "ok"), (3, "ok")]
    assert len(tuning.starts) == 2


def test_starting_afresh_cancels_the_jobs_of_a_killed_driver(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 2, nodes=4)
    driver = tuning.spawn()
    stale = wait_for(lambda: len(jobs := tuning.jobs) == 2 and tuning.starts and jobs)
    kill(driver)
    driver = tuning.spawn("--fresh")
    wait_for(lambda: len(tuning.jobs) == 4)
    tuning.release()
    finish(driver)
    tuning.assert_each_case_measured_once(2)
    assert {tuning.jobs[job][1] for job in stale} == {"CANCELLED"}


def test_a_full_queue_is_waited_for_and_polled_politely(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 2, {"poll": 1})
    tuning.shim("squeue", 'date +%s.%N >> "$HERE/polls"; exec "$REAL" "$@"')
    full = 'echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1'
    driver = tuning.spawn(env=tuning.shim("sbatch", f'if mkdir "$HERE/once"; then {full}; fi; "$REAL" "$@"'))
    polls = tmp_path / "polls"
    wait_for(lambda: polls.exists() and len(polls.read_text().split()) >= 3)
    times = list(map(float, polls.read_text().split()))
    tuning.release()
    assert "takes no more jobs" in finish(driver)
    tuning.assert_each_case_measured_once(2)
    assert not faults(tuning)
    assert times[1] - times[0] >= 1 and times[2] - times[1] >= 1


def test_a_job_that_slurm_will_never_run_fails_its_size_or_the_machine_file(cluster, tmp_path):
    sizes = {"cores_per_node": 8, "max_nodes": 9, "partition": "narrow", "max_time": "5m"}
    tuning = GatedTuning(cluster, tmp_path, 1, sizes | {"partition": "missing"})
    assert "machine: Slurm refuses the job: invalid partition" in tuning.run(status=2)
    tuning = GatedTuning(cluster, tmp_path, 1, sizes, nodes=[1, 2, 9])
    tuning.release()
    tuning.run()
    verdicts = {run.config["nodes"]: (run.status, run.cost > 0, run.inconclusive) for run in tuning.runs}
    assert verdicts == {1: ("ok", True, False), 2: ("failed", False, False), 9: ("failed", False, False)}
    assert not cluster.queued()


@pytest.mark.slow
def test_retries_of_a_broken_machine_are_bounded(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 1, {"modules": ["no-such-module"], "retries": 1})
    assert "the machine keeps failing" in tuning.run(status=1)
    assert faults(tuning) == ["cannot set up: module load no-such-module"] * 2
    assert not tuning.starts


@pytest.mark.parametrize("mode", ["batch", "allocation"])
def test_a_programs_own_failures_are_held_against_its_configuration(cluster, tmp_path, mode):
    (tmp_path / "ends.sh").write_text(
        """[ "$SLURM_PROCID" = 1 ] || [ "$1" = well ] || exec sleep 300
        case $1 in
          exits) echo "error: bad basis" >&2; exit 7 ;;
          crashes) kill -SEGV $$ ;;
          hangs) exec sleep 300 ;;
          grows) echo "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=1.0." >&2; kill -9 $$ ;;
        esac"""
    )
    tuning = Tuning(
        cluster,
        tmp_path,
        {"mode": mode},
        workload={"command": "sh ends.sh {how}", "timeout": 4},
        knobs={"ranks": 2, "how": ["hangs", "exits", "crashes", "grows", "well"]},
    )
    # In batch mode the tuner sits in a small job, whose shape must not reach the jobs that it submits.
    with cluster.allocation(*(WHOLE if mode == "allocation" else ["--ntasks=1", "--mem=10"])) as env:
        tuning.run(env=env | {"SLURM_HINT": "memory_bound", "SBATCH_ARRAY_INX": "1-3"})
        assert len(cluster.queued()) == 1
        assert not cluster.run("squeue", "--steps", "--noheader").strip()
    runs = {run.config["how"]: run for run in tuning.runs}
    assert len(tuning.runs) == 5 and not faults(tuning)
    assert len(tuning.jobs) == (5 if mode == "batch" else 0)
    assert runs["exits"].reason == "exit status 7: error: bad basis"
    assert runs["crashes"].reason.startswith("killed by signal 11")
    assert runs["grows"].reason == "out of memory"
    assert (runs["hangs"].status, runs["well"].status) == ("timeout", "ok")
    assert runs["hangs"].elapsed >= 4


def test_steps_survive_a_killed_driver_a_cancellation_and_a_lost_node(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 5)
    with cluster.allocation(*WHOLE, "--no-kill") as env:
        driver = tuning.spawn(env=env)
        finished, cancelled, downed, _ = tuning.await_starts(4)
        assert len({start[2] for start in tuning.starts}) == 4
        kill(driver)
        tuning.release(finished[0])
        driver = tuning.spawn(env=env)
        tuning.await_starts(5)
        cluster.run("scancel", f"{cancelled[1]}.{cancelled[3]}")
        tuning.await_starts(6)
        cluster.run("scontrol", "update", f"NodeName={downed[2]}", "State=DOWN", "Reason=test")
        wait_for(lambda: len(faults(tuning)) == 2)
        tuning.release()
        finish(driver)
    tuning.assert_each_case_measured_once(5)
    assert faults(tuning) == ["its step was cancelled", f"Node failure on {downed[2]}"]
    assert len(tuning.starts) == 7 and tuning.starts[-1][2] != downed[2]


def test_an_allocation_about_to_end_stops_cleanly_and_resumes_as_batch_jobs(cluster, tmp_path):
    tuning = GatedTuning(cluster, tmp_path, 3, {"end_margin": "10m"}, nodes=2)
    with cluster.allocation(*WHOLE, "--time=60") as env:
        driver = tuning.spawn(env=env)
        tuning.await_starts(2)
        cluster.run("scontrol", "update", f"JobId={env['SLURM_JOB_ID']}", "TimeLimit=5")
        assert "the allocation is about to end" in finish(driver, 1)
        assert not cluster.run("squeue", "--steps", "--noheader").strip()
    assert faults(tuning) == ["the allocation was about to end"] * 2
    tuning.release()
    tuning.run()
    tuning.assert_each_case_measured_once(3)


def test_an_allocation_is_charged_for_its_idle_nodes(cluster, tmp_path):
    tuning = Tuning(cluster, tmp_path, workload={"command": "sleep {t}"}, knobs={"t": [1.0, 0.2]})
    with cluster.allocation(*WHOLE) as env:
        began = time.time()
        tuning.run(env=env)
        whole = time.time() - began
    runs = tuning.runs
    busy = max(run.started + run.elapsed for run in runs) - min(run.started for run in runs)
    assert busy >= 1
    assert 4 * busy <= sum(run.cost for run in runs) * 3600 <= 4 * whole
    assert all(run.charged == 1 for run in runs)


@pytest.mark.slow
def test_a_trial_that_waits_for_nodes_does_not_stretch_an_allocations_budget(cluster, tmp_path):
    seconds = 10
    tuning = GatedTuning(cluster, tmp_path, 2, nodes=3, budget={"cost": 4 * seconds / 3600})
    with cluster.allocation(*WHOLE) as env:
        tuning.run(env=env, status=1)
    assert faults(tuning) == ["the budget ran out"] * len(tuning.runs)
    assert sum(run.elapsed for run in tuning.runs) < 1.5 * seconds
