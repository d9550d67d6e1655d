"""Runs Slurm's commands, and reads the forms in which they print times."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from tuner.campaign.units import parse_duration

_PATIENCE = 120
_AWAY = re.compile(
    r"unable to contact slurm controller|socket timed out|zero bytes were transmitted|standby mode"
    r"|connection (refused|reset)|temporarily (unavailable|unable)|communication \w+ failure",
    re.IGNORECASE,
)
_UNCONFIGURED = re.compile(r"configuration source|configuration file", re.IGNORECASE)
# Slurm's commands take these as flags: a job would inherit the shape of the one that submitted it.
_FLAG_PREFIXES = ("SLURM_", "SRUN_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SACCT_", "SINFO_", "PMI_", "PMIX_")
_SITE_SETTINGS = re.compile(
    r"SLURM_(CONF|CONF_SERVER|CLUSTERS|JWT|MPI_TYPE|CPU_FREQ_REQ|NETWORK)|PMIX_MCA_\w+"
    r"|SBATCH_(ACCOUNT|PARTITION|QOS|RESERVATION)"
)
# Not the job's list of nodes. Given that, the pmix plugin of Slurm 22.05 sends a rank's request for another's
# address to the wrong node, and hangs, unless the step has the job's first nodes.
_OF_THE_JOB = ("SLURM_JOB_ID", "SLURM_JOBID", "SLURM_NODE_ALIASES")


class SlurmError(Exception):
    """A command failed; the text is what it said."""


class ControllerAway(SlurmError):
    """No answer. A request to change something may or may not have been carried out."""


class NoSlurm(SlurmError):
    """This host is no part of a cluster."""


def outside_any_job() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_FLAG_PREFIXES) or _SITE_SETTINGS.fullmatch(name)
    }


def step_environment() -> dict[str, str]:
    """For srun in this allocation.

    The tuner may itself be a step, whose CPUs srun must not wait for. A memory of 0 is all of the job's,
    and takes none from other steps.
    """
    of_the_job = {name: os.environ[name] for name in _OF_THE_JOB if name in os.environ}
    return outside_any_job() | of_the_job | {"SLURM_OVERLAP": "1", "SLURM_MEM_PER_NODE": "0"}


def ask(*command: str, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> str:
    """What the command prints. Raises SlurmError."""
    try:
        done = subprocess.run(
            command,
            env=outside_any_job() if env is None else env,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_PATIENCE,
            start_new_session=True,  # out of reach of Ctrl-C, which could cut a submission in half
        )
    except FileNotFoundError:
        raise NoSlurm(f"{command[0]} is not on PATH") from None
    except OSError as error:
        raise SlurmError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise ControllerAway(f"{command[0]} gave no answer in {_PATIENCE} s") from None
    if done.returncode == 0:
        return done.stdout
    lines = (re.sub(r"^\w+: (error|fatal): ", "", line).strip() for line in done.stderr.splitlines())
    said = "; ".join(filter(None, lines)) or f"{command[0]} ended with status {done.returncode}"
    if _UNCONFIGURED.search(said):
        raise NoSlurm(f"{command[0]} finds no cluster")
    raise (ControllerAway if _AWAY.search(said) else SlurmError)(said)


def table(*command: str) -> list[list[str]]:
    """The rows of a command that prints fields between bars."""
    return [
        [field.strip() for field in line.split("|")] for line in ask(*command).splitlines() if "|" in line
    ]


def seconds_in(text: str) -> float | None:
    """Of [days-][hours:]minutes:seconds; None for UNLIMITED, INVALID and the like."""
    if not re.fullmatch(r"[\d-]+(:\d+)+", text):
        return None
    return parse_duration(text) if text.strip("0:-") else 0.0


def clock(seconds: float) -> str:
    """Rounded up to whole minutes, as Slurm would."""
    minutes = max(1, int(-(-seconds // 60)))
    return f"{minutes // 60:02d}:{minutes % 60:02d}:00"
