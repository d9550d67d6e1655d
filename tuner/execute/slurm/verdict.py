"""Whose fault a trial's end was. The machine's is inconclusive, so the search tries that run again."""

import re
import signal
from dataclasses import dataclass

from tuner.execute.job import STATE
from tuner.execute.outcome import Ending, deadlines, exit_ending
from tuner.execute.slurm.script import BACKSTOP_SECONDS, time_allowed
from tuner.execute.slurm.trial import LOG, Trial
from tuner.measure.text import last_words

_FAULTY_STATES = {
    "BOOT_FAIL": "a node failed to start",
    "CANCELLED": "its job was cancelled",
    "DEADLINE": "its job missed a deadline",
    "NODE_FAIL": "a node failed",
    "PREEMPTED": "its job was pre-empted",
    "REVOKED": "its job was revoked",
}
FINAL_STATES = frozenset((*_FAULTY_STATES, "COMPLETED", "FAILED", "OUT_OF_MEMORY", "TIMEOUT"))
PAUSED_STATES = ("SUSPENDED", "STOPPED")
_OUT_OF_MEMORY = Ending("failed", "out of memory")
_SRUN_OUT_OF_MEMORY = 253
SPOILED_BY_SUSPENSION = Ending("failed", "its job was suspended, which spoils its timing", inconclusive=True)

_MACHINE_FAULT = re.compile(
    r"Node failure|DUE TO (NODE FAILURE|PREEMPTION|TIME LIMIT|JOB REQUEUE)|Unable to (confirm|contact)"
    r"|launch.* failed|Socket timed out|connection failure|has expired|already completing|couldn't chdir"
)
_DOES_NOT_FIT = re.compile(r"More processors|node configuration|[Nn]ode count|[Tt]ask count|Invalid")
_NO_MEMORY = re.compile(r"oom[-_]kill|Out Of Memory|[Ee]xceeded (job|step)? ?memory limit")
_NO_PLUGIN = re.compile(r"Invalid MPI type|Couldn't (find|load).* plugin name for mpi/")
# What Open MPI 4 and 5 say when srun offers them no PMIx.
_OPEN_MPI_STRANDED = re.compile(r'direct launched using "srun"|No PMIx server was reachable')
_RANKS_CUT_OFF = re.compile(r"mpi/pmi.*(send failed|Cannot send message)")
_TASK_ENDED = re.compile(r"\S+: tasks? [\d,-]+: (?:Exited with exit code (\d+)|(.+))")
_SIGNALLED = {signal.strsignal(number): 128 + number for number in signal.Signals}
_AFTER_A_RANK_FAILED = "DUE TO TASK FAILURE"
_TERMINATED = ("Terminated", "exit code 143")  # the second is how the meter passes SIGTERM on
_ABORTED = re.compile(r"MPI_ABORT|MPI_Abort|Abort\(")


@dataclass(frozen=True)
class Doubt:
    """Probably the machine's fault, but the configuration's if it happens every time."""

    ending: Ending


def fault(reason: str) -> Ending:
    return Ending("failed", reason, inconclusive=True)


def judge(trial: Trial) -> Ending | Doubt:
    if trial.verdict:
        return trial.verdict
    if trial.was_suspended:
        return SPOILED_BY_SUSPENSION
    if trial.has_succeeded:
        # A program may well take SIGTERM as a request to finish early, and exit 0.
        if not any(report["signalled"] for report in trial.meter_reports()):
            return Ending("ok")
        return trial.stopped or fault("it was ended from outside")
    ending = trial.stopped or _by_state(trial) or _by_marks(trial) or _by_launcher(trial)
    has_hung = (
        isinstance(ending, Ending) and ending.status in ("timeout", "stopped") and not ending.inconclusive
    )
    if has_hung and any(map(_RANKS_CUT_OFF.search, trial.slurm_says())):
        return Doubt(Ending("failed", "Slurm's MPI plugin could not connect its ranks"))
    return ending


def is_stranded_open_mpi(trial: Trial) -> bool:
    return bool(_OPEN_MPI_STRANDED.search(trial.last_errors()))


def lacks_plugin(trial: Trial) -> bool:
    if trial.ticket.library and is_stranded_open_mpi(trial):
        return True
    return not trial.has_succeeded and any(map(_NO_PLUGIN.search, trial.slurm_says()))


def _by_state(trial: Trial) -> Ending | Doubt | None:
    if trial.state == "OUT_OF_MEMORY":
        return _OUT_OF_MEMORY
    if trial.state == "TIMEOUT":  # the job was given longer than the trial may take
        return _overran(trial) or Doubt(Ending("timeout", "its job reached Slurm's time limit"))
    return fault(_FAULTY_STATES[trial.state]) if trial.state in _FAULTY_STATES else None


def _by_marks(trial: Trial) -> Ending | None:
    marks = trial.marks
    if "began" not in marks:
        return fault("its job never ran its script; the results folder must be one that compute nodes share")
    if "signalled" in marks:
        return fault("it was ended from outside")
    if "started" not in marks:
        return fault(last_words(trial.folder / STATE / LOG) or "it ended while setting up")
    if "ended" not in marks:
        return fault("it vanished with its job")
    if marks["ended"].time - marks["started"].time >= time_allowed(trial) + BACKSTOP_SECONDS:
        return _overran(trial) or fault("srun was slow to start it")
    return None


def _overran(trial: Trial) -> Ending | None:
    limit, ending = deadlines(trial.request, trial.ticket.timeout)[0]
    return ending if trial.elapsed >= limit else None


def _by_launcher(trial: Trial) -> Ending | Doubt:
    status, said = trial.status or 0, trial.slurm_says()
    if status == _SRUN_OUT_OF_MEMORY or any(map(_NO_MEMORY.search, said)):
        return _OUT_OF_MEMORY
    if line := next(filter(_MACHINE_FAULT.search, said), None):
        return fault(line.strip("* "))
    if any(_AFTER_A_RANK_FAILED in line for line in said):
        # Newer Slurm may report the end of the step, and of the ranks that it ended, before the cause.
        ends = list(filter(_TASK_ENDED.match, said))
        said = sorted(ends, key=lambda line: (line.endswith(_TERMINATED), line.endswith("Killed")))
    for line in said:
        if line.startswith("Unable to create step"):
            return Doubt(Ending("failed", line)) if _DOES_NOT_FIT.search(line) else fault(line)
        # Slurm says the same of scancel and of MPI_Abort; after a rank's own failure it names the rank first.
        if "CANCELLED AT" in line or line.startswith("Job step aborted"):
            if _ABORTED.search(trial.last_errors()):
                break
            return Doubt(Ending("failed", "its step was cancelled"))
        if first := _TASK_ENDED.match(line):  # srun's own status is that of the ranks it then killed
            status = int(first[1] or _SIGNALLED.get(first[2].removesuffix(" (core dumped)"), status))
            break
    return exit_ending(128 - status if 128 < status < 160 else status, trial.folder)
