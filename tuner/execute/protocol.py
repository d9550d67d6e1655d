"""What the search asks of whatever makes the measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from tuner.store.records import Run, Start


@dataclass(frozen=True)
class Progress:
    """All that a run has revealed so far."""

    elapsed: float
    steps: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Request(Start):
    # After this many seconds the budget is spent: the run is ended as `stopped`, and inconclusive.
    affordable: float | None = None
    # After this many seconds it can no longer win: the run is ended as `stopped`.
    stop_after: float | None = None
    # Called as steps arrive. A reason ends the run as `stopped`.
    watch: Callable[[Progress], str | None] | None = None

    @property
    def start(self) -> Start:
        return Start(run=self.run, phase=self.phase, config=self.config, note=self.note)

    def finished(self, **outcome: Any) -> Run:
        return Run(**vars(self.start), **outcome)


class Abandon(Exception):
    """No further run can succeed. Raised by `start`; the campaign ends in order, with this as its reason."""


class Executor(Protocol):
    def adopt(self, request: Request) -> bool:
        """Take over a run that an earlier driver left in flight. False if it is gone."""
        ...

    def has_room(self) -> bool:
        """Whether to be given another run before any in flight has ended."""
        ...

    def start(self, request: Request) -> None: ...

    def wait(self) -> list[Run]:
        """Block until at least one run has ended."""
        ...

    def close(self) -> list[Run]:
        """End whatever is in flight, and return it as inconclusive runs."""
        ...
