"""Writes one-dimensional transforms that treat a strip of lines at once, one line in each vector lane.

A codelet works between two layouts of complex numbers:

    near   [line][Miller index + half]   only the window -half <= m < half is stored; the rest is zero
    far    [position][line]              real space, in the digit-reversed order of `positions(n)`

so each pass also transposes. Decimation in frequency goes out and decimation in time comes back, so nothing
is ever reordered, and the potential is applied in registers between the last butterfly and the first.

    backward   near -> far
    forward    far -> near, times factors[0]
    apply      near -> near, times the real far array on the way
    density    near -> the real far array, += factors[0] Re² + factors[1] Im²

All have the C signature (near, far, far row pitch, far step between strips, strips, factors), with
addresses and distances in bytes.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from kernels.codegen.routine import COMPLEX, DOUBLE, ITEM, Int, Routine
from kernels.fft.butterflies import Complex, Real, dft, prime_factors

LARGEST_PRIME = 13
LARGEST_RADIX = 16


def can_transform(n: int) -> bool:
    return max(prime_factors(n), default=1) <= LARGEST_PRIME


@functools.cache
def radices(n: int) -> tuple[int, ...]:
    """As few passes as will do, and as even. The largest goes last, where it needs no twiddles."""
    divisors = [radix for radix in range(1, LARGEST_RADIX + 1) if n % radix == 0]
    for passes in itertools.count(2):
        ways = [
            way for way in itertools.combinations_with_replacement(divisors, passes) if math.prod(way) == n
        ]
        if ways:
            return min(ways, key=sum)
    raise AssertionError


def positions(n: int) -> np.ndarray:
    """The grid coordinate held at each position of the far side."""
    return np.arange(n).reshape(radices(n)[::-1]).T.ravel()


def near_pitch(n: int, half: int, lanes: int) -> int:
    """Whole strips, and an odd number of cache lines: powers of two would crowd a few cache sets."""
    return 4 * (-(-min(2 * half, n) // max(lanes, 4)) * max(lanes, 4) // 4 | 1)


def write_codelet(kind: str, n: int, half: int, lanes: int) -> Routine:
    return _Writer(kind, n, half, lanes).code


class _Writer:
    def __init__(self, kind: str, n: int, half: int, lanes: int) -> None:
        self.kind, self.n, self.half, self.lanes = kind, n, half, lanes
        self.radices = radices(n)
        self.vector, self.vector_bytes = ir.VectorType(DOUBLE, lanes), 8 * lanes
        # Unpacking two registers interleaves their lines. Dealing the lines out to suit makes the lanes
        # match a real far array, or a complex one that is unpacked in the same way.
        lines = list(range(lanes))
        self.is_real = kind in ("apply", "density")
        self.halves = (
            (lines[::2], lines[1::2]) if self.is_real else (lines[: lanes // 2], lines[lanes // 2 :])
        )

        self.code = Routine(arguments=6)
        near, far, self.far_pitch, far_step, strips, self.factors = self.code.arguments
        work = self.code.builder.alloca(self.vector, 2 * n)
        work.align = 64
        self.work = self.code.address(work)
        self.line_bytes = ITEM * near_pitch(n, half, lanes)
        levels = range(len(self.radices) - 1)
        self.twiddles = [self._twiddle_table(level) for level in levels]

        with self.code.loop(0, strips) as strip:
            self.near, self.far = near + lanes * self.line_bytes * strip, far + far_step * strip
            if kind != "forward":
                for level in levels:
                    self._twiddled_pass(level, +1)
            self._last_pass()
            if kind in ("forward", "apply"):
                for level in reversed(levels):
                    self._twiddled_pass(level, -1)

    def _twiddled_pass(self, level: int, sign: int) -> None:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        if level:
            with self.code.loop(0, self.n, radix * span) as first, self.code.loop(0, span) as j:
                self._butterfly(level, sign, first, j, None)
            return

        def shifts(j: int) -> list[int | None]:
            """Where each input of butterfly j is in the window, less j."""
            slots = [(j + k * span + self.half) % self.n for k in range(radix)]
            return [slot - j if slot < 2 * self.half else None for slot in slots]

        for shift, group in itertools.groupby(range(span), shifts):
            members = list(group)
            with self.code.loop(members[0], members[-1] + 1) as j:
                self._butterfly(level, sign, 0, j, shift)

    def _butterfly(
        self, level: int, sign: int, first: Int | int, j: Int, shift: list[int | None] | None
    ) -> None:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        work, near = self.work + ITEM * self.lanes * (j + first), self.near + ITEM * j
        table = self.twiddles[level] + ITEM * radix * j

        def twiddled(k: int, value: Complex) -> Complex:
            if k == 0:
                return value
            cosine, sine = self._broadcast(table + ITEM * k), self._broadcast(table + (ITEM * k + 8))
            return value.times(cosine, sine if sign > 0 else -sine)

        def read(k: int) -> Complex:
            if sign < 0:
                return twiddled(k, self._read_work(work, k * span))
            return self._read_work(work, k * span) if shift is None else self._read_near(near, shift[k])

        for k, value in dft(radix, sign, read):
            if sign > 0:
                self._write_work(work, k * span, twiddled(k, value))
            elif shift is None:
                self._write_work(work, k * span, value)
            elif (slot := shift[k]) is not None:
                scaled = value.scaled(self._broadcast(self.factors)) if self.kind == "forward" else value
                self._write_near(near, slot, scaled)

    def _last_pass(self) -> None:
        radix = self.radices[-1]
        pitch = self.vector_bytes if self.is_real else self.far_pitch
        with self.code.loop(0, self.n, radix) as first:
            work, far = self.work + ITEM * self.lanes * first, self.far + first * pitch
            values: dict[int, Complex] = {}

            def read_far(k: int) -> Complex:
                parts = (far + k * pitch + offset for offset in (0, self.vector_bytes))
                return self._unpacked(*(self.code.load(part, self.vector) for part in parts))

            if self.kind != "forward":
                for k, value in dft(radix, +1, functools.partial(self._read_work, work)):
                    row = far + k * pitch
                    if self.kind == "apply":
                        values[k] = value.scaled(self._read(row))
                    elif self.kind == "density":
                        self._add_density(row, value)
                    else:
                        for part, packed in enumerate(self._packed(value)):
                            self.code.store(packed, row + self.vector_bytes * part)
            if self.kind in ("forward", "apply"):
                read: Callable[[int], Complex] = values.__getitem__ if values else read_far
                for k, value in dft(radix, -1, read):
                    self._write_work(work, k, value)

    def _add_density(self, row: Int, value: Complex) -> None:
        total = self._read(row)
        for part, offset in ((value.re, 0), (value.im, 8)):
            total += part * part * self._broadcast(self.factors + offset)
        self.code.store(total.written(self.vector), row)

    def _read_near(self, near: Int, slot: int | None) -> Complex:
        if slot is None:
            return Complex(Real(self.code.builder), Real(self.code.builder))
        first, second = (
            self.code.join([self.code.load(self._cell(near, line, slot), COMPLEX) for line in lines])
            for lines in self.halves
        )
        return self._unpacked(first, second)

    def _write_near(self, near: Int, slot: int, value: Complex) -> None:
        for lines, packed in zip(self.halves, self._packed(value), strict=True):
            for index, line in enumerate(lines):
                pair = self.code.pick(packed, packed, (2 * index, 2 * index + 1))
                self.code.store(pair, self._cell(near, line, slot))

    def _cell(self, near: Int, line: int, slot: int) -> Int:
        return near + (line * self.line_bytes + ITEM * slot)

    def _read_work(self, work: Int, index: int) -> Complex:
        return Complex(*(self._read(work + self.vector_bytes * (2 * index + part)) for part in (0, 1)))

    def _write_work(self, work: Int, index: int, value: Complex) -> None:
        for offset, part in enumerate((value.re, value.im)):
            self.code.store(part.written(self.vector), work + self.vector_bytes * (2 * index + offset))

    def _unpack(self, first: Any, second: Any) -> list[Any]:
        """The even elements of both, interleaved, and the odd ones. It is its own inverse."""
        evens = [lane + which * self.lanes for lane in range(0, self.lanes, 2) for which in (0, 1)]
        return [self.code.pick(first, second, [lane + odd for lane in evens]) for odd in (0, 1)]

    def _unpacked(self, first: Any, second: Any) -> Complex:
        return Complex(*(Real(self.code.builder, part) for part in self._unpack(first, second)))

    def _packed(self, value: Complex) -> list[Any]:
        return self._unpack(value.re.written(self.vector), value.im.written(self.vector))

    def _twiddle_table(self, level: int) -> Int:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        factors = np.exp(2j * np.pi * np.outer(range(span), range(radix)) / (radix * span))
        numbers = factors.ravel().view(np.float64).tolist()
        table = ir.GlobalVariable(self.code.module, ir.ArrayType(DOUBLE, len(numbers)), f"twiddles{level}")
        table.initializer, table.global_constant, table.linkage = table.value_type(numbers), True, "internal"
        return self.code.address(table)

    def _read(self, address: Int) -> Real:
        return Real(self.code.builder, self.code.load(address, self.vector))

    def _broadcast(self, address: Int) -> Real:
        return Real(self.code.builder, self.code.spread(self.code.load(address, DOUBLE), self.lanes))
