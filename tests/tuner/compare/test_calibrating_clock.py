from tests.benchmarks import conftest


def test_each_sample_is_followed_by_one_calibration_that_it_does_not_include(monkeypatch):
    seconds = [100.0]

    def calibrate():
        seconds[0] += 8
        return 8

    monkeypatch.setattr(conftest, "perf_counter", lambda: seconds[0])
    monkeypatch.setattr(conftest, "calibration_sample", calibrate)
    clock = conftest.CalibratingClock()
    for count, sample in enumerate([1, 3, 2], 2):  # the first reading of all calibrates too
        start = clock.read()
        seconds[0] += sample
        assert (clock.read() - start, len(clock.calibrations)) == (sample, count)
