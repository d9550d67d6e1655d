"""Plays a run back against a clock of its own: it reveals only what has been paid for."""

from collections.abc import Callable, Sequence

from tuner.execute.outcome import INTERRUPTED, Ending, deadlines, why_end
from tuner.execute.protocol import Progress, Request
from tuner.measure.steady import count_warmup, steady_time
from tuner.replay.table import Measurement
from tuner.space.config import Config
from tuner.space.space import Rules
from tuner.store.records import STEPS_KEPT, Run


class ReplayExecutor:
    def __init__(
        self,
        measure: Callable[[Config], Measurement],
        rules: Rules,
        *,
        time_to_fail: float,
        clock: float = 0.0,
        timeout: float | None = None,
        warmup: int | None = None,
        earlier: Sequence[Run] = (),
    ) -> None:
        self._measure, self._rules, self._time_to_fail = measure, rules, time_to_fail
        self._timeout, self._warmup = timeout, warmup
        self._clock = max([clock, *(run.started + run.elapsed for run in earlier)])
        self._request: Request | None = None

    def adopt(self, request: Request) -> bool:
        return False

    def has_room(self) -> bool:
        return self._request is None

    def start(self, request: Request) -> None:
        self._request = request

    def wait(self) -> list[Run]:
        request = self._request
        assert request
        measurement = self._measure(request.config)
        return [self._land(request, measurement, *self._play(request, measurement))]

    def close(self) -> list[Run]:
        request = self._request
        return [self._land(request, Measurement(None), INTERRUPTED, Progress(0.0, []))] if request else []

    def _play(self, request: Request, measurement: Measurement) -> tuple[Ending, Progress]:
        timeout = self._timeout or float("inf")
        limit, cut_off = deadlines(request, timeout)[0]
        elapsed, printed = measurement.startup, list[float]()
        for step in measurement.steps[:-1]:
            elapsed += step
            if elapsed > limit:
                return cut_off, Progress(limit, printed)
            printed.append(step)
            if ending := why_end(request, timeout, progress := Progress(elapsed, printed)):
                return ending, progress
        elapsed = measurement.elapsed if measurement.seconds else self._time_to_fail
        if elapsed > limit:
            return cut_off, Progress(limit, printed)
        ending = Ending("ok") if measurement.seconds else Ending("failed", "the table gives it no time")
        return ending, Progress(elapsed, measurement.steps)

    def _land(self, request: Request, measurement: Measurement, ending: Ending, progress: Progress) -> Run:
        steps, seconds = list(progress.steps), None
        if ending.status == "ok":
            seconds = measurement.seconds
        elif ending.status == "stopped" and steps and not ending.inconclusive:
            seconds = steady_time(steps[count_warmup(steps, fixed=self._warmup) :]) or None
        started, charged = self._clock, self._rules.charged(request.config)
        self._clock += progress.elapsed
        self._request = None
        return request.finished(
            status=ending.status,
            reason=ending.reason,
            inconclusive=ending.inconclusive,
            seconds=seconds,
            startup=measurement.startup if steps or ending.status == "ok" else 0.0,
            steps=steps[:STEPS_KEPT],
            step_count=len(steps),
            started=started,
            elapsed=progress.elapsed,
            timeout=self._timeout,
            nodes=self._rules.nodes(request.config),
            charged=charged,
            cost=progress.elapsed * charged / 3600,
        )
