"""From a login node: each trial is a batch job."""

import os
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from tuner.execute.job import STATE
from tuner.execute.outcome import Ending
from tuner.execute.slurm.trial import SCRIPT, Trial
from tuner.execute.slurm.venue import Venue
from tuner.execute.slurm.verdict import FINAL_STATES, PAUSED_STATES, SPOILED_BY_SUSPENSION, fault
from tuner.machine.model import Machine
from tuner.machine.slurm import ControllerAway, SlurmError, ask, outside_any_job, seconds_in, table

# What sbatch says of a job that it rejects, or squeue of one that it accepted and will never start.
_QUEUE_FULL = re.compile(r"(Max|Grp)Submit|MaxJobCount")
_WRONG_SIZE = re.compile(
    r"node configuration is not available|Node count specification invalid|More processors requested"
    r"|CPU count per node|partition configuration not available|PartitionConfig|BadConstraints"
    r"|Max\w+Per(Job|Node)|QOSMin"
)
# A job waits for such a limit while the user's others run, but is rejected only if it alone is above it.
_ABOVE_USERS_SHARE = re.compile(r"Max(Cpu|Node|Mem|TRES|Billing)\w*Per(User|Account)")
# The machine file's fault or the account's, at any size. Sites report a spent budget as a limit on minutes.
_NEVER_STARTS = re.compile(
    r"PartitionTimeLimit|MaxWallDuration|MinutesPerJob|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|Memory specification"
)
_ORDINARY_WAIT = re.compile(r"None|Priority|Resources|Prolog|BeginTime|WaitingForScheduling|.*MaxJobs.*")
_PAST_CANCELLING = FINAL_STATES | {"COMPLETING", ""}  # the last, if no poll has listed it
_CLEARING_NAPS = (0.1, 0.2, 0.5, 1, 2, 4, 8, 15, 30)
_MINE = f"--user={os.getuid()}"


def cancel_by_name(name: str) -> None:
    """Raises SlurmError."""
    ask("scancel", _MINE, f"--name={name}")


