"""Input past a stated limit is refused quickly, and work grows no faster than the job."""

import cProfile
import json
import resource
import subprocess
import sys
import tracemalloc

import pytest

import tuner
from tests.support import ROOT
from tuner.campaign.schema import WorkloadSpec
from tuner.measure.reader import STDOUT, Reader

ECHO = "workload: {command: 'echo {x}'}\n"
ONE_KNOB = ECHO + "knobs: {x: [1, 2]}\n"
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
MERGES = "a0: &a0 {k: 1}\n" + "".join(f"a{n}: &a{n} {{<<: [{f'*a{n - 1}, ' * 9}]}}\n" for n in range(1, 12))
PAST_A_LIMIT = {
    "aliases": (ALIASES, "limit of 200,000 values"),
    "merges": (MERGES, "limit of 200,000 values"),
    "alias of itself": ("a: &a [*a]", "nested deeper"),
    "brackets": ("a: " + "[" * 500_000, "nested deeper"),
    "brackets over lines": ("a: " + "[\n " * 200_000, "nested deeper"),
    "mappings": ("a: " + "{b: " * 200_000, "nested deeper"),
    "dashes": ("- " * 400_000 + "a", "nested deeper"),
    "file size": ("# " + "x" * (2 << 20), "larger than the limit"),
    "digits": (ECHO + f"knobs: {{x: {'9' * 500_000}}}", "cannot read the value"),
    "range": (ECHO + "knobs: {x: {min: 1, max: 1000000000000000}}", "above the limit"),
    "fine range": (ECHO + "knobs: {x: {min: 0, max: 1, step: 1e-300}}", "above the limit"),
    "slow log range": (
        ECHO + "knobs: {x: {min: 1, max: 9, log: true, step: 1.000000001}}",
        "above the limit",
    ),
    "points": (ECHO + "knobs: {x: {min: 0, max: 1, points: 1000000000000}}", "above the limit"),
    "ranges together": (
        ECHO + "knobs:\n" + "".join(f"  k{n}: {{min: 1, max: 100000}}\n" for n in range(200)),
        "above the limit",
    ),
    "knobs": (ECHO + "knobs:\n" + "".join(f"  k{n}: 1\n" for n in range(2000)), "above the limit"),
    "long formula": (ONE_KNOB + f"constraints: x{' + x' * 50_000} > 0", "longer than the limit"),
    "deep formula": (ONE_KNOB + f"constraints: '{'-' * 900}x > 0'", "nested deeper"),
    "power": (ONE_KNOB + "constraints: 9**9**9**9 > x", "no configuration is feasible"),
    "repeated word": (ONE_KNOB + """constraints: '"a" * 99999999999 == x'""", "mixes words and numbers"),
    "endless template": (ONE_KNOB.replace("'}", "', templates: /dev/zero}"), "larger than the limit"),
}
# One process for them all, since importing takes longer than refusing. The alarm counts CPU time.
REFUSE_EACH = """
import json, signal, sys
from solvers.common.errors import InputError
from tuner.plan import make_plan
for path in sys.argv[1:]:
    signal.setitimer(signal.ITIMER_PROF, 10)
    try:
        make_plan(path)
        print(json.dumps("accepted"), flush=True)
    except InputError as error:
        print(json.dumps(str(error)), flush=True)
"""


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (text, _) in PAST_A_LIMIT.items():
        (folder / name).write_text(text)
    done = subprocess.run(
        [sys.executable, "-c", REFUSE_EACH, *(folder / name for name in PAST_A_LIMIT)],
        env={"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT), "PATH": "/usr/bin:/bin"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
        capture_output=True,
        text=True,
    )
    messages = map(json.loads, done.stdout.splitlines())
    return dict(zip(PAST_A_LIMIT, messages, strict=False)), f"status {done.returncode}: {done.stderr[-600:]}"


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused_within_1_gb_and_10_cpu_seconds(refusals, name):
    messages, ending = refusals
    assert name in messages, ending
    assert PAST_A_LIMIT[name][1] in messages[name]
    assert len(messages[name]) < 1000


def effort(job):
    """Function calls and peak bytes. Calls stand in for time, which no test may depend on."""
    profile = cProfile.Profile()
    tracemalloc.start()
    try:
        profile.runcall(job)
        return sum(entry.callcount for entry in profile.getstats()), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_linear(job_of, size):
    job_of(size)()  # imports and caches
    small, large = effort(job_of(size)), effort(job_of(10 * size))
    assert large[0] < 11 * small[0]
    assert large[1] < 11 * small[1]


@pytest.mark.parametrize(
    "line",
    ['TUNE {{"step": {0}, "seconds": 1.{0}, "regions": {{"inner": {{"busy": 1, "idle": 0}}}}}}', "row {0}"],
    ids=["steps", "output"],
)
def test_ten_times_the_steps_or_output_takes_ten_times_the_effort_at_most(tmp_path, line):
    def job_of(lines):
        (tmp_path / STDOUT).write_text("".join(line.format(n) + "\n" for n in range(1000, 1000 + lines)))

        def job():
            reader = Reader(WorkloadSpec(command="x", check=r"row (\S+)"), tmp_path)
            reader.poll(final=True)
            assert reader.timing(1e9).seconds

        return job

    assert_linear(job_of, 300)


# `auto` stops by itself once a tenth of the space has brought no gain, so it needs a larger one.
@pytest.mark.parametrize(
    ("strategy", "usual", "rows"), [("grid", 30, 1), ("random", 30, 1), ("auto", 10, 11)]
)
def test_ten_times_the_runs_takes_ten_times_the_effort_at_most(tmp_path, strategy, usual, rows):
    def job_of(runs):
        table = tmp_path / "table.csv"
        table.write_text(
            "x,seconds\n" + "".join(f"{x},{1 + x % 17 + x / 1000}\n" for x in range(runs * rows))
        )
        search = {"strategy": strategy, "repeats": 0}
        campaign = {"workload": {"replay": table}, "search": search, "budget": {"runs": runs}}

        def job():
            assert len(tuner.run(campaign, out=tmp_path / "out", fresh=True).runs) == runs

        return job

    assert_linear(job_of, usual)
