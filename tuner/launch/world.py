"""Proves that a launcher and a library form one world."""

import re
import sys
from pathlib import Path

from tuner.launch.launchers import Launcher
from tuner.launch.library import Library, output_of
from tuner.machine.model import Machine
from tuner.space.layout import Group, Layout
from tuner.workload.program import Program


def probe_world(launcher: Launcher, library: Library, machine: Machine, env: dict[str, str]) -> int | None:
    """The size of the world that two launched ranks find themselves in; None if they did not start."""
    script = Path(__file__).with_name("world_probe.py")
    program = Program(argv=[sys.executable, "-I", "-S", str(script), str(library.path)], env=env)
    launch = launcher.launch(
        program, Layout((Group(ranks=2, threads=1, nodes=1),), nodes=1, bind="none"), machine
    )
    sizes = re.findall(r"world of (\d+)", output_of(launch.argv, launch.env))
    return min(map(int, sizes), default=None)


def split_world(ranks: int, size: int, launcher: str, library: Library | None) -> str:
    """The reason given for a run whose ranks never met."""
    what = f"{ranks} separate one-rank worlds" if size == 1 else f"a world of {size} ranks, not {ranks}"
    whose = f" ({library})" if library else ""
    return f"{launcher} starts {what}; set workload.launcher to the one for the program's MPI{whose}"
