"""What one round of the standard suite runs, and how its output is read."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from solvers.bench.cases import CASES, PEAK
from solvers.bench.timing import calibrate, floor_of
from solvers.common.errors import InputError
from tuner.launch.library import library_of
from tuner.launch.matching import matching_launcher
from tuner.machine.model import Machine
from tuner.measure.reader import STDERR, STDOUT
from tuner.measure.text import last_words
from tuner.space.layout import Group, Layout
from tuner.workload.program import Program

GROUPS = ("memory", "copy", "fft", "matvec", "mpi", "solvers")
_KERNEL_GROUPS = ("memory", "copy", "peak", "fft", "matvec")

_QUICK_STEPS = 3
_SECONDS_A_RESULT, _QUICK_SECONDS = 0.25, 0.005
_MAX_SOLVER_RANKS = 8  # the standard cases are small
_TIMEOUT = 600


class Failure(Exception):
    """A child did not give its results."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    group: str
    problem: str
    variant: str
    seconds: float
    calibration: float
    work: float
    unit: str
    ranks: int
    limit: str = ""  # the problem whose best rate bounds this one's; by default its own
    limit_factor: int = 1


class Suite:
    def __init__(self, machine: Machine, *, quick: bool) -> None:
        self._machine, self._quick = machine, quick
        self.library = library_of(Program(argv=[sys.executable]), {})
        try:
            self._launcher = matching_launcher(self.library)
        except ValueError as problem:
            raise InputError(f"{problem}; tune doctor says more") from None

    def jobs(self, groups: list[str]) -> Iterator[tuple[str, Callable[[], list[Timing]]]]:
        """Each child of one round, by name. What needs two cores is left out where there is one."""
        cores = self._machine.cores_per_node
        needed = {*groups, "peak"} if {"fft", "solvers"} & set(groups) else groups
        if kernels := [group for group in _KERNEL_GROUPS if group in needed]:
            yield ", ".join(kernels), partial(self._probes, kernels, 1)
        if "mpi" in groups and cores > 1:
            yield "mpi", partial(self._probes, ["mpi"], cores)
        for solver in CASES if "solvers" in groups else ():
            for ranks in sorted({1, min(cores, _MAX_SOLVER_RANKS)}):
                yield f"{solver} on {ranks}", partial(self._solver, solver, ranks)

    def _probes(self, groups: list[str], ranks: int) -> list[Timing]:
        seconds = _QUICK_SECONDS if self._quick else _SECONDS_A_RESULT
        lines = self._run(["solvers.bench", *groups, "--seconds", str(seconds)], ranks)
        return [Timing(**line["result"], ranks=ranks) for line in lines if "result" in line]

    def _solver(self, solver: str, ranks: int) -> list[Timing]:
        words, steps, gigaflops = CASES[solver]
        before = calibrate()
        lines = self._run([f"solvers.{solver}", *words, str(_QUICK_STEPS if self._quick else steps)], ranks)
        timed = [line for line in lines if "step" in line]
        if not timed:
            raise Failure("it printed no step")
        steady = [line for line in timed if not line.get("warmup")] or timed[-1:]
        timing = Timing(
            group="solvers",
            problem=f"{solver} step, {'one core' if ranks == 1 else 'parallel'}",
            variant="defaults",
            seconds=floor_of([line["seconds"] for line in steady]),
            calibration=min(before, calibrate()),
            work=gigaflops,
            unit="GFLOP/s",
            ranks=ranks,
            limit=PEAK,
            limit_factor=ranks,
        )
        return [timing]

    def _run(self, words: list[str], ranks: int) -> list[dict[str, Any]]:
        """The child's step lines. One rank is left unbound, for it may start a thread on every core."""
        layout = Layout((Group(ranks, 1, 1),), 1, bind="core" if ranks > 1 else "none")
        launch = self._launcher.launch(Program(argv=[sys.executable, "-m", *words]), layout, self._machine)
        with tempfile.TemporaryDirectory() as folder:
            out, err = Path(folder, STDOUT), Path(folder, STDERR)
            with out.open("wb") as stdout, err.open("wb") as stderr:
                child = subprocess.Popen(
                    launch.argv,
                    cwd=folder,
                    env={**os.environ, **launch.env},
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                )
            try:
                status = child.wait(_TIMEOUT)
            except subprocess.TimeoutExpired:
                raise Failure(f"still running after {_TIMEOUT} s") from None
            finally:
                child.terminate()  # on which a launcher ends its ranks
                child.wait()
            if status:
                raise Failure(f"exit status {status}: {last_words(out, err)}")
            printed = out.read_text(errors="replace").splitlines()
        lines = [json.loads(line.removeprefix("TUNE ")) for line in printed if line.startswith("TUNE ")]
        if any(line.get("world", ranks) != ranks for line in lines):
            raise Failure("its ranks did not form one world; tune doctor says why")
        return lines
