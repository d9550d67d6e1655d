"""Inside an allocation: trials are steps, side by side on separate nodes."""

import math
import socket
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import psutil

from tuner.execute.job import STATE
from tuner.execute.outcome import Ending
from tuner.execute.slurm.trial import SCRIPT, Mark, Ticket, Trial
from tuner.execute.slurm.venue import Venue
from tuner.execute.slurm.verdict import PAUSED_STATES, fault
from tuner.launch.srun import Srun
from tuner.machine.model import Machine
from tuner.machine.slurm import SlurmError, ask, seconds_in, step_environment

_ENDING = "the allocation is about to end; the same command resumes in another"
_OUT_OF_TIME = Ending("stopped", "the allocation was about to end", inconclusive=True)
_SHORTEST_MARGIN, _LONGEST_MARGIN = 10.0, 120.0
_SHORTEST_REST, _LONGEST_REST = 3.0, 30.0
_CLEARING_SECONDS = 45


def script_of(ticket: Ticket, marks: Mapping[str, Mark]) -> psutil.Process | None:
    """The process of a trial that an earlier driver started, if it lives on this host."""
    began = marks.get("began")
    if began is None or began.words[1:] != [socket.gethostname()]:
        return None
    with suppress(psutil.Error, OSError, ValueError):
        process = psutil.Process(int(began.words[0]))
        if process.cmdline()[-1:] == [ticket.name]:
            return process
    return None


class Steps(Venue):
    def __init__(self, machine: Machine, prepare: Callable[[Trial], None]) -> None:
        super().__init__(machine, prepare)
        assert machine.allocation
        self._job = machine.allocation.job
        self._hosts: list[str] = []
        self._node_list = ""
        self._deadline = math.inf
        self._is_suspended = False
        self._children: dict[Trial, subprocess.Popen[bytes]] = {}
        self._durations: list[float] = []
        self._opened = time.time()
        self._billed = 0.0
        self._rest, self._rested = 0.0, -math.inf

    def has_room(self, trials: Sequence[Trial]) -> bool:
        return not trials or (all(trial.is_sent for trial in trials) and bool(self._free(trials)))

    def advance(self, trials: Sequence[Trial]) -> None:
        ended = self._find_ended(trials)
        # After a failure the nodes are checked at once, lest the next trial be sent to one that has gone.
        failed = [trial for trial in ended if not trial.has_succeeded and not trial.stopped]
        if self._is_poll_due or failed or any(trial.was_suspended for trial in ended):
            self._poll()
        if any("launched" not in trial.marks for trial in failed):
            # A restarted controller refuses steps until it has heard from their nodes.
            self._rest = min(max(2 * self._rest, _SHORTEST_REST), _LONGEST_REST)
            self._rested = time.monotonic() + self._rest
        elif any(trial.has_succeeded for trial in ended):
            self._rest = 0.0
        if time.monotonic() >= self._deadline:
            self.why_closed = self.why_closed or _ENDING
            late = [trial for trial in trials if trial.is_sent and not trial.is_over and not trial.stopped]
            for trial in late:
                trial.note_stop(_OUT_OF_TIME)
            self.stop(late)
        if time.monotonic() < self._rested or self._silent_since or self._is_suspended:
            return
        for trial in trials:
            if not (trial.is_sent or trial.is_over or self.why_closed):
                self._start(trial, trials)

    def stop(self, trials: Sequence[Trial]) -> None:
        """The script passes SIGTERM to srun, which ends the step. SIGKILL would leave it running."""
        for trial in trials:
            trial.withdraw()
            if process := self._children.get(trial) or script_of(trial.ticket, trial.marks):
                with suppress(psutil.Error):
                    process.terminate()

    def clear(self, trials: Sequence[Trial]) -> None:
        deadline = time.monotonic() + _CLEARING_SECONDS
        while not all(trial.is_over for trial in trials) and time.monotonic() < deadline:
            time.sleep(0.02)
            self._find_ended(trials)

    def cost(self, trial: Trial, others: Sequence[Trial]) -> float:
        """Its own nodes, and those that have stood idle since the last run ended."""
        self._children.pop(trial, None)
        held = self._machine.held * (time.time() - self._opened) / 3600
        used = self._cost_since_opening(trial)
        idle = max(0.0, held - self._billed - used - sum(map(self._cost_since_opening, others)))
        self._billed += used + idle
        return super().cost(trial, others) + idle

    def _cost_since_opening(self, trial: Trial) -> float:
        """An adopted trial began before this driver started counting."""
        before = max(0.0, self._opened - trial.marks["began"].time) if "began" in trial.marks else 0.0
        return max(0.0, trial.seconds_held - before) * trial.job.layout.charged(self._machine) / 3600

    def _find_ended(self, trials: Sequence[Trial]) -> list[Trial]:
        ended = [trial for trial in trials if trial.is_sent and not trial.is_over and not self._lives(trial)]
        for trial in ended:
            trial.look()
            trial.is_over = True
            if trial.has_succeeded:
                self._durations.append(trial.seconds_held)
        return ended

    def _lives(self, trial: Trial) -> bool:
        child = self._children.get(trial)
        return child.poll() is None if child else script_of(trial.ticket, trial.marks) is not None

    def _free(self, trials: Sequence[Trial]) -> list[str]:
        busy = {host for trial in trials if not trial.is_over for host in trial.ticket.hosts}
        return [host for host in self._hosts if host not in busy]

    def _start(self, trial: Trial, trials: Sequence[Trial]) -> None:
        nodes, free = trial.job.layout.nodes, self._free(trials)
        is_placed = isinstance(trial.job.launcher, Srun)  # any other launcher takes the nodes that it likes
        if nodes > len(self._hosts):
            self.why_closed = (
                "the allocation has lost nodes that a run needs; the same command resumes in another"
            )
            trial.settle(fault(f"it needs {nodes} nodes, and {len(self._hosts)} are left"))
        elif self._durations and time.monotonic() + statistics.median(self._durations) > self._deadline:
            self.why_closed = _ENDING
        elif len(free) >= (nodes if is_placed else len(self._hosts)):
            trial.ticket.job, trial.ticket.hosts = self._job, free[:nodes] if is_placed else free
            self._prepare(trial)
            trial.is_sent = True
            self._children[trial] = subprocess.Popen(
                ["bash", f"{STATE}/{SCRIPT}", trial.ticket.name],
                cwd=trial.folder,
                env=step_environment() if is_placed else None,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def _poll(self) -> None:
        rows = self._query("squeue", "--noheader", "--all", f"--jobs={self._job}", "--format=%T|%N|%L|%l")
        if rows is None:
            return
        if not rows or rows[0][0] not in ("RUNNING", "CONFIGURING", "RESIZING", "SIGNALING", *PAUSED_STATES):
            self.why_closed = (
                f"allocation {self._job} has ended; the same command resumes in another, or outside"
            )
            return
        state, node_list, left, limit = rows[0]
        self._is_suspended = state in PAUSED_STATES
        if node_list != self._node_list:
            try:
                self._hosts = ask("scontrol", "show", "hostnames", node_list).split()
                self._node_list = node_list
            except SlurmError as error:
                self._note_silence(error)
        usual = min(max((seconds_in(limit) or 0) / 20, _SHORTEST_MARGIN), _LONGEST_MARGIN)
        # Once the limit has passed, the time left is INVALID.
        seconds = math.inf if left in ("UNLIMITED", "NOT_SET") else seconds_in(left) or 0.0
        self._deadline = time.monotonic() + seconds - (self._machine.end_margin or usual)
