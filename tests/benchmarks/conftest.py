import pytest

from solvers.bench.timing import calibrate


@pytest.fixture(autouse=True)
def calibration(request):
    """Saves the machine's own speed beside each benchmark, for `tune compare` to allow for."""
    benchmark = request.getfixturevalue("benchmark") if "benchmark" in request.fixturenames else None
    if benchmark is None or benchmark.disabled:
        yield
        return
    before = calibrate()
    yield
    benchmark.extra_info["calibration_seconds"] = min(before, calibrate())
