"""How parallel codes scale. On p cores and r ranks a region takes

    t = A (p^−α + serial + communication · r),

and a step of a two-region code lasts as long as its slower region. All is in logarithms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

_SHARPNESS = 25.0  # of the smooth maximum of two regions
_MISFIT = 0.08  # how closely a run is expected to follow the law
_LEVEL_WIDTH, _EXPONENT_WIDTH, _OVERHEAD_WIDTH = 1.0, 0.15, 1.5


@dataclass(frozen=True)
class Timings:
    sizes: np.ndarray  # as Placed.sizes
    values: np.ndarray
    variances: np.ndarray
    is_bound: np.ndarray
    busy: np.ndarray  # by run and region; NaN where the code does not say


class ScalingLaw:
    """The law that fits the timings best, made linear in its parameters about that fit."""

    def __init__(self, every_size: np.ndarray, timings: Timings) -> None:
        self._timings = timings
        self._least, span = every_size.min(axis=0), np.ptp(every_size, axis=0)
        regions = len(span)
        # Whoever chose the range of sizes probably let it reach to where scaling fades.
        overhead = np.minimum(-span[:, 0], -1.0) - 1.5
        self._prior = np.column_stack([np.zeros(regions), np.ones(regions), overhead, overhead - span[:, 1]])
        first = int(np.argmin(timings.is_bound))
        self._prior[:, 0] = timings.values[first] - self._regions(self._prior, timings.sizes)[0][first]
        self._widths = np.tile([_LEVEL_WIDTH, _EXPONENT_WIDTH, _OVERHEAD_WIDTH, _OVERHEAD_WIDTH], regions)
        # Either region may be the slower, and a fit does not cross from one case to the other by itself.
        starts = [np.zeros(len(self._widths))]
        starts += [-np.eye(len(self._widths))[4 * region] for region in range(regions) if regions > 1]
        self._best = min(
            (self._solve(start, with_steps=True) for start in starts), key=lambda fit: fit.cost
        ).x
        # The process sees the step times itself, so its prior may hold only the rest of the evidence.
        residuals, jacobian = self._residuals(self._best, with_steps=False)
        covariance = np.linalg.inv(jacobian.T @ jacobian)
        self._shift = -covariance @ jacobian.T @ residuals
        self._factor = np.linalg.cholesky(covariance)

    def at(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A prior mean, and features whose weights have unit priors."""
        values, jacobian = self._step(*self._regions(self._parameters(self._best), sizes))
        return values + jacobian @ self._shift, jacobian @ self._factor

    def _parameters(self, standardised: np.ndarray) -> np.ndarray:
        return self._prior + (standardised * self._widths).reshape(-1, 4)

    def _regions(self, parameters: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each region's time, and its derivatives by that region's four parameters."""
        cores, ranks = np.moveaxis(sizes - self._least, -1, 0)
        level, exponent, serial, communication = parameters.T
        parts = np.exp(
            np.clip(np.broadcast_arrays(-exponent * cores, serial, communication + ranks), -200, 200)
        )
        total = parts.sum(axis=0)
        slopes = np.stack([total, -cores * parts[0], parts[1], parts[2]], axis=-1) / total[..., None]
        return level + np.log(total), slopes

    def _step(self, times: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slowest = times.max(axis=1)
        shares = np.exp(_SHARPNESS * (times - slowest[:, None]))
        total = shares.sum(axis=1)
        jacobian = (slopes * (shares / total[:, None])[..., None]).reshape(len(times), -1)
        return slowest + np.log(total) / _SHARPNESS, jacobian * self._widths

    def _residuals(self, standardised: np.ndarray, *, with_steps: bool) -> tuple[np.ndarray, np.ndarray]:
        timings, count = self._timings, len(standardised)
        times, slopes = self._regions(self._parameters(standardised), timings.sizes)
        residuals, jacobians = [standardised], [np.eye(count)]
        for region, known in enumerate(np.isfinite(timings.busy).T[: times.shape[1]]):
            jacobian = np.zeros((known.sum(), count))
            jacobian[:, 4 * region : 4 * region + 4] = slopes[known, region]
            residuals.append((times - timings.busy[:, : times.shape[1]])[known, region] / _MISFIT)
            jacobians.append(jacobian * self._widths / _MISFIT)
        if with_steps:
            values, jacobian = self._step(times, slopes)
            weights = ~(timings.is_bound & (values > timings.values)) / np.sqrt(
                _MISFIT**2 + timings.variances
            )
            residuals.append((values - timings.values) * weights)
            jacobians.append(jacobian * weights[:, None])
        return np.concatenate(residuals), np.vstack(jacobians)

    def _solve(self, start: np.ndarray, *, with_steps: bool) -> optimize.OptimizeResult:
        return optimize.least_squares(
            lambda point: self._residuals(point, with_steps=with_steps)[0],
            start,
            lambda point: self._residuals(point, with_steps=with_steps)[1],
            method="lm",
            ftol=1e-3,
            max_nfev=25,
        )
