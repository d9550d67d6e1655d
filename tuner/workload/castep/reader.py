"""Reads a CASTEP trial from its `.castep` file as it grows."""

import glob
import re
from itertools import islice
from pathlib import Path

from tuner.campaign.schema import WorkloadSpec
from tuner.measure.reader import Reader, Timing
from tuner.measure.text import Follower
from tuner.workload.castep.output import CastepOutput, CastepRun

# What the output must confirm, and the likely reason where it does not.
_CONFIRMED = {
    "threads": "it may be built without OpenMP",
    "band_groups": "set options.band_syntax to the spelling that this version knows",
}
_UNCONVERGED = re.compile("converge|electronic_minimisation of", re.IGNORECASE)
HEADING = "Set by tune, for"


class CastepReader(Reader):
    def __init__(self, spec: WorkloadSpec, folder: Path, seed: str, trial_cycles: int) -> None:
        super().__init__(spec, folder)
        self._seed, self._trial_cycles = seed, trial_cycles
        self._has_own_clock = bool(spec.time or spec.steps)
        self._output = CastepOutput()
        self.follow(f"{seed}.castep", self._scan)

    @property
    def _run(self) -> CastepRun:
        """The first. A trial's folder starts empty, so any other is a stray copy from a wrong launcher."""
        return self._output.runs[0] if self._output.runs else CastepRun()

    def failure(self) -> str:
        for path in sorted(self._folder.glob(f"{glob.escape(self._seed)}.*.err")):
            lines = [" ".join(line.split()) for line in _start_of(path).split("\n")]
            if message := next(filter(None, lines), None):
                return f"{path.name}: {''.join(filter(str.isprintable, message)):.200}"
        return ""

    def ended_as_planned(self) -> bool:
        """Some versions take it for an error that the cycles ran out before the energy converged."""
        failure = self.failure()
        ran_out = bool(_UNCONVERGED.search(failure)) if failure else self._run.ran_out
        return ran_out and len(self._run.cycles) >= self._trial_cycles

    def timing(self, elapsed: float) -> Timing:
        if not self.ended_as_planned() and (failure := self.failure()):
            return Timing(None, problem=failure)
        if problem := self._unconfirmed():
            return Timing(None, problem=problem)
        if not self._has_own_clock and len(self.steps) < 2:
            found = f"{self._seed}.castep has {len(self.steps)}"
            return Timing(None, problem=f"too few SCF cycles to time ({found}; the first only warms up)")
        return super().timing(elapsed)

    def _scan(self, block: str) -> None:
        self._output.scan(block)
        run = self._run
        if run.states_ranks:
            self.world = run.counts["ranks"]
        if not self._has_own_clock:
            self.steps.extend(cycle.seconds for cycle in run.cycles[len(self.steps) :])
        if run.energy is not None and not (self._spec.check and self._spec.check.pattern):
            self.answer = {"energy": run.energy}

    def _unconfirmed(self) -> str | None:
        """What was asked for is read from the run's own `.param`, which outlives a restarted driver."""
        if not self._run.states_ranks:
            return None
        heading = _start_of(self._folder / f"{self._seed}.param").rpartition(HEADING)[2].partition("\n")[0]
        for name, asked in re.findall(r"(\w+)=(\d+)", heading):
            if name in _CONFIRMED and (used := self._run.counts[name]) != int(asked):
                return f"CASTEP ran with {name}={used}, not {asked}; {_CONFIRMED[name]}"
        return None


def _start_of(path: Path) -> str:
    return "\n".join(islice(Follower(path).blocks(final=True), 2))
