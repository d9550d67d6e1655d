"""Reads an RMT trial: its timing files as they grow, then its populations and dipole."""

import math
import re
from functools import partial
from pathlib import Path

from tuner.campaign.schema import WorkloadSpec
from tuner.measure.reader import STDERR, STDOUT, Reader, Timing
from tuner.measure.text import last_words, parse_number

_TIMING_FILES = {"inner": "timing_inner*", "outer": "timing_outer0*"}
_ANSWER_FILES = ("pop_*", "expec_z_all.*")
_DIVISOR = "number_to_divide_by"
_GAVE_UP = re.compile(rf"^STOP\b|{_DIVISOR}|(?i:\b(error|fatal|abort|assert|cannot|not found))")


class RmtReader(Reader):
    def __init__(self, spec: WorkloadSpec, folder: Path, trial_steps: int) -> None:
        super().__init__(spec, folder)
        self._trial_steps = trial_steps
        self._has_own_clock = bool(spec.time or spec.steps)
        self._awaited = dict(_TIMING_FILES)
        self._rows = dict.fromkeys(_TIMING_FILES, 0)
        self._divisor_line = ""
        self.follow(None, self._scan_output)

    def poll(self, *, final: bool = False) -> None:
        for region, pattern in list(self._awaited.items()):
            if path := min(self._folder.glob(pattern), default=None):
                self.follow(path.name, partial(self._scan_times, region))
                del self._awaited[region]
        if final and not (self._spec.check and self._spec.check.pattern):
            for pattern in _ANSWER_FILES:
                for path in sorted(self._folder.glob(pattern)):
                    self.follow(path.name, partial(self._scan_answer, path.name.partition(".")[0]))
        super().poll(final=final)

    def failure(self) -> str:
        if not self._divisor_line or self._has_stepped():
            return ""
        return f"RMT cannot share its blocks among this many inner ranks: {self._divisor_line}"

    def timing(self, elapsed: float) -> Timing:
        if problem := self.failure():
            return Timing(None, problem=problem)
        if self.steps or self._has_own_clock:
            return super().timing(elapsed)
        # Fortran's `stop` exits with status 0, and by wall time a run that gave up at once would win.
        words = last_words(self._folder / STDOUT, self._folder / STDERR)
        if not self._has_stepped() and _GAVE_UP.search(words):
            return Timing(None, problem=f"wrote no timings and no populations, and said: {words}")
        return Timing(elapsed / self._trial_steps)

    def _has_stepped(self) -> bool:
        return any(self._rows.values()) or bool(self.answer)

    def _scan_output(self, block: str) -> None:
        for line in block.split("\n") if _DIVISOR in block else ():
            if _DIVISOR in line and "set to" not in line:  # a run that succeeds prints that one too
                self._divisor_line = " ".join(line.split())[:120]

    def _scan_times(self, region: str, block: str) -> None:
        for line in block.split("\n"):
            words = line.replace(",", " ").split()
            if len(words) > 2 and words[0].isdigit():  # a step number, since Fortran gives a real a point
                words.pop(0)
            numbers = _numbers(words)
            if len(numbers) < 2 or all(map(str.isdigit, words)):
                continue
            busy, idle = numbers[0], numbers[-1]
            if 0 <= busy < math.inf and 0 <= idle < math.inf:
                self._take_times(region, busy, idle)

    def _take_times(self, region: str, busy: float, idle: float) -> None:
        self.add_region_time(region, "busy", busy)
        self.add_region_time(region, "idle", idle)
        step = self._rows[region]
        self._rows[region] += 1
        if self._has_own_clock:
            return
        # The files are flushed at different times, and a step lasts as long as its slower region says.
        if step < len(self.steps):
            self.steps[step] = max(self.steps[step], busy + idle)
        else:
            self.add_step(busy + idle)

    def _scan_answer(self, name: str, block: str) -> None:
        """The last row counts. Its first column is the time, and each other is one solution."""
        for line in reversed(block.split("\n")):
            if values := _numbers(line.split())[1:]:
                self.answer |= {f"{name}.{number}": value for number, value in enumerate(values, 1)}
                return


def _numbers(words: list[str]) -> list[float]:
    """None at all for a header."""
    numbers = [number for word in words if (number := parse_number(word)) is not None]
    return numbers if len(numbers) == len(words) else []
