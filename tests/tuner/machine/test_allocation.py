"""How much of its nodes a job holds. The answers are those of a Slurm 22.05 with SMT."""

import pytest

from tests.support.slurm_answers import answer, plan_on, printing

MACHINE = {"scheduler": "slurm", "cores_per_node": 8, "max_nodes": 1, "charge": "cores"}


def enter_job(monkeypatch, cpus, **others):
    for name, value in {"JOB_ID": 7, "JOB_NUM_NODES": 1, "JOB_CPUS_PER_NODE": cpus, **others}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))


@pytest.mark.parametrize("stated_threads", [1, 2])
@pytest.mark.parametrize(
    ("node_cpus", "job_cpus", "job_threads", "cores"),
    [(16, 16, "*", 8), (16, 8, "*", 4), (16, 8, "1", 8), (16, 4, "1", 4), (8, 8, "*", 8), (8, 4, "*", 4)],
    ids=["exclusive", "half", "all with no SMT", "half with no SMT", "all, CPU is core", "half, CPU is core"],
)
def test_an_allocations_cores_are_counted_whatever_a_cpu_is(
    tmp_path, monkeypatch, stated_threads, node_cpus, job_cpus, job_threads, cores
):
    answer(
        tmp_path, monkeypatch, squeue=printing(f"*:*:{job_threads}|n1"), sinfo=printing(f"{node_cpus}|2|4")
    )
    enter_job(monkeypatch, job_cpus)
    machine = plan_on(tmp_path, MACHINE | {"threads_per_core": stated_threads}).machine
    assert (machine.held, machine.owns_nodes(1)) == (cores, cores == 8)


@pytest.mark.parametrize(("variables", "cores"), [({}, 4), ({"THREADS_PER_CORE": 1}, 8)])
def test_without_slurms_answer_a_cpu_is_a_hardware_thread(tmp_path, monkeypatch, variables, cores):
    enter_job(monkeypatch, 8, **variables)
    machine = plan_on(tmp_path, MACHINE | {"threads_per_core": 2}).machine
    assert (machine.held, machine.owns_nodes(1)) == (cores, cores == 8)


def test_no_layout_needs_more_cores_than_the_job_has_for_srun_would_wait_for_ever(tmp_path, monkeypatch):
    answer(tmp_path, monkeypatch, squeue=printing("*:*:*|n1"), sinfo=printing("16|2|4"))
    enter_job(monkeypatch, 8)
    plan = plan_on(tmp_path, MACHINE | {"threads_per_core": 2}, {"ranks": [4, 8], "smt": [1, 2]})
    assert [(each["ranks"], each["smt"]) for each in plan.backend.space.listed] == [(4, 1), (4, 2), (8, 2)]
