"""What is claimed for the winner, in the words that the summary and the page share."""

import math
from typing import NamedTuple

from tuner.analysis.ranking import Standing
from tuner.report.evidence import measured_unit
from tuner.report.results import Results
from tuner.report.words import duration, percentage

_NO_SCATTER = "the reruns did not scatter"


class Saving(NamedTuple):
    amount: str  # a percentage, "none" or "unknown"
    detail: str
    share: float | None = None  # of the baseline's objective; below 0 if the winner is dearer
    aside: str = ""  # for where the baseline has no line of its own

    def __str__(self) -> str:
        return f"{self.amount}{' ' if self.amount.endswith('%') else ': '}{self.detail}{self.aside}"


def saving(results: Results, winner: Standing) -> Saving:
    baseline, objective = results.ranking.baseline, results.settings.objective
    if baseline is None:
        is_given = results.settings.baseline is not None
        return Saving(
            "unknown", "the baseline has not been run" if is_given else "the campaign gives no baseline"
        )
    if baseline is winner:
        return Saving("none", "the baseline is the best", 0.0)
    if baseline.status != "ok" or not 0 < baseline.objective < math.inf:
        return Saving("unknown", f"the baseline gave no result ({baseline.reason or f'no {objective}'})")
    share = 1 - winner.objective / baseline.objective
    if share < 0:
        why = baseline.reason or "was run only once and may have been lucky"
        return Saving("none", f"{percentage(-share)} more {objective} than the baseline, which {why}", share)
    doubt = " (no interval: nothing was rerun)"
    if interval := results.ranking.saving(baseline, winner):
        _, low, high = interval
        doubt = f" (95% interval {low:.0%} to {high:.0%})" if low < high else f" ({_NO_SCATTER})"
        doubt = f", within the noise{doubt}" if low <= 0 else doubt
    fault = f"; the baseline {baseline.reason}" if baseline.reason else ""
    return Saving(percentage(share), f"of the baseline's {objective}{doubt}", share, fault)


def measured_time(results: Results, winner: Standing) -> str:
    assert winner.seconds
    text, interval = (
        f"{duration(winner.seconds)} a {measured_unit(results)}",
        results.ranking.interval(winner),
    )
    if winner.repeats == 1 or interval is None:
        return f"{text}, from one run: it was never rerun, so it may have been lucky"
    low, high = interval
    doubt = f"95% interval {duration(low)} to {duration(high)}" if low < high else _NO_SCATTER
    text = f"{text}, from {winner.repeats} runs ({doubt})"
    if (rival := results.ranking.overruled) and rival.objective < winner.objective:
        gap = f"{percentage(1 - rival.objective / winner.objective)} less {results.settings.objective}"
        text += f"; the search's model chose it over a tie that measured {gap}"
    return text


def why_no_winner(results: Results) -> str:
    """Where no limit is to blame."""
    if results.ranking.standings:
        return "no configuration gave a time and the right answer"
    if results.history.by_config:
        return "every run so far is outside the present knobs; raise the budget, or use --fresh"
    return "no run has finished"
