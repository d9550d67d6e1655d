"""Two real functions in one complex transform: ψ = ψ₁ + iψ₂, given half the coefficients of each."""

import numpy as np

from kernels.fft.layout import Shape, centred
from kernels.jit import njit
from kernels.team import Team


class Mirror:
    """Completes a half sphere with its image. A point that is its own image (G = 0) appears once."""

    def __init__(self, half: np.ndarray, shape: Shape) -> None:
        has_image = (centred(half, shape) != centred(-half, shape)).any(axis=1)
        self.whole = np.concatenate([half, -half[has_image]])
        self.image = np.where(has_image, len(half) + np.cumsum(has_image) - 1, np.arange(len(half)))


class Pairing:
    """Where G and -G of each coefficient of this rank lie in its part of the whole sphere."""

    def __init__(self, mirror: Mirror, whole_owned: np.ndarray, team: Team) -> None:
        self._team = team
        self._plus = np.flatnonzero(whole_owned < len(mirror.image)).astype(np.uint32)
        self.owned = whole_owned[self._plus]
        place = np.empty(len(mirror.whole), np.uint32)
        place[whole_owned] = np.arange(len(whole_owned))
        self._minus = place[mirror.image[self.owned]]

    def combine(self, bands: np.ndarray, pairs: np.ndarray) -> None:
        self._team.run(lambda member: _combine(bands, pairs, self._plus, self._minus, *self._share(member)))

    def separate(self, pairs: np.ndarray, bands: np.ndarray) -> None:
        self._team.run(lambda member: _separate(pairs, bands, self._plus, self._minus, *self._share(member)))

    def _share(self, member: int) -> tuple[int, int]:
        share = self._team.share(len(self._plus), member)
        return share.start, share.stop


@njit
def _combine(
    bands: np.ndarray, pairs: np.ndarray, plus: np.ndarray, minus: np.ndarray, start: int, stop: int
) -> None:
    for pair in range(len(pairs)):
        has_second = 2 * pair + 1 < len(bands)
        for n in range(start, stop):
            first = bands[2 * pair, n]
            second = bands[2 * pair + 1, n] if has_second else 0j
            if plus[n] == minus[n]:
                pairs[pair, plus[n]] = complex(first.real, second.real)
            else:
                pairs[pair, plus[n]] = complex(first.real - second.imag, first.imag + second.real)
                pairs[pair, minus[n]] = complex(first.real + second.imag, second.real - first.imag)


@njit
def _separate(
    pairs: np.ndarray, bands: np.ndarray, plus: np.ndarray, minus: np.ndarray, start: int, stop: int
) -> None:
    for pair in range(len(pairs)):
        has_second = 2 * pair + 1 < len(bands)
        for n in range(start, stop):
            direct, image = pairs[pair, plus[n]], pairs[pair, minus[n]]
            bands[2 * pair, n] = complex(0.5 * (direct.real + image.real), 0.5 * (direct.imag - image.imag))
            if has_second:
                bands[2 * pair + 1, n] = complex(
                    0.5 * (direct.imag + image.imag), 0.5 * (image.real - direct.real)
                )
