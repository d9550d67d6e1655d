"""The comparison across machines: lines for the terminal, a CSV table and the page's sections."""

import math

import pandas as pd

from tuner.compare.model import Result, Source
from tuner.compare.portability import Problem
from tuner.report.html.blocks import Block, Cell, Facts, Folded, Section, Table, Text
from tuner.report.html.chart import COLOURS, Axis, Chart, Point, Series
from tuner.report.words import count, listed, sentence

_LINES = 10
_TABLE_ROWS = 200
_MAX_PLATFORM_LINES = 4  # with more, the platforms are left to the page


def pp_table(problems: list[Problem]) -> pd.DataFrame:
    rows = [(each.name, name, each.pp(name)) for each in problems for name in each.results]
    return pd.DataFrame(rows, columns=["problem", "application", "pp"]).astype({"pp": float})


def doubts(sources: list[Source], problems: list[Problem]) -> list[str]:
    found = list(dict.fromkeys(caveat for source in sources for caveat in source.caveats))
    if len({each.setup["their objective"] for each in sources if each.kind == "campaign"}) > 1:
        found.append("the campaigns have different objectives; each machine is judged by its own")
    if any(each.pp(best.application) is None for each in problems for best in each.best.values()):
        found.append("one machine's best was not measured on another; make it the baseline there, and resume")
    platforms = {platform for problem in problems for platform in problem.platforms}
    if len(platforms) == 1:
        found.append("there is only one platform; add another's results, or --baseline to look for slowdowns")
    elif advice := _meant_for_slowdowns(sources):
        found.append(f"{advice}; to look for slowdowns, give --baseline {sources[0].path}")
    # One misspelt name in a table would otherwise turn every PP to 0 without a word.
    if absent := [
        f"{name} on {platform}"
        for problem in problems
        for name, results in problem.results.items()
        for platform in problem.platforms
        if not problem.is_campaign and platform not in results
    ]:
        found.append(f"not listed, so taken not to run: {listed(list(dict.fromkeys(absent)))}")
    if partial := [problem.name for problem in problems if len(problem.platforms) < len(platforms)]:
        found.append(f"not tried on every platform, so PP is over those where it was: {listed(partial)}")
    return found


def _meant_for_slowdowns(sources: list[Source]) -> str:
    """Why exit status 0 may mislead someone who gave an old and a new run."""
    kinds = {each.kind for each in sources}
    if kinds == {"pytest"}:
        return "the machines differ, so these are compared as platforms"
    if kinds == {"campaign"} and len({each.place for each in sources}) == 1:
        return "these come from one machine, but are compared as platforms"
    return ""


