"""What every kind of input is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

Kind = Literal["campaign", "bench", "pytest", "table"]


@dataclass(frozen=True)
class Round:
    """One visit to a benchmark. Its samples share the machine's mood, so they are no independent evidence."""

    samples: Sequence[float]  # lower is better
    calibration: float | None = None  # the time of a fixed piece of work, taken beside it
    # Where only a summary was saved, `samples` holds the fastest alone and this the lower quartile.
    quartile: float | None = None


@dataclass(kw_only=True)
class Result:
    """An application on a problem on a platform."""

    name: str
    problem: str
    application: str
    platform: str = ""  # empty: that of its source
    rounds: list[Round] = field(default_factory=list)
    fom: float | None = None  # lower is better; None if it did not run
    why_not: str = "does not run"  # said in place of a missing fom
    share_of_limit: float | None = None
    is_tracked: bool = True  # whether a slowdown is looked for
    is_chosen: bool = False  # a campaign's recommendation
    is_known: bool = True  # False if it was tried, but stopped before it gave a figure


@dataclass(kw_only=True)
class Source:
    path: Path
    kind: Kind
    results: list[Result]
    machine: str = ""  # the hardware
    host: str = ""
    label: str = ""  # the machine's short name, if it has one
    date: str = ""
    # What else must agree for two times to be comparable, in words that fit "they differ in ...".
    setup: dict[str, str] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        """The machine by its name and its hardware: a replay's hardware says nothing of its machine."""
        return self.machine if self.label in self.machine else f"{self.label}, {self.machine}"
