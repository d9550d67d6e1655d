"""What other versions and sites of Slurm say, which the private cluster never does."""

import pytest

import tuner
from tests.support.campaigns import write_campaign
from tests.support.slurm_answers import answer, printing
from tuner import InputError

# Runs the trial's script on the spot, and lists it as ended.
SBATCH = """\
sed -n 's/^#SBATCH --job-name=//p' "$2" > "$(dirname "$0")/name"; SLURM_PROCID=0 bash "$2"; echo 1"""
SQUEUE = 'echo "$(cat "$(dirname "$0")/name")|1|FAILED|0:01|standard|NonZeroExitCode"'
STEP_ENDED = "[2026-04-29T23:36:37.809] error: *** STEP 1.0 ON n1 CANCELLED AT 2026-04-29T23:36:37"


def run_one(folder):
    campaign = write_campaign(
        folder,
        machine={"base": "archer2", "poll": 0.05, "energy": "none"},
        workload={"command": "true"},
        knobs={"ranks": 4},
        search={"strategy": "grid", "repeats": 0},
    )
    return tuner.run(campaign, out=folder / "out")[1]


@pytest.mark.parametrize(
    ("cause", "reason"),
    [
        ("Exited with exit code 7", "exit status 7"),
        ("Segmentation fault (core dumped)", "killed by signal 11"),
        ("Killed", "killed by signal 9"),
    ],
)
def test_a_crash_is_the_configurations_even_if_the_steps_end_is_reported_first(
    tmp_path, monkeypatch, cause, reason
):
    said = printing(
        f"{STEP_ENDED} DUE TO TASK FAILURE ***",
        "srun: error: n1: tasks 1,3: Terminated",
        "srun: error: n1: task 0: Exited with exit code 143",
        f"srun: error: n1: task 2: {cause}",
        "srun: Force Terminated StepId=1.0",
    )
    srun = f"date +%s.%N > .tune/launched; exec >&2\n{said}\nexit 143"
    answer(tmp_path, monkeypatch, sbatch=SBATCH, squeue=SQUEUE, srun=srun)
    (found,) = run_one(tmp_path).reason
    assert found.startswith(reason)


@pytest.mark.parametrize(
    "said",
    [
        "AssocMaxCpuMinutesPerJobLimit",
        "QOSMaxWallDurationPerJobLimit",
        "Memory specification can not be satisfied; Requested node configuration is not available",
    ],
)
def test_a_spent_budget_or_a_wrong_flag_is_not_held_against_a_configuration(tmp_path, monkeypatch, said):
    answer(tmp_path, monkeypatch, sbatch=f"echo 'sbatch: error: {said}' >&2; exit 1")
    with pytest.raises(InputError, match=f"Slurm refuses the job: {said}"):
        run_one(tmp_path)


def test_a_limit_on_a_jobs_size_fails_that_configuration(tmp_path, monkeypatch):
    answer(tmp_path, monkeypatch, sbatch="echo 'sbatch: error: QOSMaxNodePerJobLimit' >&2; exit 1")
    assert list(run_one(tmp_path).reason) == ["Slurm will not run a job of this size: QOSMaxNodePerJobLimit"]
