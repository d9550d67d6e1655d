"""Energy on a cluster. This one has neither counters nor a database, so files and an sacct stand in."""

import pytest

from tests.support.slurm_campaigns import Tuning

# As sacct prints it: the job's row repeats its steps' energy, and the batch step has its own.
SACCT = """\
job=$(echo "$*" | sed 's/.*--jobs=\\([0-9]*\\).*/\\1/')
read -r name joules < "$HERE/used-$job"
[ "$joules" != 1500 ] || ! mkdir "$HERE/late" 2> /dev/null || joules=
printf '%s\\n' "$job|$name|9999" "$job.batch|batch|9999" "$job.0|$name|$joules"
"""
USE = 'echo "$SLURM_JOB_NAME $((SLURM_CPU_FREQ_REQ / 1000))" > "$HERE/used-$SLURM_JOB_ID"; echo took 1'


def test_the_frequency_reaches_srun_and_accounting_gives_each_steps_energy(cluster, tmp_path):
    workload = {"command": ["sh", "-c", USE], "env": {"HERE": str(tmp_path)}, "time": r"took (\S+)"}
    knobs = {"ranks": 1, "cpu_freq": [2250000, 1500000]}
    tuning = Tuning(
        cluster, tmp_path, {"energy": "slurm"}, workload=workload, knobs=knobs, objective="energy"
    )
    tuning.run(env=tuning.shim("sacct", SACCT))
    assert {run.config["cpu_freq"]: run.energy_joules for run in tuning.runs} == {
        2250000: 2250,
        1500000: 1500,
    }
    assert f"--cpu-freq={tuning.best['knobs']['cpu_freq']}" in (tmp_path / "out/job.sh").read_text()


def test_each_nodes_counter_is_read_on_that_node_and_added_up(cluster, tmp_path):
    counter = tmp_path / "sys/cray/pm_counters/energy"
    counter.parent.mkdir(parents=True)
    counter.write_text("1000 J 1700000000 us\n")
    burn = f'sleep 1; [ "$SLURM_PROCID" = 1 ] || echo "1500 J" > {counter}; sleep 1'
    tuning = Tuning(
        cluster,
        tmp_path,
        {"energy": "cray", "sysfs": str(tmp_path / "sys")},
        workload={"command": ["sh", "-c", burn]},
        knobs={"nodes": 2, "ranks": 2},
        objective="energy",
    )
    tuning.complete("batch")
    (run,) = tuning.runs
    # Each node's mean power, 500 J in two seconds or a little more, over the whole run.
    assert 800 < run.energy_joules <= 2 * (500 / 2) * run.elapsed


@pytest.mark.slow
def test_a_cluster_without_a_source_refuses_the_objective_before_any_job(cluster, tmp_path):
    machine = {"sysfs": str(tmp_path)}
    tuning = Tuning(
        cluster, tmp_path, machine, workload={"command": "true"}, knobs={"ranks": 1}, objective="energy"
    )
    assert "objective: this machine has no energy" in tuning.run(status=2)
    assert not cluster.jobs() and not (tmp_path / "out").exists()
