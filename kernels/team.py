"""Threads that live as long as the process and always take the same share of the work.

A fixed share means that the thread which first touched a page is the one that goes on using it.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue

# Read early: under OMP_PROC_BIND, loading an OpenMP library narrows the main thread to one core, and new
# threads would inherit that.
_CPUS = sorted(os.sched_getaffinity(0))


class Team:
    def __init__(self, size: int) -> None:
        self.size = size
        self._inboxes: list[SimpleQueue[Callable[[int], None]]] = [SimpleQueue() for _ in range(size - 1)]
        self._outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        for member in range(1, size):
            threading.Thread(target=self._serve, args=(member,), daemon=True).start()

    def run(self, work: Callable[[int], None]) -> None:
        """Call work(member) on every thread, the caller being member 0. It should release the GIL."""
        for inbox in self._inboxes:
            inbox.put(work)
        try:
            work(0)
        finally:
            outcomes = [self._outcomes.get() for _ in self._inboxes]
        for error in filter(None, outcomes):
            raise error

    def share(self, count: int, member: int) -> range:
        return range(count * member // self.size, count * (member + 1) // self.size)

    def _serve(self, member: int) -> None:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, [_CPUS[member]] if len(_CPUS) == self.size else _CPUS)
        while True:
            self._outcomes.put(_attempt(self._inboxes[member - 1].get(), member))


def _attempt(work: Callable[[int], None], member: int) -> BaseException | None:
    try:
        work(member)
    except BaseException as error:
        return error
    return None


@functools.cache
def team_of(size: int) -> Team:
    return Team(size)
