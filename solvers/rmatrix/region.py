"""What the two regions have in common: a rank's share of the Krylov vectors, and how H is applied to them."""

from abc import ABC, abstractmethod

import numpy as np

from kernels.memory.arena import Arena
from kernels.rmatrix import krylov, lone
from kernels.rmatrix.threads import shared
from solvers.rmatrix.messages import Exchange
from solvers.rmatrix.model import Model


class Region(ABC):
    """H uⱼ takes `offer`, `apply`, `boundary.wait()` and `finish`. Only the last needs the other region."""

    name: str
    boundary: Exchange
    neighbours: Exchange

    def __init__(
        self, model: Model, segments: np.ndarray, size: int, received: int, threads: int, arena: Arena
    ) -> None:
        self.model, self.segments, self.size, self.threads = model, segments, size, threads
        self.work = arena.zeros((model.order + 1) * size + received, np.float64, bulk=True)
        self.received = self.work[(model.order + 1) * size :]
        self.parts = np.zeros((len(segments), model.planes, 2))
        self.vectors = lone.Vectors(self.work, size, segments, self.parts)
        self._recur = shared(krylov.recur, len(segments), threads)
        self._combine = shared(krylov.combine, len(segments), threads)

    @property
    def state(self) -> np.ndarray:
        return self.work[: self.size]

    @abstractmethod
    def tables(self) -> lone.Inner | lone.Outer | None:
        """What `lone.iterate` needs to do this region's work, or None if it cannot."""

    @abstractmethod
    def offer(self, j: int) -> None:
        """Start sending the other region what it needs of uⱼ."""

    @abstractmethod
    def apply(self, j: int, fields: np.ndarray) -> None:
        """The bulk of the work."""

    @abstractmethod
    def finish(self, j: int, fields: np.ndarray) -> None:
        """Leave H uⱼ in slot j + 1, and each segment's share of the two Arnoldi sums in `parts`."""

    @abstractmethod
    def fill_with_probe(self) -> None:
        """Make the state `probe_wave`, in every channel."""

    @abstractmethod
    def overlap_with(self, other: np.ndarray) -> complex:
        """⟨other|state⟩ on this rank, summed over solutions."""

    def recur(self, j: int, sums: np.ndarray) -> None:
        self._recur(self.work, self.size, j, self.segments, sums)

    def combine(self, coefficients: np.ndarray, turns: np.ndarray) -> None:
        self._combine(self.work, self.size, self.segments, coefficients, turns)

    def close(self) -> None:
        self.boundary.close()
        self.neighbours.close()


def probe_wave(channels: np.ndarray, planes: int, places: np.ndarray) -> np.ndarray:
    """[channel, plane, place]: an arbitrary wave that depends on global indices alone."""
    return np.cos(1.3 * channels[:, None, None] + 2.1 * np.arange(planes)[:, None] + 0.37 * places)


def overlap(left: np.ndarray, right: np.ndarray) -> complex:
    """Of two arrays whose last axes are (plane, place)."""
    return complex(np.vdot(as_complex(left), as_complex(right)))


def as_complex(planes: np.ndarray) -> np.ndarray:
    return planes[..., ::2, :] + 1j * planes[..., 1::2, :]
