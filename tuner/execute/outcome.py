"""When to end a run, and what to record of it. The same for every way of running a program."""

import signal
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tuner.execute.job import Job
from tuner.execute.protocol import Progress, Request
from tuner.launch.world import split_world
from tuner.machine.model import Machine
from tuner.measure.reader import STDERR, STDOUT, Reader
from tuner.measure.text import last_words
from tuner.store.records import STEPS_KEPT, Run, Status

_FIRST_TIMEOUT = 3600.0


@dataclass(frozen=True)
class Ending:
    status: Status
    reason: str = ""
    inconclusive: bool = False


OUT_OF_BUDGET = Ending("stopped", "the budget ran out", inconclusive=True)
INTERRUPTED = Ending("stopped", "interrupted", inconclusive=True)


class Timeouts:
    """The campaign's timeout; without one, an hour, and then ten times the longest run that completed."""

    def __init__(self, stated: float | None) -> None:
        self._stated, self._longest = stated, 0.0

    @property
    def current(self) -> float:
        return self._stated or (max(60.0, 10 * self._longest) if self._longest else _FIRST_TIMEOUT)

    def note(self, run: Run) -> None:
        if run.status == "ok":
            self._longest = max(self._longest, run.elapsed)


def deadlines(request: Request, timeout: float) -> list[tuple[float, Ending]]:
    """Soonest first."""
    limits = (
        (
            timeout,
            Ending(
                "timeout", f"still running after {timeout:.4g} s; raise workload.timeout if that is normal"
            ),
        ),
        (request.affordable, OUT_OF_BUDGET),
        (request.stop_after, Ending("stopped", "too slow to win")),
    )
    return sorted(
        ((limit, ending) for limit, ending in limits if limit is not None), key=lambda pair: pair[0]
    )


def why_end(request: Request, timeout: float, progress: Progress) -> Ending | None:
    limit, ending = deadlines(request, timeout)[0]
    if progress.elapsed >= limit:
        return ending
    reason = request.watch(progress) if request.watch and progress.steps else None
    return Ending("stopped", reason) if reason else None


def exit_ending(status: int, folder: Path) -> Ending:
    if status == 0:
        return Ending("ok")
    how = f"exit status {status}"
    if -status in signal.valid_signals():
        how = f"killed by signal {-status} ({signal.strsignal(-status)})"
    words = last_words(folder / STDOUT, folder / STDERR)
    return Ending("failed", f"{how}: {words}" if words else how)


def conclude(
    request: Request,
    job: Job,
    machine: Machine,
    reader: Reader,
    ending: Ending,
    elapsed: float,
    **measured: Any,
) -> Run:
    """`measured` holds the other fields of the Run that the executor knows, such as `started`."""
    # A run that was cut off may have been in the middle of a line.
    reader.poll(final=ending.status == "ok")
    if ending.status == "failed" and not ending.inconclusive:
        explained = replace(ending, reason=reader.failure() or ending.reason)
        ending = Ending("ok") if reader.ended_as_planned() else explained
    timing, layout = reader.timing(elapsed), job.layout
    if layout.has_rank_count and reader.world not in (None, layout.ranks) and not ending.inconclusive:
        ending = Ending(
            "failed", split_world(layout.ranks, reader.world or 0, job.launch.argv[0], job.library)
        )
    elif ending.status == "ok" and timing.seconds is None:
        ending = Ending("failed", timing.problem)
    is_timed = ending.status == "ok" or (
        ending.status == "stopped" and bool(reader.steps) and not ending.inconclusive
    )
    charged = layout.charged(machine)
    return request.finished(
        status=ending.status,
        reason=ending.reason,
        inconclusive=ending.inconclusive,
        seconds=timing.seconds if is_timed else None,
        startup=timing.startup,
        steps=list(reader.steps[:STEPS_KEPT]),
        step_count=len(reader.steps),
        regions=timing.regions,
        answer=reader.answer,
        elapsed=elapsed,
        nodes=layout.nodes,
        charged=charged,
        cost=elapsed * charged / 3600,
        **measured,
    )
