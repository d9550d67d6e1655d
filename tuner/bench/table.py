"""Timings as the bench file's rows, each set against its limit, and as lines for a person."""

import pandas as pd

from tuner.bench.suite import Timing
from tuner.report.words import duration, figure


def bench_table(timings: list[tuple[int, Timing]], origin: dict[str, str]) -> pd.DataFrame:
    """One row for each result in each round. A limit is the best rate that its problem reached in any."""
    best: dict[str, float] = {}
    for _, each in timings:
        best[each.problem] = max(best.get(each.problem, 0.0), each.work / each.seconds)
    rows = []
    for number, each in timings:
        rate, bound = each.work / each.seconds, each.limit or each.problem
        limit = best[bound] * each.limit_factor if bound in best else None
        rows.append(
            {
                "group": each.group,
                "problem": each.problem,
                "variant": each.variant,
                "ranks": each.ranks,
                "round": number,
                "seconds": each.seconds,
                "rate": rate,
                "unit": each.unit,
                "limit": limit,
                "limit_from": bound if each.limit_factor == 1 else f"{each.limit_factor} x {bound}",
                "efficiency": limit and rate / limit,
                "calibration_seconds": each.calibration,
                **origin,
            }
        )
    return pd.DataFrame(rows)


def summary_lines(table: pd.DataFrame) -> list[str]:
    """Each result's best round."""
    best = table.loc[table.groupby(["problem", "variant"], sort=False)["seconds"].idxmin()]
    places = {problem: place for place, problem in enumerate(best["problem"].unique())}
    rows = [["problem", "variant", "time", "rate", "of limit", "limit"]]
    for row in sorted(best.to_dict("records"), key=lambda row: places[row["problem"]]):
        is_own = row["limit_from"] == row["problem"]
        rows.append(
            [
                row["problem"],
                row["variant"],
                duration(row["seconds"]),
                f"{figure(row['rate'])} {row['unit']}",
                "" if pd.isna(row["efficiency"]) else f"{row['efficiency']:.0%}",
                ("is the limit" if row["efficiency"] == 1 else "the best variant")
                if is_own
                else row["limit_from"],
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><", widths, strict=True)
        ).rstrip()
        for row in rows
    ]
