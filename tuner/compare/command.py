"""Chooses between the two comparisons, and writes what each finds."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from solvers.common.errors import InputError
from tuner.compare import history, machines
from tuner.compare.inputs import read_source
from tuner.compare.model import Source
from tuner.compare.portability import problems_of
from tuner.report.csvfile import write_csv
from tuner.report.html.blocks import Section
from tuner.report.html.page import write_page
from tuner.report.words import printable

DEFAULT_PAGE = Path("results", "compare.html")

Say = Callable[[str], None]


def compare(
    inputs: list[Path],
    baselines: list[Path],
    *,
    threshold: str,
    higher_is_better: bool,
    csv: Path | None,
    html: Path | None,
    warn: Say,
) -> bool:
    """False if something has slowed down."""
    share = parse_threshold(threshold)
    for output in filter(None, (csv, html)):
        if any(output.resolve() == each.resolve() for each in (*inputs, *baselines)):
            raise InputError(f"{output} is an input and would be overwritten; name another file")
    later, saved = (
        [read_source(path, higher_is_better=higher_is_better) for path in each]
        for each in (inputs, baselines)
    )
    if higher_is_better and all(each.kind != "table" for each in later):
        raise InputError("--higher-is-better applies only to a table with a fom column; leave it out")
    if not saved and _is_one_machines_history(later):
        _say(f"These come from one machine, so the first, {later[0].path}, is taken as the baseline.")
        if csv:  # its columns must follow from the options, and not from where the inputs were measured
            _write(csv, machines.pp_table(problems_of(later)))
        saved, later, csv = later[:1], later[1:], None
    if not saved:
        _across_machines(later, csv, html, warn)
        return True
    verdict = history.check(saved, later, share, higher_is_better)
    for warning in verdict.warnings:
        warn(printable(warning))
    _write(csv, history.changes_table(verdict))
    _say("\n  ".join([verdict.headline, *verdict.regressions]))
    _write_page(html, "Across time", later, history.sections(verdict), warn)
    return not verdict.regressions


def parse_threshold(given: str) -> float:
    try:
        number = float(given.strip().removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"--threshold {given!r:.40} is not a slowdown; write it as 10% or 0.1")
    return number / 100 if "%" in given or number >= 1 else number


def _is_one_machines_history(sources: list[Source]) -> bool:
    origins = {(each.kind, each.machine, each.host) for each in sources}
    return len(sources) > 1 and len(origins) == 1 and sources[0].kind in ("bench", "pytest")


def _across_machines(sources: list[Source], csv: Path | None, html: Path | None, warn: Say) -> None:
    problems = problems_of(sources)
    warnings = machines.doubts(sources, problems)
    for warning in warnings:
        warn(printable(warning))
    _write(csv, machines.pp_table(problems))
    for problem in problems:
        _say("\n".join(machines.lines(problem)))
    _write_page(html, "Across machines", sources, machines.sections(problems, warnings), warn)


def _write(path: Path | None, table: pd.DataFrame) -> None:
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, path)


def _write_page(
    path: Path | None, title: str, sources: list[Source], sections: list[Section], warn: Say
) -> None:
    target = path or DEFAULT_PAGE
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_page(target, title, ", ".join(str(each.path) for each in sources), sections)
    except OSError as error:
        if path:
            raise
        # A page that nobody asked for must not turn a verdict into an error.
        warn(f"{target}: {error.strerror}; give --html for the plots")
    else:
        _say(f"Plots: {target}")


def _say(text: str) -> None:
    print(printable(text))