class BatchQueue(Venue):
    def __init__(self, machine: Machine, prepare: Callable[[Trial], None]) -> None:
        super().__init__(machine, prepare)
        self._is_full = False
        self._maybe_queued: set[str] = set()
        self._completing: set[str] = set()
        self._ended_at: dict[Trial, float] = {}

    def has_room(self, trials: Sequence[Trial]) -> bool:
        return len(trials) < self._machine.max_jobs and all(trial.ticket.job for trial in trials)

    def advance(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            # Success needs no word from Slurm. Any other end does, since only Slurm knows whose fault it was.
            trial.is_over |= trial.has_succeeded
        trials = [trial for trial in trials if not trial.is_over]
        if trials and self._is_poll_due and (self._is_full or any(trial.is_sent for trial in trials)):
            self._poll(trials)
            self._stop_listed([trial for trial in trials if trial.stopped or trial.verdict])
        for trial in trials:
            if not (trial.is_sent or trial.is_over or self._is_full or self.why_closed):
                self._submit(trial)

    def stop(self, trials: Sequence[Trial]) -> None:
        """A cancellation that fails is tried again for as long as the job is listed."""
        for trial in trials:
            trial.withdraw()
        for name in [trial.ticket.name for trial in trials if trial.is_sent]:
            try:
                cancel_by_name(name)
            except ControllerAway:
                return
            except SlurmError:  # as for a job that has just ended
                continue

    def clear(self, trials: Sequence[Trial]) -> None:
        for nap in _CLEARING_NAPS if trials or self._maybe_queued else ():
            time.sleep(nap)
            if not self._poll(trials, is_patient=False):
                break
            # A job that is completing has ended, and a site's epilogue may take minutes.
            if not self._maybe_queued or (nap >= 1 and self._maybe_queued <= self._completing):
                for trial in trials:
                    trial.is_over = True
                return
            self._stop_listed(trials)
        if left := [trial.ticket.name for trial in trials if not trial.is_over]:
            self._warn_once(
                f"These jobs may still be queued, for a resumed campaign to collect: {' '.join(left)}"
            )

    def _stop_listed(self, trials: Sequence[Trial]) -> None:
        self.stop([trial for trial in trials if trial.state not in _PAST_CANCELLING])

    def _submit(self, trial: Trial) -> None:
        self._prepare(trial)
        machine = self._machine
        stated = {"ACCOUNT": machine.account, "PARTITION": machine.partition, "QOS": machine.qos}
        overriding = {f"SBATCH_{key}" for key, value in stated.items() if value}
        env = {name: value for name, value in outside_any_job().items() if name not in overriding}
        trial.is_sent = True
        self._maybe_queued.add(trial.ticket.name)
        try:
            answer = ask("sbatch", "--parsable", f"{STATE}/{SCRIPT}", env=env, cwd=trial.folder)
        except ControllerAway as error:  # the next poll shows whether it arrived
            self._note_silence(error)
            self._asked = time.monotonic()
        except SlurmError as error:
            trial.is_sent = False
            self._maybe_queued.discard(trial.ticket.name)
            self._refused(trial, str(error))
        else:
            if numbers := re.findall(r"^(\d+)(?:;|$)", answer, re.MULTILINE):
                self._note_job(trial, numbers[-1])

    def _note_job(self, trial: Trial, job: str) -> None:
        if trial.ticket.job != job:
            trial.ticket.job = job
            trial.ticket.save(trial.folder)

    def _refused(self, trial: Trial, said: str) -> None:
        if _QUEUE_FULL.search(said):
            self._is_full, self._asked = True, time.monotonic()
            self._warn_once(f"The queue takes no more jobs for now ({said}); waiting")
        elif (_WRONG_SIZE.search(said) or _ABOVE_USERS_SHARE.search(said)) and not _NEVER_STARTS.search(said):
            trial.settle(Ending("failed", f"Slurm will not run a job of this size: {said}"))
        else:
            self.why_closed = f"Slurm refuses the job: {said}"
            trial.settle(fault(self.why_closed))

    def _poll(self, trials: Sequence[Trial], *, is_patient: bool = True) -> bool:
        """One query for all. False if it had no answer."""
        names = self._maybe_queued | {trial.ticket.name for trial in trials}
        filters = ["--all", "--states=all", _MINE, f"--name={','.join(sorted(names))}"]
        rows = self._query("squeue", "--noheader", *filters, "--format=%j|%i|%T|%M|%P|%r")
        if rows is None:
            return False
        self._is_full = False
        self._maybe_queued = {row[0] for row in rows if row[2] not in FINAL_STATES}
        self._completing = {row[0] for row in rows if row[2] == "COMPLETING"}
        # Should a name ever have two jobs, the live one counts.
        listed = {row[0]: row[1:] for row in sorted(rows, key=lambda row: row[2] not in FINAL_STATES)}
        for trial in trials:
            trial.look()
            if trial.ticket.name in listed:
                self._update(trial, *listed[trial.ticket.name][:5])
            elif trial.ticket.job or trial.marks:
                self._ask_accounting(trial)
            else:
                trial.is_sent = False
                trial.is_over |= bool(trial.stopped)
                continue
            if trial.ticket.name not in self._maybe_queued:
                trial.is_over |= not is_patient or self._has_shown_its_end(trial)
        return True

    def _update(self, trial: Trial, job: str, state: str, used: str, partition: str, reason: str) -> None:
        self._note_job(trial, job)
        trial.is_sent, trial.state, trial.seconds_used = True, state, seconds_in(used)
        if state in PAUSED_STATES:
            trial.verdict = SPOILED_BY_SUSPENSION
        elif state in ("SPECIAL_EXIT", "REQUEUE_HOLD", "RESV_DEL_HOLD") or "requeued" in reason:
            trial.verdict = fault(f"its job was put back and held ({state}, {reason})")
        elif state != "PENDING":
            return
        elif trial.marks:
            trial.verdict = fault("its job was requeued")
        elif _WRONG_SIZE.search(reason) or _NEVER_STARTS.search(reason):
            self._refused(trial, reason)
        elif reason == "PartitionNodeLimit" and _is_outside(partition, trial.job.layout.nodes):
            trial.settle(Ending("failed", f"Slurm will not run a job of this size: {reason}"))
        elif not _ORDINARY_WAIT.fullmatch(reason):
            self._warn_once(f"A job is waiting: {reason}")

    def _ask_accounting(self, trial: Trial) -> None:
        """The controller forgets a job some minutes after its end. Without accounting, the marks must do."""
        if trial.state in FINAL_STATES or not trial.ticket.job:
            return
        with suppress(SlurmError, ValueError):
            flags = ["--noheader", "--parsable2", "--allocations", f"--jobs={trial.ticket.job}"]
            for name, state, seconds in table("sacct", *flags, "--format=JobName,State,ElapsedRaw"):
                if name == trial.ticket.name:  # numbers are reused
                    trial.state, trial.seconds_used = state.partition(" ")[0], float(seconds)

    def _has_shown_its_end(self, trial: Trial) -> bool:
        """A network file system may show the script's last mark well after Slurm has seen it exit."""
        waited = time.monotonic() - self._ended_at.setdefault(trial, time.monotonic())
        is_due = trial.state in ("COMPLETED", "FAILED") and "ended" not in trial.marks
        return not is_due or waited > min(60.0, 3 * self._machine.poll)


def _is_outside(partition: str, nodes: int) -> bool:
    """PartitionNodeLimit can also mean that nodes are down, which passes."""
    with suppress(SlurmError):
        # Only --all shows a hidden partition, and sinfo does not take it together with --partition.
        rows = table("sinfo", "--noheader", "--all", "--format=%R|%s")
        limits = [row for row in rows if row[0] in partition.split(",")]
        spans = [(row[1].partition("-")[0], row[1].rpartition("-")[2]) for row in limits]
        return bool(spans) and all(
            (low.isdigit() and nodes < int(low)) or (high.isdigit() and nodes > int(high))
            for low, high in spans
        )
    return False
