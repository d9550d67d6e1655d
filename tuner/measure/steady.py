"""Separates warm-up from the steady time per step."""

from collections.abc import Sequence
from statistics import fmean, median

_WARM = 1.3  # a leading step this much slower than the later ones is still warming up


def count_warmup(steps: Sequence[float], flagged: int = 0, fixed: int | None = None) -> int:
    """How many leading steps to leave out. At least one step is always kept."""
    if fixed is not None:
        return min(fixed, len(steps) - 1)
    count = max(flagged, 1)
    usual = median(steps[len(steps) // 2 :])
    while count < len(steps) // 2 and steps[count] > _WARM * usual:
        count += 1
    return min(count, len(steps) - 1)


def steady_time(steps: Sequence[float]) -> float:
    """The mean less the largest and the smallest: one hiccup goes, but dear steps that recur count."""
    return fmean(sorted(steps)[1:-1] if len(steps) > 2 else steps)
