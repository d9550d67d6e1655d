"""A Gaussian process over knobs, which learns from lower bounds as well as from values.

    k(x, y) = Σ aᵢ sᵢ(xᵢ, yᵢ) + b exp(−Σ uᵢ [xᵢ ≠ yᵢ] − Σ vᵢ (xᵢ − yᵢ)²) + f(x)·f(y)

The first sum is each knob's own effect, the second term their interplay, and the last carries features
whose weights have unit priors. A bound becomes a Gaussian pseudo-observation by expectation propagation
(Rasmussen and Williams, Gaussian Processes for Machine Learning, section 3.6).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse, special

_OWN_EFFECTS = 0.17  # of all knobs together, in log time
_INTERPLAY = 0.22
_UNEQUAL = 0.6  # Σ uᵢ
_DISTANT = 6.0  # Σ vᵢ
_PRIOR_WIDTH = 1.0  # of each log hyperparameter
_DOUBT = 8.0
_NOISE = 0.03
_SMOOTH_OVER = 0.4  # of a knob's range
_PROPAGATIONS = 6
_DAMPING = 0.6
_FIT_ITERATIONS = 10


@dataclass(frozen=True)
class Axis:
    """What is expected of a knob before any run."""

    is_ordered: bool
    roughness: float = 0.5  # the share of its effect that neighbouring values do not have in common
    is_size: bool = False  # the scaling law accounts for most of what it does


@dataclass(frozen=True)
class Points:
    coordinates: np.ndarray  # a row for each point and a column for each axis; ordered ones run from 0 to 1

    def __getitem__(self, rows: np.ndarray) -> "Points":
        return Points(self.coordinates[rows])

    @cached_property
    def one_hot(self) -> tuple[list[np.ndarray], sparse.csr_array]:
        """Each axis has few distinct values, so a sum over axes is a product with a small table."""
        count, axes = self.coordinates.shape
        found = [np.unique(column, return_inverse=True) for column in self.coordinates.T]
        starts = np.cumsum([0, *(len(values) for values, _ in found)])
        columns = np.column_stack([where for _, where in found]) + starts[:-1]
        parts = np.ones(columns.size, np.float32), columns.ravel(), np.arange(count + 1) * axes
        return [values for values, _ in found], sparse.csr_array(parts, shape=(count, starts[-1]))


@dataclass(frozen=True)
class Data:
    coordinates: np.ndarray
    features: np.ndarray
    values: np.ndarray
    variances: np.ndarray  # on top of the noise that is fitted
    is_bound: np.ndarray  # the true value is at least this


class Kernel:
    """Its hyperparameters are one vector of logarithms: every a, every u, every v, then b and the noise."""

    def __init__(self, axes: list[Axis], amplitude: float = 1.0) -> None:
        self.axes = axes
        weights = np.array([0.5 if axis.is_size else 1.0 for axis in axes]) / max(len(axes), 3)
        rough = np.array([axis.roughness if axis.is_ordered else 1.0 for axis in axes])
        self.prior = np.log(
            [
                *(_OWN_EFFECTS * amplitude) ** 2 * weights,
                *2 * _UNEQUAL * rough * weights,
                *_DISTANT * weights,
                (_INTERPLAY * amplitude) ** 2,
                _NOISE**2,
            ]
        )
        # For when the fitted ones have led nowhere: larger effects, and less that carries over.
        count = len(axes)
        self.doubtful = self.prior + np.log([*[2.0] * count, *[_DOUBT] * count, *[1.0] * count, 5.0, 1.0])

    def terms(self, index: int, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """For one axis: what multiplies a, u and v."""
        axis, gap = self.axes[index], np.abs(left[:, None] - right)
        unequal = (gap > 0).astype(float)
        if not axis.is_ordered:
            return 1 - unequal, unequal, np.zeros_like(gap)
        smooth = np.exp(-0.5 * (gap / _SMOOTH_OVER) ** 2)
        return axis.roughness * (1 - unequal) + (1 - axis.roughness) * smooth, unequal, gap**2

    def fit(self, data: Data) -> np.ndarray:
        """The most probable hyperparameters."""
        gram = _Gram(self, data)
        logs = self.prior
        for _ in range(2 if data.is_bound.any() else 1):
            sites = _propagate(gram.at(logs)[0], data, np.exp(logs[-1]))
            logs = optimize.minimize(
                self._surprise,
                logs,
                args=(gram, sites),
                jac=True,
                method="L-BFGS-B",
                bounds=np.column_stack([self.prior - 5, self.prior + 4]),
                options={"maxfun": _FIT_ITERATIONS, "maxiter": _FIT_ITERATIONS, "ftol": 1e-3},
            ).x
        return logs

    def _surprise(self, logs: np.ndarray, gram: "_Gram", sites: Data) -> tuple[float, np.ndarray]:
        """Minus the log posterior, and its gradient."""
        covariance, interplay = gram.at(logs)
        noise = np.exp(logs[-1]) * ~sites.is_bound
        inverse, log_determinant = _invert(covariance + np.diag(sites.variances + noise))
        weights = inverse @ sites.values
        slope = 0.5 * (inverse - np.outer(weights, weights))
        mixed = (slope * interplay).ravel()
        gradient = np.concatenate(
            [
                np.exp(logs[:-2]) * np.concatenate([gram.own @ slope.ravel(), -gram.apart @ mixed]),
                [mixed.sum(), slope.diagonal() @ noise],
            ]
        )
        offset = (logs - self.prior) / _PRIOR_WIDTH
        value = 0.5 * (sites.values @ weights + log_determinant + offset @ offset)
        return value, gradient + offset / _PRIOR_WIDTH


class _Gram:
    def __init__(self, kernel: Kernel, data: Data) -> None:
        terms = [kernel.terms(index, column, column) for index, column in enumerate(data.coordinates.T)]
        self.own = np.array([each[0].ravel() for each in terms])
        self.apart = np.array([each[part].ravel() for part in (1, 2) for each in terms])
        self._linear = data.features @ data.features.T

    def at(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance, and the part of it that is interplay."""
        scales, axes, shape = np.exp(logs), len(self.own), self._linear.shape
        interplay = scales[-2] * np.exp(-scales[axes:-2] @ self.apart).reshape(shape)
        return (scales[:axes] @ self.own).reshape(shape) + interplay + self._linear, interplay


