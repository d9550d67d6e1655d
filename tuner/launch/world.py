"""Proves that a launcher and a library form one world."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from tuner.launch.launchers import Launch, Launcher
from tuner.launch.library import Library, output_of
from tuner.machine.model import Machine
from tuner.space.layout import Group, Layout
from tuner.workload.program import Program


def probe_launch(
    launcher: Launcher, library: Library, machine: Machine, env: Mapping[str, str], nodes: int = 1
) -> Launch:
    """Starts two ranks that print the size of their world."""
    script = Path(__file__).with_name("world_probe.py")
    program = Program(argv=[sys.executable, "-I", "-S", str(script), str(library.path)], env=env)
    layout = Layout((Group(ranks=2, threads=1, nodes=nodes),), nodes=nodes, bind="none")
    return launcher.launch(program, layout, machine)


def probed_size(output: str) -> int | None:
    """None if the ranks did not start."""
    return min(map(int, re.findall(r"world of (\d+)", output)), default=None)


def probe_world(
    launcher: Launcher,
    library: Library,
    machine: Machine,
    env: Mapping[str, str],
    inherited: Mapping[str, str] = os.environ,
) -> int | None:
    launch = probe_launch(launcher, library, machine, env)
    return probed_size(output_of(launch.argv, launch.environment(inherited)))


def split_world(ranks: int, size: int, launcher: str, library: Library | None) -> str:
    """The reason given for a run whose ranks never met."""
    what = f"{ranks} separate one-rank worlds" if size == 1 else f"a world of {size} ranks, not {ranks}"
    whose = f" ({library})" if library else ""
    if launcher == "srun":
        return f"srun starts {what}; set the machine's mpi to the --mpi plugin for the program's MPI{whose}"
    return f"{launcher} starts {what}; set workload.launcher to the one for the program's MPI{whose}"
