"""The runs so far, each with its verdict, and what they have cost."""

from collections.abc import Iterable
from dataclasses import replace

from tuner.analysis.answers import Referee
from tuner.space.config import Key, key_of
from tuner.store.records import Run, Settings


class History:
    def __init__(self, settings: Settings, runs: Iterable[Run] = ()) -> None:
        self.settings = settings
        self.baseline = None if settings.baseline is None else key_of(settings.baseline)
        self.outside = set(map(key_of, settings.outside))
        self.runs: list[Run] = []
        self.by_config: dict[Key, list[Run]] = {}  # the conclusive runs only
        self.revision = 0  # rises when a new answer changes earlier verdicts
        self.cost = 0.0
        self.seconds = 0.0  # for which something was running: runs side by side count once
        self.longest = 0.0  # of any run
        self.trial_steps = 0  # that the latest completed run printed
        self._logged: list[Run] = []
        self._busy: list[tuple[float, float]] = []
        self._referee = Referee(settings.check, self.baseline)
        for run in runs:
            self._take(run)
        self._judge_all()

    @property
    def is_answer_settled(self) -> bool:
        return self._referee.is_settled

    def add(self, run: Run) -> Run:
        """Returns the run with its verdict."""
        if self._take(run):
            self.revision += 1
            self._judge_all()
        else:
            self._file(run)
        return self.runs[-1]

    def _take(self, run: Run) -> bool:
        self._logged.append(run)
        self.cost += run.cost
        self.longest = max(self.longest, run.elapsed)
        self.trial_steps = run.step_count if run.status == "ok" else self.trial_steps
        self._count_time(run.started, run.started + run.elapsed)
        return run.status == "ok" and self._referee.hear(key_of(run.config), run.answer)

    def _count_time(self, start: float, end: float) -> None:
        # Runs are logged roughly in the order that they end, so only the latest spans can overlap.
        later = []
        while self._busy and self._busy[-1][1] > start:
            span = self._busy.pop()
            if span[0] > end:
                later.append(span)
            else:
                self.seconds -= span[1] - span[0]
                start, end = min(start, span[0]), max(end, span[1])
        self._busy += [(start, end), *reversed(later)]
        self.seconds += end - start

    def _judge_all(self) -> None:
        self.runs, self.by_config = [], {}
        for run in self._logged:
            self._file(run)

    def _file(self, run: Run) -> None:
        if run.status == "ok" and (reason := self._referee.why_wrong(run.answer)):
            run = replace(run, status="wrong", reason=reason)
        elif run.status == "timeout" and run.timeout and (self.settings.timeout or 0) > run.timeout:
            run = replace(run, inconclusive=True)  # it deserves another try under the longer limit
        self.runs.append(run)
        if not run.inconclusive:
            self.by_config.setdefault(key_of(run.config), []).append(run)
