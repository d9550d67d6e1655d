import pytest

from kernels import timing


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(timing, "perf_counter", lambda: now[0])
    return now


def two_steps(depth, clock):
    timer = timing.Timer(depth)

    @timer.timed("step")
    def step():
        with timer.section("planes", level=2):
            clock[0] += 3
            with timer.section("transpose", level=3, communication=True):
                clock[0] += 1

    step()
    step()
    return timer


@pytest.mark.parametrize(
    ("depth", "seconds"),
    [
        (0, {"transpose": 2}),
        (1, {"step": 8, "step/transpose": 2}),
        (2, {"step": 8, "step/planes": 8, "step/planes/transpose": 2}),
    ],
)
def test_the_depth_chooses_the_routines_and_communication_always_counts(clock, depth, seconds):
    timer = two_steps(depth, clock)
    assert timer.profile() == {path: {"calls": 2, "seconds": value} for path, value in seconds.items()}
    assert timer.communication_share() == 0.25
    assert timer.table().endswith("in communication: 25.0% of 8.0000 s")


def test_a_section_below_the_depth_never_reads_the_clock(monkeypatch):
    timer = timing.Timer()
    monkeypatch.setattr(timing, "perf_counter", None)
    with timer.section("inner", level=2):
        pass
    assert timer.profile() == {}


def test_an_error_closes_its_section():
    timer = timing.Timer()
    with pytest.raises(KeyError), timer.section("failed"):
        raise KeyError
    with timer.section("next"):
        pass
    assert list(timer.profile()) == ["failed", "next"]
