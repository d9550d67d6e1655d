"""Runs the suite in rounds, so that each result is sampled across the whole two minutes."""

import itertools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from kernels import memory
from solvers.common.errors import InputError, suggest
from tuner.bench.suite import GROUPS, Failure, Suite, Timing
from tuner.bench.table import bench_table, summary_lines
from tuner.machine.load import local_machine
from tuner.report.csvfile import write_csv
from tuner.store.folder import replacing
from tuner.store.provenance import describe_environment, describe_mpi, hardware_identity

_DEFAULT_FILE = Path("results", "bench.csv")
_SECONDS, _LEAST_ROUNDS, _MOST_ROUNDS = 120, 2, 10


def run_suite(
    csv: Path | None, only: list[str], rounds: int | None, *, quick: bool, warn: Callable[[str], None]
) -> bool:
    """False if a part of it failed. The other parts are still written."""
    groups = _groups(only)
    path = _writable(csv)
    machine, environment = local_machine(), describe_environment()
    suite, hardware = Suite(machine, quick=quick), hardware_identity(machine)
    print(hardware)
    if "memory" in groups:
        print("\n".join(f"  {line}" for line in memory.describe()))
    if machine.cores_per_node == 1 and {"mpi", "solvers"} & set(groups):
        warn("this machine has one core, so MPI and the parallel steps are not measured")
    jobs, is_whole = dict(suite.jobs(groups)), True
    timings: list[tuple[int, Timing]] = []
    for number in range(1, rounds + 1) if rounds else _rounds_in_time():
        print(f"Round {number}" + (f" of {rounds}" if rounds else ""), flush=True)
        for name, job in list(jobs.items()):
            try:
                timings += [(number, timing) for timing in job()]
            except Failure as failure:
                warn(f"{name} failed: {failure}")
                is_whole = False
                del jobs[name]
    if not timings:
        warn("nothing was measured")
        return False
    versions = [f"{name} {version}" for name, version in environment["libraries"].items()]
    origin = {
        "machine": hardware,
        "host": environment["host"],
        "date": environment["date"],
        "mpi": describe_mpi(suite.library) or "",
        "software": "; ".join([f"python {environment['python']}", *versions]),
    }
    table = bench_table(timings, origin)
    with replacing(path) as scratch:
        write_csv(table, scratch)
    print("\n".join(["", *summary_lines(table), "", f"Wrote {path}"]))
    return is_whole


def _rounds_in_time() -> Iterator[int]:
    """As many as end nearest to two minutes, on a fast machine or a slow one."""
    deadline = time.monotonic() + _SECONDS
    for number in range(1, _MOST_ROUNDS + 1):
        started = time.monotonic()
        yield number
        now = time.monotonic()
        if number >= _LEAST_ROUNDS and now + (now - started) / 2 > deadline:
            return


def _groups(only: list[str]) -> list[str]:
    asked = [name.strip() for names in only for name in names.split(",")]
    for name in asked:
        if name not in GROUPS:
            raise InputError(f"--only {name}: there is no such group; {suggest(name, GROUPS)}")
    return [group for group in GROUPS if group in asked or not asked]


def _writable(given: Path | None) -> Path:
    """Checked before the work, not after. The default never replaces a file, which may be a baseline."""
    numbered = (_DEFAULT_FILE.with_stem(f"bench-{number}") for number in itertools.count(2))
    path = given or next(each for each in itertools.chain([_DEFAULT_FILE], numbered) if not each.exists())
    path.parent.mkdir(parents=True, exist_ok=True)
    if (path.exists() and not path.is_file()) or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written; give --csv a file in a folder that you can write to")
    return path
