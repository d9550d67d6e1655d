"""Step lines and RMT's two timing files. A step's times travel while the next step runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import TextIO

import numpy as np
from mpi4py import MPI

from solvers.common.runtime import emit
from solvers.rmatrix.simulation import Simulation

_WARMUP_STEPS = 2  # these load or compile the loops, and touch the Krylov vectors' pages
_FILES = ("timing_inner", "timing_outer0")


class StepReporter:
    """Call `record` after each step, on every rank."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._simulation = simulation
        self._is_first_sector = simulation.outer is not None and simulation.outer.sector == 0
        self._files = [_TimingFile(folder / name) for name in _FILES] if simulation.comm.rank == 0 else []
        self._own, self._largest = np.zeros((2, 4))
        self._request = MPI.REQUEST_NULL
        self._last_warmup = simulation.steps_done + _WARMUP_STEPS
        self._step: int | None = None
        self.restart_clock()

    def restart_clock(self) -> None:
        """Leave the time since the last step out of the next one."""
        self._simulation.propagator.busy.update(inner=0.0, outer=0.0)
        self._started = perf_counter()

    def record(self) -> None:
        seconds, busy = perf_counter() - self._started, dict(self._simulation.propagator.busy)
        self.restart_clock()
        self._publish()
        self._own[:] = seconds, busy["inner"], busy["outer"], busy["outer"] * self._is_first_sector
        self._request = self._simulation.comm.Ireduce(self._own, self._largest, op=MPI.MAX)
        self._step = self._simulation.steps_done

    def close(self) -> None:
        self._publish()
        for file in self._files:
            file.close()

    def _publish(self) -> None:
        self._request.Wait()
        if self._step is None or self._simulation.comm.rank:
            return
        seconds, inner, outer, first_sector = self._largest.tolist()
        regions = {
            name: {"busy": round(busy, 7), "idle": round(seconds - busy, 7)}
            for name, busy in (("inner", inner), ("outer", outer))
        }
        warmup = {"warmup": True} if self._step <= self._last_warmup else {}
        emit(step=self._step, seconds=round(seconds, 7), regions=regions, **warmup)
        for file, busy in zip(self._files, (inner, first_sector), strict=True):
            file.write(f"{busy:14.6e}{seconds:14.6e}{seconds - busy:14.6e}\n")


class _TimingFile:
    """A fault in it costs a warning, never the run."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: TextIO | None = None
        with self._tolerated():
            self._file = path.open("w")
        self.write(f"#{'busy':>13}{'step':>14}{'idle':>14}\n")

    def write(self, line: str) -> None:
        if self._file:
            with self._tolerated():
                self._file.write(line)

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with self._tolerated():
                file.close()

    @contextmanager
    def _tolerated(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            print(f"warning: {self._path}: {error.strerror}; choose another --timing-dir", file=sys.stderr)
            file, self._file = self._file, None
            if file:
                with suppress(OSError):
                    file.close()
