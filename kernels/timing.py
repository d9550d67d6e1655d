"""Time spent in each routine, to a chosen depth, and the share of it in communication.

    with timer.section("density"): ...                          # level 1: a few calls a step
    with timer.section("planes", level=2): ...                  # recorded only if timer.depth >= 2
    with timer.section("allreduce", communication=True): ...    # counted as communication at any depth

    @timer.timed("ewald")
    def ewald(...): ...

`timer` is the process's one timer; use it from the main thread only. A section deeper than `timer.depth`
costs one comparison, so inner routines can keep theirs. Imports no MPI: the figures are this rank's.
"""

import contextlib
import functools
from collections.abc import Callable
from time import perf_counter
from typing import Any, ParamSpec, TypeVar

DEFAULT_DEPTH = 1

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_UNTIMED = contextlib.nullcontext()


class _Section:
    """One routine as called from one place: a node of the call tree."""

    __slots__ = ("calls", "children", "communication", "parent", "seconds", "started", "timer")

    def __init__(self, timer: "Timer", parent: "_Section | None", communication: bool) -> None:
        self.timer, self.parent, self.communication = timer, parent or self, communication
        self.children: dict[str, _Section] = {}
        self.calls, self.seconds, self.started = 0, 0.0, perf_counter()

    def __enter__(self) -> None:
        self.timer._current = self
        self.started = perf_counter()

    def __exit__(self, *exception: object) -> None:
        self.seconds += perf_counter() - self.started
        self.calls += 1
        self.timer._current = self.parent

    def communication_seconds(self) -> float:
        if self.communication:
            return self.seconds
        return sum(child.communication_seconds() for child in self.children.values())


class Timer:
    def __init__(self, depth: int = DEFAULT_DEPTH) -> None:
        self.depth = depth  # 0 records communication only
        self.reset()

    def reset(self) -> None:
        """Forget everything and restart the clock, after a warm-up for instance. Call it outside sections."""
        self._root = self._current = _Section(self, None, communication=False)

    def section(
        self, name: str, level: int = 1, *, communication: bool = False
    ) -> contextlib.AbstractContextManager[None]:
        if level > self.depth and not communication:
            return _UNTIMED
        children = self._current.children
        if name not in children:
            children[name] = _Section(self, self._current, communication)
        return children[name]

    def timed(
        self, name: str, level: int = 1, *, communication: bool = False
    ) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
        def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
            @functools.wraps(function)
            def timed_function(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
                with self.section(name, level, communication=communication):
                    return function(*args, **kwargs)

            return timed_function

        return decorate

    def elapsed(self) -> float:
        return perf_counter() - self._root.started

    def communication_seconds(self) -> float:
        return self._root.communication_seconds()

    def communication_share(self) -> float:
        """The fraction of the time since the last reset."""
        return self.communication_seconds() / self.elapsed()

    def profile(self) -> dict[str, dict[str, Any]]:
        """{"outer/inner": {"calls": n, "seconds": s}}, callers first. Seconds include those of callees."""
        rows: dict[str, dict[str, Any]] = {}

        def visit(section: _Section, prefix: str) -> None:
            for name, child in section.children.items():
                rows[prefix + name] = {"calls": child.calls, "seconds": child.seconds}
                visit(child, f"{prefix}{name}/")

        visit(self._root, "")
        return rows

    def table(self) -> str:
        """The profile as text for a person."""
        total = self.elapsed()
        lines = [f"{'routine':<36}{'calls':>9}{'seconds':>11}{'share':>8}"]
        for path, row in self.profile().items():
            label = "  " * path.count("/") + path.rpartition("/")[2]
            lines.append(f"{label:<36}{row['calls']:>9}{row['seconds']:>11.4f}{row['seconds'] / total:>8.1%}")
        lines.append(f"in communication: {self.communication_seconds() / total:.1%} of {total:.4f} s")
        return "\n".join(lines)


timer = Timer()
