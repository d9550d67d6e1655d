import json
import math
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tuner.campaign.schema import WorkloadSpec
from tuner.measure.reader import STDOUT, Reader
from tuner.measure.text import parse_number

PIECES = [
    *(b'TUNE {"seconds": ', b'TUNE {"step": 1, "seconds": 2', b'TUNE {"check": ', b', "regions": {"a": '),
    *(b"}", b"}\n", b"[", b"]", b'"', b"1e999", b"0", b"-1", b"null", b"NaN", b"***", b"\x1b[0m", b"\r"),
]


def read(tmp_path, output, **keys):
    (tmp_path / STDOUT).write_bytes(output if isinstance(output, bytes) else output.encode())
    reader = Reader(WorkloadSpec(command="x", **keys), tmp_path)
    reader.poll(final=True)
    return reader


def step_lines(*times, **extra):
    return "".join(f"TUNE {json.dumps({'step': n, 'seconds': t, **extra})}\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.5", 1.5),
        ("1.5D+02", 150),
        ("2.d-1", 0.2),
        ("0.25-102", 0.25e-102),
        ("7,", 7),
        ("abc", None),
        ("", None),
    ],
)
def test_numbers_as_programs_print_them(text, number):
    assert parse_number(text) == number


def test_an_overflowed_field_is_not_a_number():
    assert math.isnan(parse_number("*****"))


def test_the_last_match_counts_through_colours_and_bad_bytes(tmp_path):
    output = b"took 9\r\n\xff\xfe junk\n\x1b[1;32mtook\x1b[0m 2.5D0"
    timing = read(tmp_path, output, time=r"^took (\S+)$").timing(4.0)
    assert (timing.seconds, timing.startup) == (2.5, 1.5)


@pytest.mark.parametrize("output", ["nothing", "took NaN", "took *****", "took -1", "took 0", "took inf"])
def test_no_time_is_made_up(tmp_path, output):
    timing = read(tmp_path, output, time=r"took (\S+)").timing(4.0)
    assert timing.seconds is None
    assert timing.problem.startswith("printed no")


def test_without_patterns_or_step_lines_the_time_is_the_wall_time(tmp_path):
    assert read(tmp_path, "hello").timing(4.0).seconds == 4.0


def test_warm_up_steps_count_as_start_up(tmp_path):
    timing = read(tmp_path, step_lines(9, 3, 1, 1, 1, 1, 1, 1)).timing(20.0)
    assert (timing.seconds, timing.startup) == (1, 12)


def test_a_stated_warm_up_is_obeyed(tmp_path):
    assert read(tmp_path, step_lines(3, 1), warmup=0).timing(9).seconds == 2
    assert read(tmp_path, step_lines(2, 2, 2, 2, 1), warmup=4).timing(9).seconds == 1


def test_one_hiccup_is_dropped_but_dear_steps_that_recur_count(tmp_path):
    assert read(tmp_path, step_lines(1, 1, 1, 1, 1, 50, 1, 1)).timing(99).seconds == 1
    assert read(tmp_path, step_lines(*[1, 1, 1, 5] * 25)).timing(999).seconds == pytest.approx(2, rel=0.02)


def test_a_cumulative_timer_gives_its_differences(tmp_path):
    (tmp_path / "log").write_text("".join(f"clock {time}\n" for time in (30, 35, 37, 39, 41)))
    reader = read(tmp_path, "", steps={"pattern": r"clock (\S+)", "file": "log", "cumulative": True})
    assert list(reader.steps) == [5, 2, 2, 2]
    assert (reader.timing(41).seconds, reader.timing(41).startup) == (2, 33)


def test_steps_are_read_as_they_arrive_and_half_a_line_waits(tmp_path):
    reader = Reader(WorkloadSpec(command="x", steps=r"dt (\S+)"), tmp_path)
    reader.poll()
    with (tmp_path / STDOUT).open("w", buffering=1) as output:
        print("dt 1\ndt 2", end="", file=output, flush=True)
        reader.poll()
        assert list(reader.steps) == [1]
        print("5", file=output)
        reader.poll()
    assert list(reader.steps) == [1, 25]


