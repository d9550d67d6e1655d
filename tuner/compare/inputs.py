"""Reads results folders, bench files, pytest-benchmark JSON and figure-of-merit tables."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from solvers.common.errors import InputError
from solvers.common.text import read_text
from tuner.campaign.csvfile import Row, read_table
from tuner.compare.model import Result, Round, Source
from tuner.report.evidence import timed_configs
from tuner.report.results import open_results
from tuner.space.config import describe
from tuner.store.folder import REPORTS
from tuner.store.log import LOG_NAME, results_near

_TABLE_COLUMNS = ("problem", "platform", "application", "fom")
_BENCH_COLUMNS = ("problem", "variant", "seconds")
_NOT_RUN = ("", "x", "-", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null", "fail", "failed", "dnf")
_MAX_JSON_BYTES = 1 << 30  # with --benchmark-json every sample is kept
_EXPECTED = (
    "give a results folder, a file from tune bench, pytest-benchmark JSON, "
    f"or a table with the columns {','.join(_TABLE_COLUMNS)}"
)


def read_source(path: Path, *, higher_is_better: bool = False) -> Source:
    is_report = path.name in REPORTS and (path.parent / LOG_NAME).is_file()
    if is_report or path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path}: give the campaign's results folder, such as {results_near(path) or 'results/NAME'}"
        )
    source = _read(path, higher_is_better)
    if not source.results:
        raise InputError(f"{path}: holds no results; {_EXPECTED}")
    return source


def _read(path: Path, higher_is_better: bool) -> Source:
    if (path / LOG_NAME).is_file():
        return _campaign(path)
    if not path.exists():
        raise InputError(f"{path}: does not exist; {_EXPECTED}")
    if path.is_dir():
        return _pytest(path, _json_files(path))
    if path.suffix.lower() == ".json":
        return _pytest(path, [path])
    table = read_table(path, {*_TABLE_COLUMNS, *_BENCH_COLUMNS})
    columns, rows = table.columns, table.rows
    if set(_BENCH_COLUMNS) <= set(columns) and "fom" not in columns:
        return _bench(path, rows)
    if missing := [name for name in _TABLE_COLUMNS if name not in columns]:
        raise InputError(f"{table.place}: has no column '{missing[0]}'; {_EXPECTED}")
    return _table(path, rows, higher_is_better)


def _json_files(folder: Path) -> list[Path]:
    if files := sorted(folder.glob("*.json")):
        return files
    below = [*(log.parent for log in folder.glob(f"*/{LOG_NAME}")), *folder.glob("*/*.json")]
    advice = f"name the runs within it, such as {min(below)}" if below else _EXPECTED
    raise InputError(f"{folder}: holds no results of its own; {advice}")


def _campaign(path: Path) -> Source:
    opened = open_results(path)
    settings, timed = opened.settings, {each.standing.key: each for each in timed_configs(opened)}
    winner, baseline, results = opened.ranking.winner, opened.ranking.baseline, []
    for standing in opened.ranking.standings:
        each, name = timed.get(standing.key), describe(dict(standing.key))
        # One that breaks a limit is of no more use on this machine than one that fails.
        judged = standing.timed or standing
        qualifies = judged.is_eligible and 0 < judged.objective < math.inf
        # The first steps of a stopped run stand in only where no run completed.
        runs = [run for run in standing.runs if run.status == standing.status] if each else []
        results.append(
            Result(
                name=name,
                problem=settings.name,
                application=name,
                rounds=[Round([run.seconds]) for run in runs if run.seconds],
                fom=each.forecast.objective if each and qualifies else None,
                why_not="past a limit" if each and judged.excess > 1 else Result.why_not,
                is_tracked=standing is winner or standing is baseline or standing.repeats > 1,
                is_chosen=standing is winner,
                is_known=bool(each) or standing.status != "stopped",
            )
        )
    return Source(
        path=path,
        kind="campaign",
        results=results,
        machine=str(settings.provenance.get("machine") or settings.machine),
        label="" if settings.machine == "local" else settings.machine,
        date=str(settings.provenance.get("date", "")),
        setup={"their objective": settings.objective}
        | {part: settings.fingerprint.get(part, "") for part in ("the workload", "the input files")},
        caveats=settings.caveats,
    )


def _pytest(path: Path, files: list[Path]) -> Source:
    """Each file of a folder is one round of the same saved run."""
    source = Source(path=path, kind="pytest", results=[])
    results: dict[str, Result] = {}
    for file in files:
        try:
            saved = json.loads(read_text(file, _MAX_JSON_BYTES))
            cpu = saved.get("machine_info", {}).get("cpu", {})
            cores = f", {cpu['count']} CPUs" if "count" in cpu else ""
            source.machine = f"{cpu.get('brand_raw') or saved.get('machine_info', {}).get('node', '')}{cores}"
            source.host = str(saved.get("machine_info", {}).get("node", ""))
            source.date = str(saved.get("datetime", ""))
            for benchmark in saved["benchmarks"]:
                _add_benchmark(results, benchmark)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InputError(f"{file}: is not JSON as pytest-benchmark saves it; {_EXPECTED}") from None
    source.results = list(results.values())
    return source


def _add_benchmark(results: dict[str, Result], benchmark: dict[str, Any]) -> None:
    stats, name = benchmark["stats"], str(benchmark.get("fullname") or benchmark["name"])
    samples = stats.get("data") or [stats["min"]]
    quartile = None if stats.get("data") else stats.get("q1", stats["min"])
    calibration = (benchmark.get("extra_info") or {}).get("calibration_seconds")
    if not all(0 < value < math.inf for value in (*samples, quartile or 1, calibration or 1)):
        raise ValueError(name)
    # A test's cases may be sizes as well as variants, so only a named group says what competes with what.
    short = str(benchmark.get("name", name))
    problem = str(benchmark.get("group") or name)
    result = results.setdefault(name, Result(name=name, problem=problem, application=short))
    result.rounds.append(Round(samples, calibration, quartile))
    result.fom = min(result.fom or math.inf, *samples)


def _bench(path: Path, rows: list[Row]) -> Source:
    results: dict[str, Result] = {}
    for place, row in rows:
        name = f"{row['problem']}: {row['variant']}"
        result = results.setdefault(
            name, Result(name=name, problem=row["problem"], application=row["variant"])
        )
        if seconds := _positive(place, row, "seconds"):
            result.rounds.append(Round([seconds], _positive(place, row, "calibration_seconds")))
            # By rate where there is one: a larger machine is given more of some kinds of work.
            rate = _positive(place, row, "rate")
            if (fom := 1 / rate if rate else seconds) < (result.fom or math.inf):
                result.fom, result.share_of_limit = fom, _positive(place, row, "efficiency")
    first = rows[0].cells if rows else {}
    return Source(
        path=path,
        kind="bench",
        results=list(results.values()),
        machine=first.get("machine", ""),
        host=first.get("host", ""),
        date=first.get("date", ""),
        setup={"their software": first.get("software", "")},
    )


def _table(path: Path, rows: list[Row], higher_is_better: bool) -> Source:
    """Equal rows are repeats, and the best counts, as in the P3 Analysis Library."""
    repeats = defaultdict(list)
    for place, row in rows:
        if empty := [name for name in _TABLE_COLUMNS[:3] if not row[name]]:
            raise InputError(f"{place}: has no {empty[0]}; fill it in")
        figures = [_positive(place, row, name, zero_is_empty=higher_is_better) for name in ("fom", "peak")]
        key = row["problem"], row["platform"], row["application"]
        repeats[key].append([each and (1 / each if higher_is_better else each) for each in figures])
    results = []
    for (problem, platform, application), figures_of in repeats.items():
        foms, peaks = ([each for each in column if each] for column in zip(*figures_of, strict=True))
        results.append(
            Result(
                name=f"{problem}: {application} on {platform}",
                problem=problem,
                application=application,
                platform=platform,
                rounds=[Round([fom]) for fom in foms],
                fom=min(foms, default=None),
                share_of_limit=min(peaks) / min(foms) if foms and peaks else None,
            )
        )
    return Source(path=path, kind="table", results=results)


def _positive(place: str, row: dict[str, str], column: str, *, zero_is_empty: bool = False) -> float | None:
    text = row.get(column, "")
    if text.lower() in _NOT_RUN:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if value == 0 and zero_is_empty:
        return None
    if not 1e-150 < value < 1e150:
        raise InputError(
            f"{place}: {column} is {text!r:.40}; give a number above zero, or nothing if it did not run"
        )
    return value