def lines(problem: Problem) -> list[str]:
    text = [f"{problem.name}, on {count(len(problem.platforms), 'platform')}"]
    has_limits, ranked = problem.has_limits, problem.ranked
    platforms = problem.platforms if len(problem.platforms) <= _MAX_PLATFORM_LINES else []
    rows = [["PP", *(["architectural PP"] if has_limits else []), *platforms, _noun(problem)]]
    for name in ranked[:_LINES]:
        pps = [problem.pp(name), *([problem.architectural_pp(name)] if has_limits else [])]
        shares = [_efficiency(problem, name, platform).text for platform in platforms]
        rows.append([*(_pp(pp).text for pp in pps), *shares, name])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text += ["  " + "  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
    if len(ranked) > _LINES:
        text.append(f"  and {len(ranked) - _LINES:,} more")
    facts = _verdicts(problem) if len(problem.results) > 1 else []
    if len(problem.results) == 1 and len(platforms) > 1:
        # With no rival it is the best everywhere, which says nothing of how the platforms compare.
        ratios = zip(platforms, _against_best_platform(problem, platforms), strict=True)
        words = ", ".join(f"{cell.text} on {platform}" for platform, cell in ratios if cell.text)
        facts = [("Against its best platform", words)] if words else []
    return [*text, *(f"  {label}: {words}" for label, words in facts), ""]


def _noun(problem: Problem) -> str:
    return "configuration" if problem.is_campaign else "application"


def _verdicts(problem: Problem) -> list[tuple[str, str]]:
    first = problem.ranked[0]
    if pp := problem.pp(first):
        worst = min(problem.platforms, key=lambda platform: problem.efficiency(first, platform) or 0)
        loss = _loss(problem, first, worst)
        overall = f"{first}, with PP {pp:.4f}" + (f"; at worst {loss.text} on {worst}" if loss.order else "")
    else:
        overall = "none is known to qualify on all" if problem.is_campaign else "none runs on all"
    facts = [("Best for all", overall)]
    if problem.is_campaign and len(problem.platforms) > 1:
        for home, best in problem.best.items():
            others = (each for each in problem.platforms if each != home)
            losses = ", ".join(f"{_loss(problem, best.application, each).text} on {each}" for each in others)
            facts.append((f"Best on {home}", f"{best.application}; {losses}" if losses else best.application))
    return facts


def _loss(problem: Problem, application: str, platform: str) -> Cell:
    share = problem.efficiency(application, platform)
    if not share:
        return _efficiency(problem, application, platform)
    loss = 1 / share - 1
    return Cell(f"{loss:.0%} worse" if loss >= 0.005 else "no loss", loss if loss >= 0.005 else 0)


def _efficiency(problem: Problem, application: str, platform: str, *, architectural: bool = False) -> Cell:
    share = (problem.architectural_efficiency if architectural else problem.efficiency)(application, platform)
    if share is None:
        return Cell("not measured")
    why_not = problem.results[application].get(platform, Result).why_not
    return Cell(f"{share:.1%}", share) if share else Cell(why_not, 0, "bad")


def _pp(pp: float | None) -> Cell:
    return Cell("unknown") if pp is None else Cell(f"{pp:.4f}", pp)


def sections(problems: list[Problem], warnings: list[str]) -> list[Section]:
    # A problem with one application has nothing to cascade, so all such share one table.
    alone = [each for each in problems if len(each.results) == 1 and len(problems) > 1]
    found = [
        Section(f"problem-{number}", each.name, _blocks(each))
        for number, each in enumerate(problems, 1)
        if len(each.results) > 1 or len(problems) == 1
    ]
    notes = Section("notes", "Notes", [Text(sentence(each), "warning") for each in warnings])
    return found + ([_alone(alone)] if alone else []) + ([notes] if warnings else [])


def _alone(problems: list[Problem]) -> Section:
    platforms = list(dict.fromkeys(platform for each in problems for platform in each.platforms))
    rows = [[Cell(each.name), *_against_best_platform(each, platforms)] for each in problems]
    about = Text(
        "These have no rival, so each is set against its own best platform: 2× is twice as bad.", "aside"
    )
    return Section("alone", "Problems with one application", [about, Table(["problem", *platforms], rows)])


def _against_best_platform(problem: Problem, platforms: list[str]) -> list[Cell]:
    """Of a problem's only application."""
    (results,) = problem.results.values()
    least = min((each.fom for each in results.values() if each.fom), default=math.inf)
    foms = [results[platform].fom if platform in results else None for platform in platforms]
    return [Cell(f"{fom / least:.2f}×", fom / least) if fom else Cell("") for fom in foms]


def _blocks(problem: Problem) -> list[Block]:
    ranked = problem.ranked[:_TABLE_ROWS]
    noun = _noun(problem)

    def table(*, architectural: bool) -> Table:
        pp = problem.architectural_pp if architectural else problem.pp
        rows = [
            [
                Cell(name),
                _pp(pp(name)),
                *(
                    _efficiency(problem, name, each, architectural=architectural)
                    for each in problem.platforms
                ),
            ]
            for name in ranked
        ]
        return Table([noun, "PP", *problem.platforms], rows)

    blocks: list[Block] = [Facts(_verdicts(problem)), *_cascade(problem, ranked[: len(COLOURS)])]
    blocks += [
        Text("Application efficiency: against the best on each platform."),
        table(architectural=False),
    ]
    if problem.has_limits:
        blocks.append(Text("Architectural efficiency: against each platform's own limit."))
        blocks.append(table(architectural=True))
    if len({best.application for best in problem.best.values()}) > 1:
        rows = [
            [
                Cell(home),
                Cell(best.application),
                *(_loss(problem, best.application, each) for each in problem.platforms),
            ]
            for home, best in problem.best.items()
        ]
        blocks.append(Text(f"What each platform's best {noun} loses on the others."))
        blocks.append(Table(["best on", noun, *problem.platforms], rows))
    return blocks


def _cascade(problem: Problem, applications: list[str]) -> list[Block]:
    series = []
    for name, colour in zip(applications, COLOURS, strict=False):
        steps = list(enumerate(problem.cascade(name), 1))
        shares = [Point(n, share, f"{name} on {platform}: {share:.1%}") for n, (platform, share, _) in steps]
        pps = [Point(n, pp) for n, (_, _, pp) in steps]
        if shares and problem.pp(name) == 0:
            pps.append(Point(pps[-1].x, 0))
        series += [Series("", pps, colour, "none", "dashed"), Series(name, shares, colour, line="solid")]
    if not any(each.points for each in series):
        return []
    about = (
        "The cascade: each one's platforms, from its best to its worst. Solid lines are efficiency; "
        "dashed lines are PP over the platforms so far, and fall to zero where it runs on no more."
    )
    axes = Axis("Platforms", counts=True, linear=True), Axis("Efficiency and PP", from_zero=True)
    orders = [(name, ", ".join(step[0] for step in problem.cascade(name))) for name in applications]
    return [
        Text(about, "aside"),
        Chart(*axes, series),
        Folded("The platforms, in each one's order", [Facts(orders)]),
    ]
