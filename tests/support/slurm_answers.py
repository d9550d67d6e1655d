"""Slurm's commands as scripts with fixed answers, for the kinds of site that the private cluster is not."""

import os

from tests.support.campaigns import write_campaign
from tuner.plan import make_plan


def answer(folder, monkeypatch, **bodies):
    """Each keyword is a command, and its value that command's shell script. Any other finds no cluster."""
    unconfigured = 'echo "fatal: Could not establish a configuration source" >&2; exit 1'
    commands = ("sinfo", "scontrol", "sacct", "sacctmgr", "sbatch", "squeue", "scancel", "srun")
    (folder / "slurm").mkdir(exist_ok=True)
    for command, body in (dict.fromkeys(commands, unconfigured) | bodies).items():
        (folder / "slurm" / command).write_text(f"#!/bin/sh\n{body}\n")
        (folder / "slurm" / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder / 'slurm'}{os.pathsep}{os.environ['PATH']}")
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)


def printing(*lines):
    return "\n".join(["cat <<'END'", *lines, "END"])


def plan_on(folder, machine, knobs=None, **keys):
    keys = {"workload": {"command": "true"}, "knobs": knobs or {"ranks": 1}} | keys
    return make_plan(write_campaign(folder, machine=machine, **keys))
