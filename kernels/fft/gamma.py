"""Two real functions in one complex transform: ψ = ψ₁ + iψ₂, given half the coefficients of each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.codegen.library import Compiled, compiled
from kernels.codegen.routine import COMPLEX, INT32, ITEM, Int, Routine
from kernels.fft.layout import Shape, centred
from kernels.team import Team


class Mirror:
    """Completes a half sphere with its image. A point that is its own image (G = 0) appears once."""

    def __init__(self, half: np.ndarray, shape: Shape) -> None:
        has_image = (centred(half, shape) != centred(-half, shape)).any(axis=1)
        self.whole = np.concatenate([half, -half[has_image]])
        self.image = np.where(has_image, len(half) + np.cumsum(has_image) - 1, np.arange(len(half)))


class Pairing:
    """Where G and -G of each coefficient of this rank lie in its part of the whole sphere."""

    def __init__(self, mirror: Mirror, whole_owned: np.ndarray, team: Team, isa: str) -> None:
        self._team = team
        plus = np.flatnonzero(whole_owned < len(mirror.image))
        self.owned = whole_owned[plus]
        place = np.empty(len(mirror.whole), np.int32)
        place[whole_owned] = np.arange(len(whole_owned))
        self._places = np.column_stack([plus, place[mirror.image[self.owned]]]).astype(np.int32)
        self._combine, self._separate = compiled(isa, _write_combine), compiled(isa, _write_separate)

    def combine(self, bands: np.ndarray, pairs: np.ndarray) -> None:
        self._run(self._combine, bands, pairs)

    def separate(self, pairs: np.ndarray, bands: np.ndarray) -> None:
        self._run(self._separate, bands, pairs)

    def _run(self, routine: Compiled, bands: np.ndarray, pairs: np.ndarray) -> None:
        arrays = (
            self._places.ctypes.data,
            bands.ctypes.data,
            *bands.shape,
            pairs.ctypes.data,
            pairs.shape[1],
        )

        def work(member: int) -> None:
            share = self._team.share(len(self.owned), member)
            routine(*arrays, share.start, share.stop)

        self._team.run(work)


def _write_combine() -> Routine:
    def combine(code: Routine, first: Int, second: Int | None, plus: Int, minus: Int) -> None:
        builder = code.builder
        a, b = code.load(first, COMPLEX), code.load(second, COMPLEX) if second else COMPLEX(None)
        turned = _times(code, code.pick(b, b, (1, 0)), -1, 1)
        code.store(builder.fadd(a, turned), plus)
        image = _times(code, builder.fsub(a, turned), 1, -1)
        code.store(builder.select(plus.equals(minus), code.pick(a, b, (0, 2)), image), minus)

    return _for_each_coefficient(combine)


def _write_separate() -> Routine:
    def separate(code: Routine, first: Int, second: Int | None, plus: Int, minus: Int) -> None:
        direct = _times(code, code.load(plus, COMPLEX), 0.5, 0.5)
        image = _times(code, code.load(minus, COMPLEX), 0.5, -0.5)
        code.store(code.builder.fadd(direct, image), first)
        if second:
            turned = code.builder.fsub(direct, image)
            code.store(_times(code, code.pick(turned, turned, (1, 0)), 1, -1), second)

    return _for_each_coefficient(separate)


def _for_each_coefficient(write: Callable[[Routine, Int, Int | None, Int, Int], None]) -> Routine:
    """`write` gets the addresses of c₁(G), of c₂(G) unless the band is an odd last one, and of c(±G)."""
    code = Routine(arguments=8)
    places, bands, count, band_length, pairs, pair_length, start, stop = code.arguments
    whole = count // 2
    for has_second, span in ((True, (0, whole)), (False, (whole, count - whole))):
        with code.loop(*span) as pair:
            band, row = bands + 2 * ITEM * band_length * pair, pairs + ITEM * pair_length * pair
            with code.loop(start, stop) as n:
                plus, minus = (row + ITEM * index for index in code.integers(places + 8 * n, 2, INT32))
                first = band + ITEM * n
                write(code, first, first + ITEM * band_length if has_second else None, plus, minus)
    return code


def _times(code: Routine, value: Any, real_factor: float, imaginary_factor: float) -> Any:
    return code.builder.fmul(value, COMPLEX([float(real_factor), float(imaginary_factor)]))
