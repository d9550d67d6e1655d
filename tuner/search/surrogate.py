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
LEVEL_WIDTH = 0.5
BOWL = 0.0
LINEAR = 0.4
PESS = 0.0
VALLEY = 0.0
_LEFT_BY_REGIONS = 0.3  # the share of a code's variation that the two-region law leaves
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
        if np.ptp(surrogate.every_size, axis=0).any():
            busy = np.array([each.busy or (math.nan, math.nan) for each in observations])
            self._law = ScalingLaw(
                surrogate.every_size, Timings(placed.sizes, values, variances, is_bound, busy)
            )
        self._level = 0.0
        mean, features = self._prior(placed)
        self._level = float(np.mean(values - mean)) + PESS if self._law is None else 0.0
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
        mean, features = np.full(count, self._level), np.full((count, 1), LEVEL_WIDTH)
        if self._law:
            scaled, slopes = self._law.at(placed.sizes)
            mean, features = mean + scaled, slopes
        if earlier := self._surrogate.earlier:
            shape = earlier(placed)
            mean, features = mean + _TRUST * shape, np.column_stack([features, _TRUST_WIDTH * shape])
        if BOWL or VALLEY or LINEAR:
            ordered = [axis.is_ordered for axis in self._surrogate.geometry.axes]
            z = 2 * placed.points.coordinates[:, ordered] - 1
            mean = mean + BOWL * (z**2).mean(axis=1)
            features = np.column_stack([features, LINEAR * z / math.sqrt(max(1, z.shape[1]))])
            if VALLEY:
                i, j = np.triu_indices(z.shape[1], 1)
                features = np.column_stack([features, VALLEY * z[:, i] * z[:, j] / math.sqrt(max(1, len(i)))])
        return mean, features

    def unexplained(self, placed: Placed) -> np.ndarray:
        """The part of the mean that the scaling law does not give."""
        features = self._prior(placed)[1]
        return self._posterior.mean(placed.points, np.zeros_like(features))


class Surrogate:
    def __init__(self, geometry: Geometry, sample: Placed, earlier: Sequence[Observation] = ()) -> None:
        """`sample` spans the space's sizes."""
        self.geometry = geometry
        self.every_size = np.array([sample.sizes.min(axis=0), sample.sizes.max(axis=0)])
        self.kernel = Kernel(geometry.axes, _LEFT_BY_REGIONS if geometry.has_regions else 1.0)
        self._fitted: tuple[list[Observation], np.ndarray] = ([], self.kernel.prior)
        self.earlier: Callable[[Placed], np.ndarray] | None = None
        if earlier:
            self.earlier = Surrogate(geometry, sample).predict(earlier).unexplained

    def predict(self, observations: Sequence[Observation], pending: Sequence[Observation] = ()) -> Prediction:
        # Hyperparameters come from a prefix that grows in strides, so they are seldom refitted and yet
        # depend on nothing but the log.
        count = len(observations)
        stride = math.ceil(_REFIT_GROWTH ** math.floor(math.log(count, _REFIT_GROWTH)))
        prefix = _most_telling(observations[:stride], _MOST_FITTED)
        if prefix != self._fitted[0]:
            self._fitted = prefix, self.kernel.fit(Prediction(self, prefix).data)
        chosen = [*_most_telling(observations, _MOST_OBSERVED), *pending]
        return Prediction(self, chosen).condition(self._fitted[1])


def _most_telling(observations: Sequence[Observation], most: int) -> list[Observation]:
    if len(observations) <= most:
        return list(observations)
    latest = most // 2
    older = sorted(
        observations[:-latest], key=lambda each: (each.is_bound, each.value + math.log(each.charged))
    )
    return [*older[: most - latest], *observations[-latest:]]
