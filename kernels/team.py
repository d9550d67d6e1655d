"""Threads that live as long as the process and always start on the same share of the work.

A fixed share means that the thread which first touched a page is the one that goes on using it.
"""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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
        with self._on_own_cpu():
            for inbox in self._inboxes:
                inbox.put(work)
            try:
                work(0)
            finally:
                outcomes = [self._outcomes.get() for _ in self._inboxes]
        for error in filter(None, outcomes):
            raise error

    def divide(self, count: int, pieces: int, work: Callable[[int, range], None]) -> None:
        """Call work(member, items) until all items are done, each share in about this many pieces.

        A member that has finished its own share takes the last pieces of a slower one's.
        """
        if self.size == 1 or pieces <= 1:
            self.run(lambda member: work(member, self.share(count, member)))
            return
        length = max(1, count // (self.size * pieces))
        shares = [self.share(count, member) for member in range(self.size)]
        left = [deque(share[at : at + length] for at in range(0, len(share), length)) for share in shares]

        def take(member: int) -> None:
            for other in range(member, member + self.size):
                queue = left[other % self.size]
                while piece := _next_from(queue.popleft if other == member else queue.pop):
                    work(member, piece)

        self.run(take)

    def share(self, count: int, member: int) -> range:
        return range(count * member // self.size, count * (member + 1) // self.size)

    @contextlib.contextmanager
    def _on_own_cpu(self) -> Iterator[None]:
        """Left free, the caller is woken on the CPU of the member that woke it, and the two then share it.

        It is let go afterwards, since threads that it starts later inherit its CPUs.
        """
        if not 1 < self.size == len(_CPUS):
            yield
            return
        before = os.sched_getaffinity(0)
        _move_to(_CPUS[:1])
        try:
            yield
        finally:
            _move_to(before)

    def _serve(self, member: int) -> None:
        _move_to([_CPUS[member]] if len(_CPUS) == self.size else _CPUS)
        while True:
            self._outcomes.put(_attempt(self._inboxes[member - 1].get(), member))


def _next_from(pop: Callable[[], range]) -> range | None:
    try:
        return pop()
    except IndexError:
        return None


def _move_to(cpus: Iterable[int]) -> None:
    with contextlib.suppress(OSError):
        os.sched_setaffinity(0, cpus)


def _attempt(work: Callable[[int], None], member: int) -> BaseException | None:
    try:
        work(member)
    except BaseException as error:
        return error
    return None


@functools.cache
def team_of(size: int) -> Team:
    return Team(size)
