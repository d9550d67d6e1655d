"""Keeps several trials in flight on a cluster, and sees each to its end."""

import logging
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from tuner.execute.energy import accounted_joules
from tuner.execute.job import STATE, Job, Jobs
from tuner.execute.outcome import INTERRUPTED, OUT_OF_BUDGET, Ending, Timeouts, conclude, why_end
from tuner.execute.protocol import Abandon, Progress, Request
from tuner.execute.script import job_name
from tuner.execute.slurm.batch import BatchQueue, cancel_by_name
from tuner.execute.slurm.script import longest_trial, time_allowed, write_trial_script
from tuner.execute.slurm.steps import Steps, script_of
from tuner.execute.slurm.trial import TICKET, WORLD, Ticket, Trial, read_marks
from tuner.execute.slurm.venue import Venue
from tuner.execute.slurm.verdict import (
    SPOILED_BY_SUSPENSION,
    Doubt,
    fault,
    is_stranded_open_mpi,
    judge,
    lacks_plugin,
)
from tuner.launch.launchers import Launcher
from tuner.launch.library import Library, library_among
from tuner.launch.srun import Srun
from tuner.launch.world import probed_size, split_world
from tuner.machine.slurm import SlurmError
from tuner.space.config import Key, describe, key_of
from tuner.space.layout import Infeasible
from tuner.store.folder import run_folder
from tuner.store.records import Run

_SHORTEST_NAP, _LONGEST_NAP = 0.02, 2.0
_ACCOUNTING_NAPS = (1, 2, 4)  # a step's record takes a moment to reach the database
_NOT_STARTED = Ending("stopped", "it was never started", inconclusive=True)
_SOME_OPEN_MPI = Library(Path("libmpi.so.40"))
_HOW_TO_MEND = "check account, partition, qos and max_time; away from the cluster only --dry-run works"
_log = logging.getLogger("tuner")


