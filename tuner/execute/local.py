"""Runs trials one at a time, as children of the tuner."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path

from tuner.execute.guardian import Guardian
from tuner.execute.job import Job, Jobs
from tuner.execute.meter import EnergyMeter
from tuner.execute.outcome import INTERRUPTED, Ending, Timeouts, conclude, deadlines, exit_ending, why_end
from tuner.execute.process import Process
from tuner.execute.protocol import Progress, Request
from tuner.launch.launchers import Launcher
from tuner.launch.library import Library
from tuner.launch.world import probe_world, split_world
from tuner.measure.reader import Reader
from tuner.store.folder import run_folder
from tuner.store.records import Run

_SHORTEST_NAP, _LONGEST_NAP = 0.01, 0.1
# The tuner shares its cores with the run, so it sleeps this many times as long as each look took.
_IDLE_RATIO = 50


@dataclass
class _Flight:
    request: Request
    job: Job
    folder: Path
    reader: Reader
    timeout: float
    process: Process | None = None
    meter: EnergyMeter | None = None
    joules: float | None = None
    refusal: Ending | None = None  # why it was never started


class LocalExecutor:
    def __init__(self, jobs: Jobs, folder: Path, energy: str | None) -> None:
        self._jobs, self._folder, self._energy = jobs, folder, energy
        self._timeouts = Timeouts(jobs.workload.spec.timeout)
        self._guardian = Guardian()
        self._exited = threading.Event()
        self._flight: _Flight | None = None
        self._worlds: dict[tuple[Launcher, Library], int | None] = {}

    def adopt(self, request: Request) -> bool:
        return False

    def has_room(self) -> bool:
        return self._flight is None

    def start(self, request: Request) -> None:
        job, folder = self._jobs.job(request.config), run_folder(self._folder, request.run)
        job.stage(folder)
        flight = _Flight(request, job, folder, self._jobs.workload.reader(folder), self._timeouts.current)
        flight.refusal = self._split_world(job, job.library)
        self._exited.clear()
        if flight.refusal is None:
            argv, env = job.launch.argv, job.launch.environment(self._jobs.environment)
            flight.meter = EnergyMeter(job.machine.sysfs, self._energy) if self._energy else None
            try:
                flight.process = Process(argv, env, folder, self._guardian, self._exited)
            except OSError as error:
                if error.filename != argv[0]:
                    raise
                flight.refusal = Ending("failed", f"cannot start {error.filename}: {error.strerror}")
        self._flight = flight

    def wait(self) -> list[Run]:
        flight = self._flight
        assert flight
        ending = flight.refusal or self._watch(flight)
        if flight.process:
            flight.joules = flight.meter.read() if flight.meter else None
            flight.process.end()
            ending = self._wrong_launcher(flight.job, flight.folder, flight.process.tree.library) or ending
        return [self._land(flight, ending)]

    def close(self) -> list[Run]:
        try:
            return [self._land(self._flight, INTERRUPTED)] if self._flight else []
        finally:
            self._guardian.close()

    def _watch(self, flight: _Flight) -> Ending:
        process, nap = flight.process, _SHORTEST_NAP
        assert process
        limit = deadlines(flight.request, flight.timeout)[0][0]
        while not self._exited.wait(max(0.0, min(nap, limit - process.elapsed))):
            before = time.thread_time()
            process.tree.sample(find_library=flight.job.layout.has_rank_count)
            flight.reader.poll()
            if flight.meter:
                flight.meter.read()
            if ending := why_end(
                flight.request, flight.timeout, Progress(process.elapsed, flight.reader.steps)
            ):
                return ending
            usual = min(max(_SHORTEST_NAP, process.elapsed / 5), _LONGEST_NAP)
            nap = max(usual, min(_IDLE_RATIO * (time.thread_time() - before), process.elapsed / 2, 2.0))
        assert process.status is not None
        return exit_ending(process.status, flight.folder)

    def _land(self, flight: _Flight, ending: Ending) -> Run:
        process = flight.process
        if process:
            process.end()
        run = conclude(
            flight.request,
            flight.job,
            self._jobs.machine,
            flight.reader,
            ending,
            process.elapsed if process else 0.0,
            started=process.started if process else time.time(),
            timeout=flight.timeout,
            peak_memory_mb=process.peak_memory_mb if process else None,
            energy_joules=flight.joules,
        )
        self._timeouts.note(run)
        self._flight = None
        return run

    def _wrong_launcher(self, job: Job, folder: Path, loaded: Library | None) -> Ending | None:
        """A script shows its MPI library only once it runs. If the guess was wrong, the run is made again."""
        if loaded is None or loaded == job.library:
            return None
        self._jobs.learn(job, loaded, folder)
        split = self._split_world(job, loaded)
        if (
            split
            and self._jobs.chooses_launcher
            and loaded.family != (job.library.family if job.library else "mpich")
        ):
            reason = (
                f"ran as {job.layout.ranks} separate one-rank worlds; changing to the launcher for {loaded}"
            )
            return Ending("failed", reason, inconclusive=True)
        return split

    def _split_world(self, job: Job, library: Library | None) -> Ending | None:
        if library is None or job.layout.ranks == 1:
            return None
        pair = (job.launcher, library)
        if pair not in self._worlds:
            self._worlds[pair] = probe_world(
                *pair, self._jobs.machine, job.program.env, self._jobs.environment
            )
        if self._worlds[pair] != 1:
            return None
        return Ending("failed", split_world(job.layout.ranks, 1, job.launch.argv[0], library))
