from time import perf_counter

import pytest

from solvers.bench.timing import calibration_sample, floor_of


class CalibratingClock:
    """A timer that stops for a calibration after each sample, as `measure` does, for `tune compare`.

    pytest-benchmark has no hook between samples, but reads its timer at the end of each.
    """

    def __init__(self, shortest_sample=2e-4):
        self.calibrations = []
        self._shortest_sample, self._stopped_for, self._due = shortest_sample, 0.0, 0.0

    def read(self):
        now = perf_counter() - self._stopped_for
        if now >= self._due:  # and so not again as the next sample starts
            self.calibrations.append(calibration_sample())
            self._due = now + self._shortest_sample
            self._stopped_for = perf_counter() - now
        return now


@pytest.fixture(autouse=True)
def calibration(request):
    if "benchmark" not in request.fixturenames:
        yield
        return
    clock = CalibratingClock()
    request.applymarker(pytest.mark.benchmark(timer=clock.read))
    benchmark = request.getfixturevalue("benchmark")
    yield
    if clock.calibrations:
        benchmark.extra_info["calibration_seconds"] = floor_of(clock.calibrations)
