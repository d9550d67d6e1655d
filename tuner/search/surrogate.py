"""Predicts log wall time: the scaling law, an earlier campaign's shape, and a process for what they miss."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tuner.search.geometry import Geometry, Placed
from tuner.search.knowledge import Observation
from tuner.search.process import Data, Kernel, Posterior
from tuner.search.scaling import ScalingLaw, Timings

# A choice costs the cube of the observations that it weighs, so it weighs the best and the latest.
_MOST_OBSERVED, _MOST_FITTED = 160, 100
_REFIT_GROWTH = 1.15
# Prior widths, in log time: of the overall level, of all knobs' slopes, and of all products of two knobs.
_LEVEL, _SLOPES, _PRODUCTS = 0.5, 0.2, 0.12
_MOST_MULTIPLIED = 12
_FAILURE_NOISE = 0.1
_LEFT_BY_REGIONS = 0.4  # the share of a code's variation that the two-region law leaves
_TRUST, _TRUST_WIDTH = 0.7, 0.3  # in an earlier campaign's shape


class Prediction:
    def __init__(self, surrogate: "Surrogate", observations: Sequence[Observation]) -> None:
        self._surrogate = surrogate
        placed = surrogate.geometry.place(
            [dict(each.key) for each in observations], [each.charged for each in observations]
        )
        values, variances, is_bound = (
            np.array([getattr(each, field) for each in observations])
            for field in ("value", "variance", "is_bound")
        )
        self._law = None
        if surrogate.has_sizes:
            busy = np.array([each.busy or (math.nan, math.nan) for each in observations])
            self._law = ScalingLaw(
                surrogate.every_size, Timings(placed.sizes, values, variances, is_bound, busy)
            )
        self._level = 0.0
        mean, features = self._prior(placed)
        self._level = float(np.mean(values - mean)) if self._law is None else 0.0
        self.data = Data(
            placed.points.coordinates, features, values - mean - self._level, variances, is_bound
        )

    def condition(self, hyperparameters: np.ndarray) -> "Prediction":
        self._posterior = Posterior(self._surrogate.kernel, hyperparameters, self.data)
        return self

    def mean(self, placed: Placed) -> np.ndarray:
        mean, features = self._prior(placed)
        return mean + self._posterior.mean(placed.points, features)

    def deviation(self, placed: Placed) -> np.ndarray:
        return self._posterior.deviation(placed.points, self._prior(placed)[1])

    def _prior(self, placed: Placed) -> tuple[np.ndarray, np.ndarray]:
        count = len(placed.charged)
        mean, features = np.full(count, self._level), np.full((count, 1), _LEVEL)
        if self._law:
            scaled, slopes = self._law.at(placed.sizes)
            mean, features = mean + scaled, slopes
        if earlier := self._surrogate.earlier:
            shape = earlier(placed)
            mean, features = mean + _TRUST * shape, np.column_stack([features, _TRUST_WIDTH * shape])
        features = np.column_stack([features, self._surrogate.trends(placed)])
        return mean, features

    def shape(self, placed: Placed) -> np.ndarray:
        """The mean less its level and the scaling law, which belong to one problem on one machine."""
        trends = self._surrogate.trends(placed)
        others = np.zeros((len(trends), self.data.features.shape[1] - trends.shape[1]))
        return self._posterior.mean(placed.points, np.column_stack([others, trends]))


class Surrogate:
    def __init__(self, geometry: Geometry, sample: Placed, earlier: Sequence[Observation] = ()) -> None:
        """`sample` spans the space's sizes."""
        self.geometry = geometry
        self.every_size = np.array([sample.sizes.min(axis=0), sample.sizes.max(axis=0)])
        self.has_sizes = bool(np.ptp(self.every_size, axis=0).any())
        self.kernel = Kernel(geometry.axes, _LEFT_BY_REGIONS if geometry.has_regions else 1.0)
        self._trending = [axis.is_ordered and not axis.is_size for axis in geometry.axes]
        self._fitted: tuple[list[Observation], np.ndarray] = ([], self.kernel.prior)
        self.earlier: Callable[[Placed], np.ndarray] | None = None
        if earlier:
            self.earlier = Surrogate(geometry, sample).predict(earlier).shape

    def trends(self, placed: Placed) -> np.ndarray:
        """Features by which a few runs point to the end of a range, or along a valley between two knobs."""
        centred = 2 * placed.points.coordinates[:, self._trending] - 1
        count = centred.shape[1]
        left, right = np.triu_indices(min(count, _MOST_MULTIPLIED), 1)
        slopes = _SLOPES / math.sqrt(count or 1) * centred
        products = _PRODUCTS / math.sqrt(len(left) or 1) * centred[:, left] * centred[:, right]
        return np.column_stack([slopes, products])

    def chance_to_run(self, observations: Sequence[Observation], placed: Placed) -> np.ndarray:
        """Failures cluster, so a second process is fitted to whether each run failed."""
        chosen = observations[-_MOST_OBSERVED:]
        failed = np.array([each.has_failed for each in chosen], float)
        if not failed.any():
            return np.ones(len(placed.charged))
        seen = self.geometry.place([dict(each.key) for each in chosen], [each.charged for each in chosen])
        count, kernel = len(chosen), Kernel(self.geometry.axes)
        variances = np.full(count, _FAILURE_NOISE**2)
        data = Data(seen.points.coordinates, np.zeros((count, 0)), failed, variances, np.zeros(count, bool))
        risk = Posterior(kernel, kernel.prior, data).mean(placed.points, np.zeros((len(placed.charged), 0)))
        return np.clip(1 - risk, 0.05, 1) ** 2

    def predict(
        self,
        observations: Sequence[Observation],
        pending: Sequence[Observation] = (),
        *,
        doubts: bool = False,
    ) -> Prediction:
        if self.has_sizes:  # there a failure is a hole or a lack of memory, and no sign of slowness
            observations = [each for each in observations if not each.has_failed] or observations
        # Hyperparameters come from a prefix that grows in strides, so they are seldom refitted and yet
        # depend on nothing but the log.
        count = len(observations)
        stride = math.ceil(_REFIT_GROWTH ** math.floor(math.log(count, _REFIT_GROWTH)))
        prefix = _most_telling(observations[:stride], _MOST_FITTED)
        if prefix != self._fitted[0]:
            self._fitted = prefix, self.kernel.fit(Prediction(self, prefix).data)
        chosen = [*_most_telling(observations, _MOST_OBSERVED), *pending]
        return Prediction(self, chosen).condition(self.kernel.doubtful if doubts else self._fitted[1])


def _most_telling(observations: Sequence[Observation], most: int) -> list[Observation]:
    if len(observations) <= most:
        return list(observations)
    latest = most // 2
    older = sorted(
        observations[:-latest], key=lambda each: (each.is_bound, each.value + math.log(each.charged))
    )
    return [*older[: most - latest], *observations[-latest:]]
