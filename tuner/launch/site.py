"""A machine's modules and set-up lines: as shell, and as the environment that they leave."""

import os
import shlex
import subprocess

from tuner.machine.model import Machine

_PATIENCE = 300


def setup_lines(machine: Machine) -> list[str]:
    """For bash. Each ends the script if it fails, and none can move it to another folder."""
    commands = [f"module load {name}" for name in machine.modules] + machine.setup
    lines = [
        f"{{ {command}\n}} || {{ echo {shlex.quote(f'cannot set up: {command}')} >&2; exit 2; }}"
        for command in filter(None, map(str.strip, commands))
    ]
    return ["tune_start=$PWD", *lines, 'cd "$tune_start" || exit'] if lines else []


def site_environment(machine: Machine) -> dict[str, str]:
    """It may hold secrets, so it is never written down. Raises ValueError."""
    lines = setup_lines(machine)
    if not lines:
        return dict(os.environ)
    script = "\n".join(["exec 3>&1 1>&2", *lines, "env -0 >&3"])
    try:
        done = subprocess.run(
            ["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired):
        raise ValueError(f"the set-up lines need bash, and must end within {_PATIENCE} s") from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise ValueError("; ".join(said[-2:]) or "a set-up line ends the shell")
    pairs = (os.fsdecode(entry).partition("=") for entry in done.stdout.split(b"\0") if entry)
    return {name: value for name, _, value in pairs}
