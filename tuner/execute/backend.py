"""Where a campaign's measurements come from. The driver sees nothing else of workloads or machines."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from solvers.declaration import Regions, Value
from tuner.execute.protocol import Executor
from tuner.space.config import Config
from tuner.space.space import Space
from tuner.store.records import Check, Finish


class Backend(Protocol):
    space: Space
    regions: Regions | None  # for a two-region code
    knob_defaults: Mapping[str, Value]
    check: Check
    notes: list[str]  # oddities of the campaign, shown before it starts
    caveats: list[str]  # what a reader of the results must know, such as "replayed"
    held: float  # the nodes or cores that are billed all the time, busy or not: an allocation's, else 0

    @property
    def has_energy(self) -> bool: ...

    def fingerprint(self) -> dict[str, str]:
        """By part, in words that fit "a change to ...". Earlier runs are kept only while all parts agree."""
        ...

    def provenance(self) -> dict[str, Any]: ...

    def command_line(self, config: Config) -> str | None:
        """Of a trial, for --dry-run."""
        ...

    def executor(self, folder: Path) -> Executor: ...

    def hand_over(self, finish: Finish, config: Config, walltime: float | None) -> Finish:
        """Add the winner's production command and job script. `walltime` is its forecast, if there is one."""
        ...
