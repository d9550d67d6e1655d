"""Reads one run's times and answer from its output, as the output arrives."""

import glob
import math
import os
import re
from array import array
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tuner.campaign.schema import StepsSpec, TimeSpec, WorkloadSpec
from tuner.measure.steady import count_warmup, steady_time
from tuner.measure.steplines import step_lines
from tuner.measure.text import MAX_LINE_BYTES, Follower, parse_number, parse_seconds
from tuner.store.records import Answer

STDOUT, STDERR, COMMAND_FILE = "stdout.txt", "stderr.txt", "command.sh"


@dataclass(frozen=True)
class Timing:
    seconds: float | None
    startup: float = 0.0
    regions: dict[str, dict[str, float]] = field(default_factory=dict)
    problem: str = ""  # why there is no time


class Reader:
    """Understands step lines and the campaign's patterns. An adapter for a known code extends it."""

    def __init__(self, spec: WorkloadSpec, folder: Path) -> None:
        self.steps = array("d")
        self.answer: Answer = {}
        self.world: int | None = None  # the size that the program says its world has
        self._spec, self._folder = spec, folder
        self._followers: dict[str, tuple[Follower, list[Callable[[str], None]]]] = {}
        self._globs: list[tuple[str, Callable[[str], None], set[Path]]] = []  # with the files found so far
        self._regions: dict[tuple[str, str], array[float]] = {}
        self._last_step: int | float | str | None = None
        self._unreadable: str | None = None
        self._flagged = 0
        self._time: str | None = None
        self._bad_step: str | None = None
        self._clock: float | None = None
        self.follow(None, self._scan_step_lines)
        if spec.time:
            self.match(spec.time, self._take_time)
        if spec.steps:
            self.match(spec.steps, self._take_step)
        if spec.check and spec.check.pattern:
            self.match(TimeSpec(pattern=spec.check.pattern, file=spec.check.file), self._take_answer)

    def follow(self, file: str | None, scan: Callable[[str], None]) -> None:
        """Have `scan` called with each new block of lines of a file in the run's folder, or of its output."""
        for name in [file] if file else [STDOUT, STDERR]:
            self._followers.setdefault(name, (Follower(self._folder / name), []))[1].append(scan)

    def match(self, spec: TimeSpec, take: Callable[[list[str]], None]) -> None:
        search = re.compile(spec.pattern).search

        def scan(block: str) -> None:
            lines = block.split("\n")
            if max(map(len, lines)) > MAX_LINE_BYTES:
                lines = [line[:MAX_LINE_BYTES] for line in lines]
            for found in filter(None, map(search, filter(None, lines))):
                take([group for group in found.groups() if group is not None] or [""])

        if spec.file and "*" in (pattern := as_glob(spec.file)):
            self._globs.append(
                (pattern, scan, {self._folder / name for name in (STDOUT, STDERR, COMMAND_FILE)})
            )
        else:
            self.follow(spec.file, scan)

    def poll(self, *, final: bool = False) -> None:
        for pattern, scan, found in self._globs:
            for path in sorted(set(self._folder.glob(pattern)) - found):
                found.add(path)
                self.follow(os.path.relpath(path, self._folder), scan)
        for follower, scans in self._followers.values():
            for block in follower.blocks(final=final):
                for scan in scans:
                    scan(block)

    def failure(self) -> str:
        """Why the program says that it gave up, where an adapter knows better than its last words."""
        return ""

    def ended_as_planned(self) -> bool:
        """Whether a trial did all that was asked, for a program that exits with an error when cut short."""
        return False

    def timing(self, elapsed: float) -> Timing:
        if self._spec.time:
            if self._time is None:
                return Timing(None, problem=self._no_match("time", self._spec.time))
            seconds = parse_seconds(self._time)
            if seconds is None or not 0 < seconds < math.inf:
                fix = "; make the trial longer" if seconds == 0 else ""
                problem = f"printed no usable time: '{self._time:.40}' is not a positive number{fix}"
                return Timing(None, problem=problem)
            return Timing(seconds, max(0.0, elapsed - seconds))
        if self._bad_step is not None:
            return Timing(None, problem=f"printed no usable time: a step took '{self._bad_step:.40}'")
        if self.steps:
            return self._timing_of_steps(elapsed)
        if self._spec.steps:
            return Timing(None, problem=self._no_match("steps", self._spec.steps))
        if self._unreadable is not None:
            return Timing(None, problem=f"printed no usable time: TUNE {self._unreadable!r:.80} is not JSON")
        return Timing(elapsed)

    def _no_match(self, key: str, spec: TimeSpec) -> str:
        if spec.file and not any(self._folder.glob(as_glob(spec.file))):
            return f"printed no time: it wrote no file {spec.file}"
        where = spec.file or "its output"
        return f"printed no time: the {key} pattern '{spec.pattern}' matches no line of {where}"

    def _timing_of_steps(self, elapsed: float) -> Timing:
        warmup = count_warmup(self.steps, self._flagged, self._spec.warmup)
        steady = self.steps[warmup:]
        # Where most steps are below the clock's resolution, trimming could leave nothing but zeros.
        seconds = steady_time(steady) or sum(steady) / len(steady)
        if seconds == 0:
            return Timing(None, problem="printed no usable time: every step took 0 s; print more digits")
        regions: dict[str, dict[str, float]] = {}
        for (region, part), times in self._regions.items():
            regions.setdefault(region, {})[part] = steady_time(times[-len(steady) :])
        return Timing(seconds, max(0.0, elapsed - sum(steady) - warmup * seconds), regions)

    def add_step(self, given: Any) -> None:
        seconds = parse_seconds(str(given))
        if seconds is None or not 0 <= seconds < math.inf:
            self._bad_step = str(given)
        else:
            self.steps.append(seconds)

    def add_region_time(self, region: str, part: str, seconds: Any) -> None:
        if isinstance(seconds, int | float) and 0 <= seconds < 1e100:
            self._regions.setdefault((region, part), array("d")).append(seconds)

    def _take_time(self, groups: list[str]) -> None:
        self._time = groups[0]

    def _take_step(self, groups: list[str]) -> None:
        assert isinstance(self._spec.steps, StepsSpec)
        clock = parse_seconds(groups[0])
        if not self._spec.steps.cumulative or clock is None or not math.isfinite(clock):
            self.add_step(groups[0])
            return
        # The first reading includes start-up, and one that falls has restarted: neither ends a step.
        if self._clock is not None and clock >= self._clock:
            self.add_step(clock - self._clock)
        self._clock = clock

    def _take_answer(self, groups: list[str]) -> None:
        self.answer = _flatten("answer", groups if len(groups) > 1 else groups[0])

    def _scan_step_lines(self, block: str) -> None:
        for line in step_lines(block):
            if isinstance(line, dict):
                with suppress(RecursionError):  # an answer nested beyond reason is no answer
                    self._take_step_line(line)
            elif "seconds" in line:
                self._unreadable = line

    def _take_step_line(self, fields: dict[str, Any]) -> None:
        if isinstance(world := fields.get("world"), int | float) and 0 < world < 1e9:
            self.world = int(world)
        if "check" in fields and not (self._spec.check and self._spec.check.pattern):
            self.answer |= _flatten("", fields["check"])
        if "seconds" not in fields or self._spec.steps:
            return
        count, number = len(self.steps), fields.get("step")
        self.add_step(fields["seconds"])
        if len(self.steps) > count > 0 and number is not None and number == self._last_step:
            # Where every rank prints the step, it took as long as the slowest.
            self.steps.append(max(self.steps.pop(), self.steps.pop()))
        self._last_step = number
        if fields.get("warmup") and self._flagged == count:
            self._flagged = len(self.steps)
        regions = fields.get("regions")
        for region, times in regions.items() if isinstance(regions, dict) else ():
            for part in ("busy", "idle") if isinstance(times, dict) else ():
                self.add_region_time(region, part, times.get(part))


def as_glob(file: str) -> str:
    """Each run has a folder to itself, so a {knob} in a file's name may stand for anything, as * does."""
    return "*".join(map(glob.escape, re.split(r"(?:\*|\{\w+\})+", os.path.normpath(file))))


def _flatten(name: str, value: Any) -> Answer:
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
        named = ((f"{name}.{part}".lstrip("."), item) for part, item in parts)
        return {key: leaf for part, item in named for key, leaf in _flatten(part, item).items()}
    number = math.nan if value is None else parse_number(str(value))
    return {name or "answer": str(value).strip()[:200] if number is None else number}
