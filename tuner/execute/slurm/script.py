"""The script that runs one trial, whether Slurm starts it as a job or the tuner does in an allocation."""

import shlex
import sys
from dataclasses import replace

from tuner.execute import meter
from tuner.execute.job import STATE, write_script
from tuner.execute.outcome import deadlines
from tuner.execute.script import directives
from tuner.execute.slurm.trial import CLAIM, LOG, METER_PREFIX, SCRIPT, TICKET, WORLD, Trial
from tuner.launch.site import setup_lines
from tuner.launch.srun import Srun
from tuner.launch.world import probe_launch
from tuner.measure.reader import STDERR, STDOUT

# The tuner ends a run on time. Should the tuner be dead, the script does, this much later.
BACKSTOP_SECONDS = 20
_SETUP_SECONDS = 100
_PROBE_SECONDS = 60
_RANK_SCRIPT = "rank.sh"
# Every path is relative: --fresh moves a run's folder, and gives its name to another run.
_FUNCTIONS = """\
tune_mark() {
  local now  # Slurm's signals reach date too
  now=$(date +%s.%N) || now=$(date +%s.%N) || printf -v now '%(%s)T' -1
  echo "$now ${2-}" > "STATE/$1"
}
tune_run() { timeout --foreground --kill-after=30 "$@" < /dev/null & wait $!; }
tune_end() { tune_mark ended "$1"; exit "$1"; }
trap 'tune_mark signalled; kill $! 2> /dev/null; wait; tune_end 143' TERM INT HUP""".replace("STATE", STATE)


def time_allowed(trial: Trial) -> float:
    return deadlines(trial.request, trial.ticket.timeout)[0][0]


def longest_trial(max_time: float) -> float:
    """That fits in a job of this length."""
    return max(max_time / 2, max_time - BACKSTOP_SECONDS - _SETUP_SECONDS)


def write_trial_script(trial: Trial, energy: str | None, *, probe: bool) -> None:
    job, ticket, state = trial.job, trial.ticket, trial.folder / STATE
    marks = ["tune_mark started"]
    if isinstance(job.launcher, Srun):
        write_script(state / _RANK_SCRIPT, _rank_lines(job.machine.sysfs, energy))
        program = replace(job.program, argv=["sh", f"{STATE}/{_RANK_SCRIPT}", *job.program.argv])
        launcher = replace(job.launcher, hosts=tuple(ticket.hosts), step_name=ticket.name)
        job = replace(job, program=program, launcher=launcher)
    else:
        marks.append("tune_mark launched")
    seconds = time_allowed(trial) + BACKSTOP_SECONDS
    is_own_folder = f"grep -qsF {ticket.name} {STATE}/{TICKET}"
    lines = [
        "#!/bin/bash",
        *(_header(trial, seconds) if ticket.is_batch else []),
        "# It runs once only, and not if its folder has since been given to another run.",
        f"{is_own_folder} && mkdir {STATE}/{CLAIM} || exit 3",
        f"exec >> {STATE}/{LOG} 2>&1",
        "set --",  # or a script that the set-up lines source would take the trial's name for an argument
        _FUNCTIONS,
        'tune_mark began "$$ $HOSTNAME"',
        *setup_lines(job.machine),
        f"{is_own_folder} || exit 3",
        "export PYTHONUNBUFFERED=${PYTHONUNBUFFERED-1}",
        *job.environment_lines,
        *(_probe_lines(trial) if probe else []),
        *marks,
        f"tune_run {seconds:.3f} {shlex.join(job.launch.argv)} > {STDOUT} 2> {STDERR}",
        "tune_end $?",
    ]
    write_script(state / SCRIPT, lines)


def _header(trial: Trial, seconds: float) -> list[str]:
    machine, seconds = trial.job.machine, seconds + _SETUP_SECONDS
    limit = min(seconds, machine.max_time or seconds)
    # Retries are the tuner's, which accounts for each; Slurm's own would run a trial twice under one number.
    own = ["#SBATCH --no-requeue", "#SBATCH --output=/dev/null"]
    return directives(trial.ticket.name, trial.job.layout, machine, limit) + own


def _rank_lines(sysfs: str, energy: str | None) -> list[str]:
    python, program = shlex.quote(sys.executable), shlex.quote(meter.__file__)
    report = f'"{STATE}/{METER_PREFIX}$SLURMD_NODENAME.json"'
    counters = shlex.join([sysfs, energy or "none"])
    return [
        f'[ "$SLURM_PROCID" != 0 ] || date +%s.%N > {STATE}/launched',
        "# Compute nodes may not see the tuner's files; the run then goes unmetered.",
        f'if [ "$SLURM_LOCALID" = 0 ] && [ -x {python} ] && [ -r {program} ]; then',
        f'  exec {python} -I -S {program} {report} {counters} "$@"',
        "fi",
        'exec "$@"',
    ]


def _probe_lines(trial: Trial) -> list[str]:
    job, nodes = trial.job, min(2, trial.job.layout.nodes)
    assert job.library
    launcher = job.launcher
    if isinstance(launcher, Srun):
        launcher = replace(launcher, hosts=tuple(trial.ticket.hosts[:nodes]))
    launch = probe_launch(launcher, job.library, job.machine, job.program.env, nodes)
    return [
        f"tune_run {_PROBE_SECONDS} {shlex.join(launch.argv)} > {STATE}/{WORLD} 2>&1",
        f"if grep -qx 'world of 1' {STATE}/{WORLD}; then tune_end 1; fi",
    ]
