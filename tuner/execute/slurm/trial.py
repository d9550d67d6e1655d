"""One run on a cluster. All that is known of it is in its folder, so any later driver can take it over."""

import json
import math
import os
import re
import time
from collections.abc import Set
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from tuner.execute.job import STATE, Job
from tuner.execute.meter import SUSPENDED
from tuner.execute.outcome import Ending
from tuner.execute.protocol import Request
from tuner.measure.reader import STDERR, STDOUT, Reader
from tuner.measure.text import clean
from tuner.store.folder import replacing

TICKET, SCRIPT, LOG, WORLD, CLAIM = "ticket.json", "trial.sh", "log.txt", "world.txt", "claimed"
METER_PREFIX = "node-"
# A mark is a file with a time in it. The script begins, sets up, and starts the launcher; rank 0 is launched.
_MARKS = frozenset(("began", "started", "launched", "signalled", "ended", SUSPENDED))
_TAIL_BYTES = 1 << 20
_SLURM_SAYS = re.compile(r"^(?:srun|slurmstepd[\w.-]*|\[[\dT:.-]+\]):? (?:error: )?(.*)", re.MULTILINE)
_CUT_SHORT = re.compile(r"Node failure|CANCELLED AT|Job step aborted")


@dataclass
class Ticket:
    """Written before Slurm hears of the run."""

    name: str  # of its job or step; unique, so that a job can be found without its number
    is_batch: bool
    timeout: float
    affordable: float | None
    stop_after: float | None
    library: str | None  # the MPI that its launcher was chosen for
    job: str | None = None  # its own, or the allocation
    hosts: list[str] = field(default_factory=list)
    stopped: dict[str, Any] | None = None  # the Ending for which the tuner is stopping it

    def save(self, folder: Path) -> None:
        with replacing(folder / STATE / TICKET) as scratch:
            scratch.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        try:
            return cls(**json.loads((folder / STATE / TICKET).read_text()))
        except (OSError, ValueError, TypeError):
            return None


@dataclass(frozen=True)
class Mark:
    time: float
    words: list[str]


def read_marks(folder: Path, names: Set[str] = _MARKS) -> dict[str, Mark]:
    marks = {}
    # Listing the folder makes a network file system forget that a file was missing.
    with suppress(OSError):
        for name in names & set(os.listdir(folder / STATE)):
            text = (folder / STATE / name).read_text(errors="replace")
            with suppress(ValueError):
                if text.endswith("\n"):
                    moment, _, rest = text.partition(" ")  # if the time is missing, no word stands in for it
                    marks[name] = Mark(float(moment), rest.split())
    return marks


@dataclass(eq=False)
class Trial:
    request: Request
    job: Job
    folder: Path
    reader: Reader
    ticket: Ticket
    marks: dict[str, Mark] = field(default_factory=dict)
    budget_ends: float = math.inf  # on the executor's clock of busy time
    is_sent: bool = False  # Slurm has it, or may have
    is_over: bool = False
    state: str = ""  # its job's, when Slurm was last asked
    seconds_used: float | None = None  # by Slurm's count
    verdict: Ending | None = None  # where Slurm's word settles it, as for a rejected job

    def look(self) -> None:
        self.marks |= (new := read_marks(self.folder, _MARKS - self.marks.keys()))
        if "ended" in new:
            with suppress(OSError):
                os.listdir(self.folder)  # as in read_marks, for its output files

    def withdraw(self) -> bool:
        """Make sure that its script never runs the program. False if it already has begun."""
        try:
            (self.folder / STATE / CLAIM).mkdir()
        except OSError:
            return False
        return True

    def settle(self, verdict: Ending) -> None:
        self.verdict, self.is_over = verdict, True

    def note_stop(self, ending: Ending) -> None:
        """Saved first, so that no driver mistakes the tuner's own cancellation for a fault."""
        self.ticket.stopped = asdict(ending)
        self.ticket.save(self.folder)

    @property
    def stopped(self) -> Ending | None:
        return Ending(**self.ticket.stopped) if self.ticket.stopped else None

    @property
    def status(self) -> int | None:
        """The launcher's exit status."""
        return int(self.marks["ended"].words[0]) if "ended" in self.marks else None

    @property
    def has_succeeded(self) -> bool:
        """srun exits 0 when the node of its ranks fails, so what it said counts too."""
        is_clean = self.status == 0 and "signalled" not in self.marks
        return is_clean and not any(map(_CUT_SHORT.search, self.slurm_says()))

    @property
    def was_suspended(self) -> bool:
        return SUSPENDED in self.marks

    @property
    def is_running(self) -> bool:
        return "launched" in self.marks and "ended" not in self.marks and not self.is_over

    @property
    def start_time(self) -> float:
        """When its ranks started: neither the queue, the set-up nor a slow launch is timed."""
        if "launched" not in self.marks:
            return self.marks["began"].time if "began" in self.marks else time.time()
        # Rank 0 may be on another node, whose clock differs.
        launched, started = (
            self.marks["launched"].time,
            self.marks.get("started", self.marks["launched"]).time,
        )
        return launched if started <= launched < self._end_time else started

    @property
    def elapsed(self) -> float:
        return max(0.0, self._end_time - self.start_time) if "launched" in self.marks else 0.0

    @property
    def seconds_held(self) -> float:
        """For how long it has kept its nodes, which is what is paid for."""
        seen = max(0.0, self._end_time - self.marks["began"].time) if "began" in self.marks else 0.0
        return seen if "ended" in self.marks else max(seen, self.seconds_used or 0.0)

    @property
    def _end_time(self) -> float:
        if "ended" in self.marks:
            return self.marks["ended"].time
        if not self.is_over:
            return time.time()
        signs_of_life = [mark.time for mark in self.marks.values()]
        for path in (self.folder / STDOUT, *(self.folder / STATE).glob(f"{METER_PREFIX}*.json")):
            with suppress(OSError):
                signs_of_life.append(path.stat().st_mtime)
        return max(signs_of_life, default=0.0)

    def text_of(self, name: str) -> str:
        try:
            return (self.folder / STATE / name).read_text(errors="replace")
        except OSError:
            return ""

    def last_errors(self) -> str:
        try:
            with (self.folder / STDERR).open("rb") as file:
                file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
                return clean(file.read())
        except OSError:
            return ""

    def slurm_says(self) -> list[str]:
        return _SLURM_SAYS.findall(self.last_errors())

    def meter_reports(self) -> list[dict[str, Any]]:
        """One a node, from tuner.execute.meter."""
        reports = []
        for path in (self.folder / STATE).glob(f"{METER_PREFIX}*.json"):
            with suppress(OSError, ValueError):
                reports.append(json.loads(path.read_text()))
        return reports
