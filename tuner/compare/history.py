"""The comparison across time: the verdict, its warnings, and the trend."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from solvers.common.errors import InputError
from tuner.compare.model import Result, Source
from tuner.compare.regression import BUSY, Change, judge
from tuner.report.html.blocks import Block, Cell, Facts, Section, Table, Text
from tuner.report.html.chart import COLOURS, Axis, Chart, Point, Series
from tuner.report.words import count, duration, figure, listed, sentence

_KINDS = {
    "campaign": "a results folder",
    "bench": "a file from tune bench",
    "pytest": "pytest-benchmark JSON",
    "table": "a table",
}
_WORTH_CATCHING = 2  # thresholds: a benchmark that could hide this much is called noisy


@dataclass(frozen=True)
class Verdict:
    baseline: Source
    later: list[Source]  # in order of time; the last is judged
    threshold: float
    higher_is_better: bool
    changes: list[Change]
    warnings: list[str]

    @property
    def regressions(self) -> list[str]:
        return [self._describe(change) for change in self.changes if change.is_regression]

    @property
    def is_clear(self) -> bool:
        """Nothing even looks slower. Otherwise more rounds are worth their time, whatever the verdict."""
        return not any(change.looks_slower(self.threshold) for change in self.changes)

    @property
    def headline(self) -> str:
        of = f"{count(len(self.changes), 'benchmark')} against {self.baseline.path}"
        if regressions := self.regressions:
            return f"{count(len(regressions), 'slowdown')} among {of}"
        return f"No significant slowdown above {100 * self.threshold:g}% among {of}"

    def value(self, value: float) -> str:
        if self.baseline.kind != "table":
            return duration(value)
        return figure(1 / value if self.higher_is_better else value)

    def _describe(self, change: Change) -> str:
        if change.after is None:
            return f"{change.name}: no longer runs"
        values = f"from {self.value(change.before)} to {self.value(change.after)}"
        allowance = f", allowing for the machine's {change.machine:+.0%}" * (abs(change.machine) >= 0.005)
        return f"{change.name}: {change.slowdown:.0%} slower, {values}{allowance}"


def check(
    baselines: list[Source], later: list[Source], threshold: float, higher_is_better: bool = False
) -> Verdict:
    """Several baselines are pooled, as further rounds of one."""
    first, new = baselines[0], later[-1]
    for source in (*baselines, *later):
        if source.kind != first.kind:
            raise InputError(
                f"{source.path} is {_KINDS[source.kind]} and {first.path} is {_KINDS[first.kind]}; "
                "compare like with like"
            )
    saved: dict[str, Result] = {}
    for result in (
        each for source in baselines for each in source.results if each.is_tracked and each.rounds
    ):
        earlier = saved[result.name].rounds if result.name in saved else []
        saved[result.name] = replace(result, rounds=[*earlier, *result.rounds])
    now = {result.name: result for result in new.results if result.is_known}
    pairs = [(old, now[name]) for name, old in saved.items() if name in now]
    if not pairs:
        raise InputError(
            f"{new.path} has none of the results in {first.path}; give a baseline of the same benchmarks"
        )
    changes = judge(pairs, threshold)
    warnings = [warning for source in baselines for warning in _differences(source, new)]
    if missing := [name for name in saved if name not in now]:
        warnings.append(f"not measured in {new.path}, so not checked: {listed(missing)}")
    warnings = list(dict.fromkeys([*warnings, *_doubts(changes, threshold)]))
    return Verdict(
        replace(first, results=list(saved.values())), later, threshold, higher_is_better, changes, warnings
    )


def _differences(old: Source, new: Source) -> list[str]:
    found = []
    if old.place != new.place:
        found.append(
            f"the machines differ, so a change may not be the code's: '{old.place}' and '{new.place}'"
        )
    if parts := [part for part in old.setup if old.setup[part] != new.setup.get(part)]:
        found.append(f"{old.path} and {new.path} differ in {' and '.join(parts)}")
    return [*found, *old.caveats, *new.caveats]


def _doubts(changes: list[Change], threshold: float) -> list[str]:
    found = []
    if suspects := [each.name for each in changes if each.looks_slower(threshold) and not each.is_regression]:
        found.append(
            f"slower, but no more than noise or a busy machine explains; add rounds: {listed(suspects)}"
        )
    if single := [change.name for change in changes if not change.is_repeated]:
        found.append(f"measured in one round only, so a busy spell can pass for a slowdown: {listed(single)}")
    worth = max(_WORTH_CATCHING * threshold, BUSY)
    if noisy := [
        change.name for change in changes if change.margin > worth and not change.looks_slower(threshold)
    ]:
        found.append(f"too noisy to show a slowdown of {worth:.0%}; add rounds: {listed(noisy)}")
    if busy := [change.name for change in changes if abs(math.log1p(change.machine)) > BUSY]:
        found.append(f"the machine itself ran at another speed, which can hide a slowdown: {listed(busy)}")
    return found


def changes_table(verdict: Verdict) -> pd.DataFrame:
    power = -1 if verdict.higher_is_better and verdict.baseline.kind == "table" else 1
    rows = [
        (each.name, each.before**power, each.after**power, each.slowdown, each.margin, each.is_regression)
        if each.after
        else (each.name, each.before**power, None, None, None, True)
        for each in verdict.changes
    ]
    table = pd.DataFrame(rows, columns=["benchmark", "before", "after", "slowdown", "margin", "regression"])
    return table.astype(dict.fromkeys(["after", "slowdown", "margin"], float))


def sections(verdict: Verdict) -> list[Section]:
    opening: list[Block] = [Text(line, "bad") for line in verdict.regressions]
    opening += [Text(sentence(warning), "warning") for warning in verdict.warnings]
    inputs = [
        (
            f"{number}{'' if number else ', the baseline'}",
            " · ".join(filter(None, [str(each.path), each.date[:16], each.place])),
        )
        for number, each in enumerate([verdict.baseline, *verdict.later])
    ]
    heads = ["benchmark", "before", "after", "machine", "slowdown", "noise", "verdict"]
    about = Text("A slowdown allows for the machine's own, and is significant only above the noise.", "aside")
    return [
        Section("verdict", verdict.headline, opening),
        Section("trend", "Trend", [_trend(verdict), Facts(inputs)]),
        Section(
            "changes",
            "Every benchmark",
            [about, Table(heads, [_row(verdict, each) for each in verdict.changes])],
        ),
    ]


def _row(verdict: Verdict, change: Change) -> list[Cell]:
    start = [Cell(change.name, style="prose"), Cell(verdict.value(change.before), change.before)]
    if change.after is None:
        return [*start, *[Cell("")] * 4, Cell("no longer runs", style="bad")]
    is_faster = 1 / (1 + change.slowdown) - 1 > max(change.margin, verdict.threshold)
    return [
        *start,
        Cell(verdict.value(change.after), change.after),
        Cell(f"{change.machine:+.0%}", change.machine),
        Cell(f"{change.slowdown:+.1%}", change.slowdown),
        Cell(f"{change.margin:.0%}", change.margin),
        Cell("slower", style="bad")
        if change.is_regression
        else Cell("faster" if is_faster else "", style="good"),
    ]


def _trend(verdict: Verdict) -> Chart:
    sources = [{each.name: each for each in source.results} for source in (verdict.baseline, *verdict.later)]
    few, series = len(verdict.changes) <= len(COLOURS), []
    for place, change in enumerate(verdict.changes):
        saved = sources[0][change.name]
        times = [
            (x, time)
            for x, each in enumerate(sources)
            if change.name in each and (time := judge([(saved, each[change.name])])[0].after)
        ]
        points = [
            Point(x, time / change.before, f"{change.name}: {verdict.value(time)}") for x, time in times
        ]
        is_named = place < len(COLOURS) and (few or change.looks_slower(verdict.threshold))
        series.append(
            Series(change.name, points, COLOURS[place], line="solid")
            if is_named
            else Series("", points, "faint", line="solid")
        )
    limit = (1 + verdict.threshold, f"threshold, {100 * verdict.threshold:g}%")
    return Chart(
        Axis("Input", counts=True, linear=True),
        Axis("Time against the baseline's", limit=limit),
        series[::-1],
    )
