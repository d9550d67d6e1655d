import pytest

from solvers.bench.timing import calibration_sample, floor_of


@pytest.fixture(autouse=True)
def calibration(request, monkeypatch):
    """Times the calibration in turn with each benchmark's samples, as `measure` does, for `tune compare`."""
    benchmark = request.getfixturevalue("benchmark") if "benchmark" in request.fixturenames else None
    if benchmark is None or benchmark.disabled:
        yield
        return
    make_stats, calibrations = benchmark._make_stats, []

    # pytest-benchmark has no hook between samples, but hands each one to its statistics, off the clock.
    def make_calibrated_stats(iterations):
        stats = make_stats(iterations)
        record = stats.update

        def update(seconds):
            record(seconds)
            calibrations.append(calibration_sample())

        stats.update = update
        return stats

    monkeypatch.setattr(benchmark, "_make_stats", make_calibrated_stats)
    yield
    if calibrations:
        benchmark.extra_info["calibration_seconds"] = floor_of(calibrations)
