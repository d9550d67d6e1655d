"""Small campaigns on small real programs."""

import json
import os
import subprocess
import sys
import textwrap
import time

import psutil

from tests.support import BIN

PRELUDE = "import json, os, sys, time\nargs = sys.argv[1:]\n"


def script(folder, body, name="program.py"):
    """Write a Python program that finds its arguments in `args`, and return the start of its command."""
    (folder / name).write_text(PRELUDE + textwrap.dedent(body))
    return f"{sys.executable} -S {name}"


def write_campaign(folder, name="campaign", **keys):
    """JSON is YAML. The machine declares 8 cores unless told otherwise, so tests pass on any hardware."""
    path = folder / f"{name}.yaml"
    path.write_text(json.dumps({"machine": {"cores_per_node": 8}, **keys}, indent=1))
    return path


def tune(*arguments, cwd, env=None, status=0):
    done = subprocess.run(
        [BIN / "tune", *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
