"""Pulay's method for a fixed point, with a diagonal preconditioner such as Kerker's.

The next input is x + P R(x) at the combination x of past inputs whose residual R is smallest.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

# Kerker's factor vanishes at long wavelengths, which is right only for a perfect metal.
KERKER_FLOOR = 0.1
_OVERSHOOT = 10.0  # Pulay's method copes with steps this many times what a metal's screening allows


def kerker(g2: np.ndarray, wavevector: float, screening: float = 0.0) -> np.ndarray:
    """Damps the long waves, whose Hartree potential makes charge slosh across a large cell.

    `screening` is the system's own Thomas–Fermi wavevector, which is zero if it has a gap.
    """

    def factor(q: float) -> np.ndarray:
        return g2 / np.maximum(g2 + q**2, 1e-300)

    return np.maximum(factor(wavevector), np.minimum(KERKER_FLOOR, _OVERSHOOT * factor(screening)))


class PulayMixer:
    """Works on real vectors. Where they are spread over ranks, `total` sums an array over those."""

    def __init__(
        self,
        preconditioner: np.ndarray | float,
        metric: np.ndarray,
        history: int,
        total: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        self._preconditioner, self._metric, self._total = preconditioner, metric, total
        # Between successive cycles: the change of the residual, and of the simply mixed input.
        self._changes: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=history - 1)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._gram = np.zeros((0, 0))

    def error(self, residual: np.ndarray) -> float:
        return float(self._total(np.array([(self._metric * residual) @ residual]))[0])

    def restart(self) -> None:
        """Forget the history, because the map has changed."""
        self._changes.clear()
        self._last = None

    def next_input(self, given: np.ndarray, residual: np.ndarray) -> np.ndarray:
        simple = given + self._preconditioner * residual
        if self._last is not None:
            self._changes.append((residual - self._last[0], simple - self._last[1]))
        self._last = residual, simple
        if not self._changes:
            return simple

        probes = np.array([self._changes[-1][0], residual]) * self._metric
        newest, projections = self._total(np.array([probes @ change for change, _ in self._changes])).T
        kept = len(self._changes) - 1
        gram = np.empty((kept + 1, kept + 1))
        gram[:kept, :kept] = self._gram[len(self._gram) - kept :, len(self._gram) - kept :]
        gram[-1] = gram[:, -1] = newest
        self._gram = gram
        # Residuals shrink by many orders, so the columns are scaled before small values are dropped.
        scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        weights = scale * np.linalg.lstsq(scale[:, None] * gram * scale, scale * projections, rcond=1e-10)[0]
        mixed = simple.copy()
        for weight, (_, change) in zip(weights, self._changes, strict=True):
            mixed -= weight * change
        return mixed