def test_step_lines_survive_interleaved_ranks(tmp_path):
    output = (
        '[0] TUNE {"step": 1, "seconds": 1}TUNE {"step": 1, "seconds": 3}\n'
        'TUNE {"step": 2, "secohello\nTUNE {"step": 2, "seconds": 2} trailing\n'
        'TUNE {"check": {"energy": -7.5, "forces": [1, 2]}}\n'
    )
    reader = read(tmp_path, output)
    assert list(reader.steps) == [3, 2]
    assert reader.answer == {"energy": -7.5, "forces.1": 1, "forces.2": 2}


def test_step_lines_may_hold_numbers_as_fortran_prints_them(tmp_path):
    output = (
        ' TUNE {"step":   1, "seconds": .25}\n TUNE  {"step": 002, "seconds":  0.5D+01, "world": 4}\n'
        ' TUNE {"step": 3, "seconds": 3.}\n TUNE {"check": {"1D3": -1.5d0, "word": ".5"}}\n'
    )
    reader = read(tmp_path, output)
    assert (list(reader.steps), reader.world) == ([0.25, 5, 3], 4)
    assert reader.answer == {"1D3": -1.5, "word": 0.5}


@pytest.mark.parametrize("line", ["{'seconds': 1}", '{"seconds": *****}', '{"seconds": nan}'])
def test_step_lines_that_give_no_time_fail_the_run_instead_of_leaving_it_the_wall_time(tmp_path, line):
    timing = read(tmp_path, f"TUNE {line}\n").timing(4.0)
    assert timing.seconds is None
    assert timing.problem.startswith("printed no usable time")


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.lists(st.sampled_from(PIECES) | st.binary(max_size=4)))
def test_any_output_gives_a_positive_time_or_a_reason(tmp_path_factory, pieces):
    timing = read(tmp_path_factory.getbasetemp(), b"".join(pieces)).timing(4.0)
    assert timing.problem if timing.seconds is None else 0 < timing.seconds < math.inf


def test_a_step_count_that_starts_again_adds_steps(tmp_path):
    assert list(read(tmp_path, step_lines(1, 2, 3) + step_lines(4, 5, 6)).steps) == [1, 2, 3, 4, 5, 6]


def test_region_times_are_kept(tmp_path):
    regions = {"inner": {"busy": 0.25, "idle": 0.75}}
    assert read(tmp_path, step_lines(1, 1, 1, regions=regions)).timing(3).regions == regions


def test_memory_does_not_grow_with_the_output(tmp_path):
    (tmp_path / STDOUT).write_bytes(b"x" * (60 << 20) + b"\ntook 2\n")
    reader = Reader(WorkloadSpec(command="x", time=r"took (\S+)"), tmp_path)
    tracemalloc.start()
    reader.poll(final=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reader.timing(3).seconds == 2
    assert peak < 10 << 20


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1.5s", 1.5), ("12 ms", 0.012), ("1m2.500s", 62.5), ("1:02.5", 62.5), ("1:00:02", 3602), ("2.5.", 2.5)],
)
def test_a_time_may_have_a_unit_or_be_a_clock(tmp_path, text, seconds):
    for keys in ({"time": "took (.*)"}, {"steps": "took (.*)"}):
        assert read(tmp_path, f"took {text}\n", **keys).timing(9e9).seconds == pytest.approx(seconds)


def test_a_file_that_is_written_afresh_is_read_afresh(tmp_path):
    reader = Reader(WorkloadSpec(command="x", time={"pattern": r"took (\S+)", "file": "status"}), tmp_path)
    for text in ("took 1 so far\n", "took 7\n"):
        (tmp_path / "status").write_text(text)
        reader.poll()
    assert reader.timing(9).seconds == 7


@pytest.mark.parametrize("file", ["log-{n}.txt", "*.txt"])
def test_a_file_may_be_named_after_a_knob(tmp_path, file):
    time = {"pattern": r"took (\S+)", "file": file}
    (tmp_path / "log-4.txt").write_text("took 3\n")
    assert read(tmp_path, "took 5\n", time=time).timing(9).seconds == 3


def test_a_file_that_was_never_written_is_said_to_be_missing(tmp_path):
    reader = read(tmp_path, "", time={"pattern": r"took (\S+)", "file": "log"})
    assert reader.timing(9).problem == "printed no time: it wrote no file log"
