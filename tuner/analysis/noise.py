"""How far one run's time strays from the truth, judged from the configurations that were rerun."""

import copy
import math
from collections.abc import Iterable, Sequence
from statistics import fmean, median

from scipy.special import stdtrit

from tuner.store.records import Run

CONFIDENCE = 0.95
_MEDIAN_VARIANCE = math.pi / 2  # a median scatters this much more than a mean
_OUTLYING = 4.0  # standard deviations
_FEWEST_TO_CLIP = 5
_TOO_SLOW = 3.5  # standard deviations of all the other runs


class Noise:
    """All in logarithms, so that the scatter of fast and slow configurations can be pooled."""

    def __init__(self, repeats: Iterable[Sequence[Run]]) -> None:
        """`repeats` holds each configuration's completed runs."""
        groups, shifts = [], []
        for runs in repeats:
            logs = [(run.phase == "confirm", math.log(run.seconds)) for run in runs if run.seconds]
            if len(logs) > 1:
                groups.append([value for _, value in logs])
                early, late = (
                    [value for is_late, value in logs if is_late == side] for side in (False, True)
                )
                if early and late:
                    shifts.append(median(late) - median(early))
        self._groups, self.freedom = groups, _freedom(groups)
        self.scatter = _pooled(groups)
        # A median of three or more shrugs off an outlier, so the outlier need not widen its interval.
        strays = [abs(value - median(group)) for group in groups for value in group]
        strays = sorted(strays)[
            sum(len(group) % 2 for group in groups) :
        ]  # a median is no distance from itself
        is_clipped = self.freedom >= _FEWEST_TO_CLIP
        self._core = _pooled(groups, _OUTLYING * 1.48 * median(strays)) if is_clipped else self.scatter
        # Between the search and the race the machine drifts, and the leaders' luck runs out. Reruns that
        # are close together in time cannot average that away.
        self._drift = abs(median(shifts)) / 2 if shifts else 0.0

    def of_time(self, repeats: int) -> float:
        """Half the interval of a median of this many runs."""
        return self._quantile * math.sqrt(self._variance(repeats) + self._drift**2)

    def of_ratio(self, repeats: int, other_repeats: int) -> float:
        """The same for the ratio of two. Drift falls alike on those that were raced in turn."""
        drift = self._drift if min(repeats, other_repeats) == 1 else 0.0
        return self._quantile * math.sqrt(self._variance(repeats) + self._variance(other_repeats) + drift**2)

    def of_tie(self, repeats: int, winner_repeats: int) -> float:
        """The gap that noise may explain. It is wider, as the winner was picked for its good time."""
        return self.of_ratio(repeats, winner_repeats) + math.sqrt(self._variance(winner_repeats))

    def without_outliers(self) -> "Noise":
        """Outliers are slow. They are left out, as among few runs even a clipped one inflates the scatter."""
        groups = [sorted(group) for group in self._groups]
        while _freedom(groups) >= _FEWEST_TO_CLIP:
            worst = max(groups, key=_lag)
            rest = [group[:-1] if group is worst else group for group in groups]
            if _lag(worst) <= _TOO_SLOW * _pooled(rest):
                break
            groups = rest
        usual = copy.copy(self)
        usual.freedom = _freedom(groups)
        usual.scatter = usual._core = _pooled(groups)
        return usual

    @property
    def _quantile(self) -> float:
        return float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2)) if self.freedom else math.inf

    def _variance(self, repeats: int) -> float:
        return self.scatter**2 / repeats if repeats < 3 else _MEDIAN_VARIANCE * self._core**2 / repeats


def _freedom(groups: list[list[float]]) -> int:
    return sum(len(group) - 1 for group in groups)


def _pooled(groups: list[list[float]], limit: float = math.inf) -> float:
    """The standard deviation within groups, no value counting as further than `limit` from its median."""
    squares = 0.0
    for group in groups:
        middle = median(group)
        clipped = [min(max(value - middle, -limit), limit) for value in group]
        mean = fmean(clipped)
        squares += sum((value - mean) ** 2 for value in clipped)
    return math.sqrt(squares / max(_freedom(groups), 1))


def _lag(group: list[float]) -> float:
    """How far the last is behind the others, scaled to scatter as one run does."""
    return (group[-1] - fmean(group[:-1])) * math.sqrt(1 - 1 / len(group)) if len(group) > 1 else 0.0