class SlurmExecutor:
    def __init__(self, jobs: Jobs, folder: Path, energy: str | None) -> None:
        self._jobs, self._folder, self._energy = jobs, folder, energy
        self._machine, self._campaign = jobs.machine, jobs.workload.campaign
        self._timeouts = Timeouts(jobs.workload.spec.timeout)
        # Jobs that an earlier driver submitted are collected even from inside an allocation.
        self._queue = BatchQueue(self._machine, self._prepare)
        self._venue: Venue = Steps(self._machine, self._prepare) if self._machine.allocation else self._queue
        self._trials: list[Trial] = []
        self._proven: set[tuple[Launcher, Library | None]] = set()
        self._faults: Counter[Key] = Counter()
        self._faults_in_a_row = 0
        self._has_run = False
        self._busy_seconds = 0.0  # for which any trial was running, which is what budget.time counts
        self._cancel_set_aside()

    def adopt(self, request: Request) -> bool:
        folder = run_folder(self._folder, request.run)
        if (ticket := Ticket.load(folder)) is None:
            return False
        request = replace(request, affordable=ticket.affordable, stop_after=ticket.stop_after)
        try:
            job = self._jobs.job(request.config)
        except Infeasible as why:  # as when the campaign resumes in a smaller allocation
            _log.warning("Run %s (%s) is left for a later resumption: it %s", request.run, ticket.name, why)
            return False
        trial = Trial(request, job, folder, self._jobs.workload.reader(folder), ticket, is_sent=True)
        if not ticket.is_batch and trial.withdraw():
            return False
        trial.look()
        allocation = self._machine.allocation
        if not ticket.is_batch and not (allocation and allocation.job == ticket.job):
            if script := script_of(ticket, trial.marks):
                script.terminate()
            trial.is_over = True
        self._trials.append(trial)
        return True

    def has_room(self) -> bool:
        if self._venue.why_closed:  # those in flight finish first; the next start then ends the campaign
            return not self._trials
        return self._venue.has_room(self._at(self._venue))

    def start(self, request: Request) -> None:
        venue = self._venue
        if venue.why_closed:
            raise Abandon(venue.why_closed)
        job, folder = self._jobs.job(request.config), run_folder(self._folder, request.run)
        job.stage(folder)
        (folder / STATE).mkdir(exist_ok=True)
        trial = Trial(request, job, folder, self._jobs.workload.reader(folder), self._ticket(request, job))
        if request.affordable is not None and (self._machine.held or not self._campaign.spec.budget.cost):
            # Others spend the time, or the allocation, that it was granted while it waits for nodes.
            trial.budget_ends = self._busy_seconds + request.affordable
        self._trials.append(trial)
        venue.advance(self._at(venue))
        if venue.why_closed and not trial.is_sent and len(self._trials) == 1:
            self._trials.clear()
            (folder / STATE / TICKET).unlink(missing_ok=True)
            if venue is self._queue and not self._has_run:
                raise self._campaign.error("machine", f"{venue.why_closed}; {_HOW_TO_MEND}")
            raise Abandon(venue.why_closed)

    def wait(self) -> list[Run]:
        began = time.monotonic()
        while True:
            for trial in self._trials:
                trial.look()
                self._stop_if_due(trial)
            for venue in {self._queue, self._venue}:
                venue.advance(self._at(venue))
                if venue.is_lost:
                    raise Abandon("Slurm has not answered for half an hour; the same command resumes")
            for trial in self._trials:
                if self._venue_of(trial).why_closed and not trial.is_sent and not trial.is_over:
                    trial.settle(_NOT_STARTED)
            if runs := self._land_all():
                return runs
            limits = [time_allowed(each) - each.elapsed for each in self._trials if each.is_running]
            nap = min([(time.monotonic() - began) / 20, _LONGEST_NAP, *(left for left in limits if left > 0)])
            time.sleep(nap := max(nap, _SHORTEST_NAP))
            self._busy_seconds += nap if limits else 0.0

    def close(self) -> list[Run]:
        """A job that cannot be seen to end is not reported, so that the next driver looks for it."""
        for trial in self._trials:
            trial.look()
            trial.is_over |= trial.has_succeeded
            if not trial.is_over and not trial.stopped:
                trial.note_stop(INTERRUPTED)
            trial.is_over |= not trial.is_sent
        for venue in {self._queue, self._venue}:
            unfinished = [trial for trial in self._at(venue) if not trial.is_over]
            venue.stop(unfinished)
            venue.clear(unfinished)
        return self._land_all()

    def _ticket(self, request: Request, job: Job) -> Ticket:
        is_batch, timeout = self._venue is self._queue, self._timeouts.current
        if is_batch and self._machine.max_time:
            timeout = min(timeout, longest_trial(self._machine.max_time))
        return Ticket(
            name=f"tune-{job_name(self._campaign.name)[:16]}-{request.run}-{uuid.uuid4().hex[:10]}",
            is_batch=is_batch,
            timeout=timeout,
            affordable=request.affordable,
            stop_after=request.stop_after,
            library=str(job.library.path) if job.library else None,
        )

    def _prepare(self, trial: Trial) -> None:
        job = trial.job
        is_unproven = (job.launcher, job.library) not in self._proven
        write_trial_script(
            trial, self._energy, probe=bool(job.library) and job.layout.ranks > 1 and is_unproven
        )
        trial.ticket.save(trial.folder)

    def _venue_of(self, trial: Trial) -> Venue:
        return self._queue if trial.ticket.is_batch else self._venue

    def _at(self, venue: Venue) -> list[Trial]:
        return [trial for trial in self._trials if self._venue_of(trial) is venue]

    def _cancel_set_aside(self) -> None:
        """--fresh moves the runs of a killed driver away, but not its jobs and steps."""
        for path in self._folder.glob(f"earlier/*/runs/*/{STATE}/{TICKET}"):
            folder = path.parents[1]
            ticket, marks = Ticket.load(folder), read_marks(folder)
            if ticket is None or ticket.stopped or "ended" in marks:
                continue
            with suppress(SlurmError, psutil.Error):
                if ticket.is_batch:
                    cancel_by_name(ticket.name)
                elif script := script_of(ticket, marks):
                    script.terminate()
                replace(ticket, stopped=vars(INTERRUPTED)).save(folder)

    def _stop_if_due(self, trial: Trial) -> None:
        if trial.stopped or trial.is_over or "ended" in trial.marks:
            return
        ending = OUT_OF_BUDGET if self._busy_seconds >= trial.budget_ends else None
        if trial.was_suspended:
            ending = SPOILED_BY_SUSPENSION
        if trial.is_running and not ending:
            trial.reader.poll()
            ending = why_end(trial.request, trial.ticket.timeout, Progress(trial.elapsed, trial.reader.steps))
        if ending:
            trial.note_stop(ending)
            self._venue_of(trial).stop([trial])
            trial.is_over |= not trial.is_sent

    def _land_all(self) -> list[Run]:
        runs = []
        for trial in [each for each in self._trials if each.is_over]:
            runs.append(self._land(trial))
            self._trials.remove(trial)
        return runs

    def _land(self, trial: Trial) -> Run:
        trial.look()
        reports = trial.meter_reports()
        loaded = library_among(line for report in reports for line in report["libraries"])
        if loaded is None and trial.ticket.library is None and is_stranded_open_mpi(trial):
            loaded = _SOME_OPEN_MPI  # it gave up before its library was seen
        ending = self._bounded(trial, self._launcher_fault(trial, loaded) or judge(trial))
        run = conclude(
            trial.request,
            trial.job,
            self._machine,
            trial.reader,
            ending,
            trial.elapsed,
            started=trial.start_time,
            timeout=trial.ticket.timeout,
            peak_memory_mb=round(max((report["memory_mb"] for report in reports), default=0), 1) or None,
            energy_joules=self._joules(trial, [report["watts"] for report in reports], ending),
        )
        if run.status == "ok" and run.energy_joules is None and self._campaign.spec.objective == "energy":
            missing = self._bounded(trial, fault("no energy was recorded for it"))
            run = replace(run, status="failed", reason=missing.reason, inconclusive=True, seconds=None)
        if not run.inconclusive:
            self._faults_in_a_row = self._faults[key_of(run.config)] = 0
        self._has_run |= "began" in trial.marks
        self._timeouts.note(run)
        venue = self._venue_of(trial)
        return replace(run, cost=venue.cost(trial, [each for each in self._at(venue) if each is not trial]))

    def _bounded(self, trial: Trial, verdict: Ending | Doubt) -> Ending:
        """Counts the machine's faults, and ends the campaign when trying again has stopped making sense."""
        ending = replace(verdict.ending, inconclusive=True) if isinstance(verdict, Doubt) else verdict
        if not ending.inconclusive or ending.status == "stopped":
            return ending
        key, tries = key_of(trial.request.config), self._machine.retries + 1
        self._faults[key] += 1
        self._faults_in_a_row += 1
        if self._faults[key] >= tries and isinstance(verdict, Doubt):
            return verdict.ending
        if self._faults[key] >= tries or self._faults_in_a_row >= tries * max(3, len(self._trials)):
            self._close_venue(
                f"the machine keeps failing, last at {describe(trial.request.config)}: {ending.reason}; "
                "the same command resumes"
            )
        return ending

    def _close_venue(self, reason: str) -> None:
        self._venue.why_closed = self._venue.why_closed or reason

    def _launcher_fault(self, trial: Trial, loaded: Library | None) -> Ending | None:
        """The wrong way of starting ranks says nothing about a configuration."""
        job, is_split = trial.job, probed_size(trial.text_of(WORLD)) == 1
        plugin = job.launcher.plugin if isinstance(job.launcher, Srun) else None
        if is_split or (plugin and lacks_plugin(trial)):
            lack = f"srun has no working --mpi={plugin}"
            if plugin and self._jobs.rule_out(plugin, job.library, trial.folder):
                return fault(f"{lack}; changing to the library's own mpiexec")
            reason = f"{lack}; set the machine's mpi to one of `srun --mpi=list`, or its launcher"
            if is_split:
                reason = split_world(job.layout.ranks, 1, job.launch.argv[0], job.library)
            self._close_venue(reason)
            return fault(reason)
        assumed = Library(Path(trial.ticket.library)) if trial.ticket.library else None
        if loaded and loaded != assumed and job.layout.has_rank_count:
            self._jobs.learn(job, loaded, trial.folder)
            was_wrong = not assumed or assumed.family != loaded.family
            # One rank needs no world, but Open MPI refuses to start under the wrong plugin all the same.
            if was_wrong and not trial.stopped and (job.layout.ranks > 1 or not trial.has_succeeded):
                return fault(f"it turned out to use {loaded}; running it again with the launcher checked")
        elif trial.has_succeeded and job.layout.ranks > 1 and assumed == job.library:
            self._proven.add((job.launcher, job.library))
        return None

    def _joules(self, trial: Trial, watts: list[float | None], ending: Ending) -> float | None:
        if self._energy != "slurm":
            is_whole = len(watts) == trial.job.layout.nodes and all(watts)
            return sum(filter(None, watts)) * trial.elapsed if is_whole else None
        if not trial.ticket.job or "launched" not in trial.marks or ending.inconclusive:
            return None
        is_needed = ending.status == "ok" and self._campaign.spec.objective == "energy"
        for nap in (0, *_ACCOUNTING_NAPS) if is_needed else (0,):
            time.sleep(nap)
            if joules := accounted_joules(trial.ticket.job, trial.ticket.name):
                return joules
        return None
