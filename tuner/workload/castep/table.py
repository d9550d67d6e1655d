"""`tune import castep`: past outputs as a replay table."""

import csv
import io
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from solvers.common.errors import InputError
from tuner.workload.castep.output import MIN_CYCLES, CastepRun, read_runs


def replay_table(paths: list[Path], warn: Callable[[str], None]) -> str:
    """CSV text with a row for each run that has enough SCF cycles. `warn` hears of every other run."""
    paths = list(dict.fromkeys(paths))
    names = Counter(path.name for path in paths)
    runs: dict[str, CastepRun] = {}
    for path in paths:
        name = path.name if names[path.name] == 1 else str(path)
        usable = _usable_runs(path, warn)
        for number, run in usable.items():
            runs[name if len(usable) == 1 else f"{name} (run {number})"] = run
    if not runs:
        raise InputError(
            f"no run can be timed: give .castep files of runs that completed at least {MIN_CYCLES} SCF cycles"
        )
    _warn_of_mixtures(runs, warn)
    rows = [_row(source, run) for source, run in runs.items()]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _usable_runs(path: Path, warn: Callable[[str], None]) -> dict[int, CastepRun]:
    runs, usable = read_runs(path), {}
    if not runs:
        warn(f"{path}: skipped: it holds no CASTEP run ('Run started:'); give a .castep file")
    for number, run in enumerate(runs, 1):
        if problem := _why_unusable(run):
            which = f"run {number} of {len(runs)} " if len(runs) > 1 else ""
            warn(f"{path}: {which}skipped: {problem}")
        else:
            usable[number] = run
    return usable


def _why_unusable(run: CastepRun) -> str | None:
    if run.seconds is None:
        loops = sum(cycle.is_first for cycle in run.cycles)
        found = f"{len(run.cycles)} in {loops} loops" if loops > 1 else len(run.cycles)
        return f"too few SCF cycles to time ({found}; one loop needs {MIN_CYCLES})"
    if not run.states_ranks:
        return "it does not say how many processes ran; give the whole file"
    return None if run.seconds > 0 else "its cycles are shorter than the timer's 0.01 s"


def _warn_of_mixtures(runs: dict[str, CastepRun], warn: Callable[[str], None]) -> None:
    examples = {tuple(run.size.items()): source for source, run in runs.items() if run.size}
    if len(examples) > 1:
        kinds = "; ".join(
            f"{source} has {', '.join(f'{name} {number:g}' for name, number in size)}"
            for size, source in examples.items()
        )
        warn(f"the rows are of different calculations, so their times do not compare: {kinds}")
    if len({run.counts["ranks"] * run.counts["threads"] for run in runs.values()}) > 1:
        warn("CASTEP does not print its node count; add a nodes column, or each row is charged one node")


def _row(source: str, run: CastepRun) -> dict[str, object]:
    return {
        "source": f"./{source}" if source[0] in "=+-@\t\r" else source,  # or a spreadsheet sees a formula
        **run.counts,
        "opt_strategy": run.opt_strategy,
        "seconds": f"{run.seconds:.3f}",
        "startup_seconds": f"{run.startup or 0:.2f}",
        "step_seconds": " ".join(f"{cycle.seconds:.2f}" for cycle in run.cycles),
    }