class Posterior:
    def __init__(self, kernel: Kernel, logs: np.ndarray, data: Data) -> None:
        self._kernel, self._scales, self._data = kernel, np.exp(logs), data
        covariance = _Gram(kernel, data).at(logs)[0]
        sites = _propagate(covariance, data, self._scales[-1])
        covariance += np.diag(sites.variances + self._scales[-1] * ~data.is_bound)
        self._whiten = linalg.lapack.dtrtri(linalg.cholesky(covariance, lower=True), lower=True)[0]
        self._weights = self._whiten.T @ (self._whiten @ sites.values)

    def mean(self, points: Points, features: np.ndarray) -> np.ndarray:
        own, interplay = self._cross(points)
        return (
            points.one_hot[1] @ (own @ self._weights)
            + np.einsum("ij,j->i", interplay, self._weights.astype(np.float32))
            + features @ (self._data.features.T @ self._weights)
        )

    def deviation(self, points: Points, features: np.ndarray) -> np.ndarray:
        own, interplay = self._cross(points)
        whitened = (points.one_hot[1] @ own + interplay + features @ self._data.features.T) @ self._whiten.T
        before = self._scales[: len(self._kernel.axes)].sum() + self._scales[-2] + (features**2).sum(axis=1)
        return np.sqrt(np.maximum(before - np.einsum("ij,ij->i", whitened, whitened), 1e-6))

    def _cross(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Covariances with the data: the own effects by distinct value, and the interplay by point."""
        values, one_hot = points.one_hot
        own, apart = [], []
        for index, (a, u, v) in enumerate(self._scales[:-2].reshape(3, -1).T):
            alike, unequal, gap = self._kernel.terms(index, values[index], self._data.coordinates[:, index])
            own.append(a * alike)
            apart.append(np.log(self._scales[-2]) / len(values) - u * unequal - v * gap)
        exponent = one_hot @ np.vstack(apart, dtype=np.float32)
        return np.vstack(own), np.exp(exponent, out=exponent)


def _invert(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    whiten = linalg.lapack.dtrtri(factor, lower=True)[0]
    return whiten.T @ whiten, 2 * np.log(factor.diagonal()).sum()


def _propagate(covariance: np.ndarray, data: Data, noise: float) -> Data:
    """The data with each bound replaced by the value and variance that have the same effect."""
    bound = data.is_bound
    values = np.where(bound, np.maximum(data.values + 0.2, 0), data.values)
    variances = np.where(bound, 0.2, data.variances + noise)
    for _ in range(_PROPAGATIONS if bound.any() else 0):
        inverse = _invert(covariance + np.diag(variances))[0]
        # What all the other runs say of each bounded one.
        left_out = 1 / inverse.diagonal()[bound]
        mean = values[bound] - (inverse @ values)[bound] * left_out
        variance = np.maximum(left_out - variances[bound], 1e-9)
        spread = np.sqrt(variance + noise + data.variances[bound])
        z = np.clip((mean - data.values[bound]) / spread, -30, 4)
        hazard = np.exp(-0.5 * z**2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrink = hazard * (hazard + z) / spread**2
        precision = _DAMPING / (1 / shrink - variance)
        kept = (1 - _DAMPING) / variances[bound]
        site = mean + spread / (hazard + z)
        values[bound] = (precision * site + kept * values[bound]) / (precision + kept)
        variances[bound] = 1 / (precision + kept)
    return replace(data, values=values, variances=np.where(bound, variances, data.variances))
