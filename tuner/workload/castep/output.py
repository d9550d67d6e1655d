"""Reads a `.castep` file, a block of lines at a time: how each run was parallelised, and its SCF cycles."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from solvers.common.errors import InputError
from tuner.measure.steady import steady_time
from tuner.measure.text import Follower, parse_number

# One cycle warms up, and the longest and the shortest of the rest are left out.
MIN_CYCLES = 4

_SCF_ROW = re.compile(r"\s*(Initial|\d+)\s+(\S+)\s(?:.*\s)?(\S+)\s+<-- SCF\s*")
_COUNTS = {
    "ranks": re.compile(r"Calculation parallelised over\s+(\d{1,9})"),
    "threads": re.compile(r"Each process may use up to\s+(\d{1,9})\s+threads"),
    "kpoint_groups": re.compile(r"Data is distributed by.*k-point\s*\(\s*(\d{1,9})-way"),
    "band_groups": re.compile(r"Data is distributed by.*band\s*\(\s*(\d{1,9})-way"),
    "num_proc_in_smp": re.compile(r"G-vector communication optimised for up to\s+(\d{1,9})-way SMP"),
}
_SIZES = {
    "ions": re.compile(r"Total number of ions in cell\s*=\s*(\d+)"),
    "k-points": re.compile(r"Number of kpoints used\s*=\s*(\d+)"),
    "cut-off": re.compile(r"plane wave basis set cut-off\s*:\s*([\d.]+)"),
}
_STRATEGY = re.compile(r"optimization strategy\s*:\s*(maximize speed|minimize memory)?")
_STRATEGIES = {"maximize speed": "speed", "minimize memory": "memory", None: "default"}
_LONGEST_LINE = 200


@dataclass(frozen=True)
class Cycle:
    seconds: float
    is_first: bool  # of its SCF loop: an optimisation or dynamics has many loops


@dataclass
class CastepRun:
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_COUNTS, 1))
    states_ranks: bool = False
    opt_strategy: str = "default"
    size: dict[str, float] = field(default_factory=dict)  # tells one calculation from another
    startup: float | None = None
    cycles: list[Cycle] = field(default_factory=list)
    energy: float | None = None  # after the latest cycle
    ran_out: bool = False  # of cycles, before the energy converged

    @property
    def seconds(self) -> float | None:
        """The CASTEP benchmarks' measure: the mean time between successive cycles, less both extremes."""
        later = [cycle.seconds for cycle in self.cycles if not cycle.is_first]
        return steady_time(later) if len(later) >= MIN_CYCLES - 1 else None


class CastepOutput:
    """A rerun appends to the file, so it may hold many runs."""

    def __init__(self) -> None:
        self.runs: list[CastepRun] = []
        self._clock: float | None = None

    def scan(self, block: str) -> None:
        # A crash can leave zeros in a file, and UTF-16 puts one beside each letter.
        for line in block.replace("\0", "").split("\n"):
            line = line[:_LONGEST_LINE]
            if "Run started:" in line:
                self.runs.append(CastepRun())
                self._clock = None
            elif "<-- SCF" in line:
                if row := _SCF_ROW.fullmatch(line):
                    self.runs = self.runs or [CastepRun()]
                    self._take_row(self.runs[-1], *row.groups())
            elif self.runs and "max. SCF cycles performed" in line:
                self.runs[-1].ran_out = True
            elif self.runs and self.runs[-1].startup is None:
                _take_heading(self.runs[-1], line)

    def _take_row(self, run: CastepRun, label: str, energy: str, timer: str) -> None:
        clock = parse_number(timer)
        if clock is not None and not math.isfinite(clock):
            clock = None
        if label == "Initial":
            run.startup = clock if run.startup is None else run.startup
        else:
            run.energy = parse_number(energy)
            if clock is not None and self._clock is not None and clock >= self._clock:
                run.cycles.append(Cycle(round(clock - self._clock, 6), is_first=label == "1"))
        self._clock = clock


def read_runs(path: Path) -> list[CastepRun]:
    if not path.is_file():
        raise InputError(f"{path}: is not a file; check the path")
    output = CastepOutput()
    try:
        for block in Follower(path).blocks(final=True):
            output.scan(block)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    return output.runs


def _take_heading(run: CastepRun, line: str) -> None:
    run.states_ranks |= "Calculation parallelised over" in line or "Calculation not parallelised" in line
    for name, pattern in _COUNTS.items():
        if found := pattern.search(line):
            run.counts[name] = int(found[1])
    for name, pattern in _SIZES.items():
        if (found := pattern.search(line)) and (number := parse_number(found[1])):
            run.size[name] = number
    if found := _STRATEGY.search(line):
        run.opt_strategy = _STRATEGIES[found[1]]
