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

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from kernels.fft.butterflies import Complex, Real, dft, prime_factors

LARGEST_PRIME = 13
LARGEST_RADIX = 16

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_PAIR = ir.VectorType(_DOUBLE, 2)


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


def write_codelet(kind: str, n: int, half: int, lanes: int) -> ir.Module:
    """A module with one function, `codelet`."""
    return _Writer(kind, n, half, lanes).module


class _Writer:
    def __init__(self, kind: str, n: int, half: int, lanes: int) -> None:
        self.kind, self.n, self.half, self.lanes = kind, n, half, lanes
        self.radices = radices(n)
        self.vector = ir.VectorType(_DOUBLE, lanes)
        # Unpacking two registers interleaves their lines. Dealing the lines out to suit makes the lanes
        # match a real far array, or a complex one that is unpacked in the same way.
        lines = list(range(lanes))
        is_real = kind in ("apply", "density")
        self.halves = (lines[::2], lines[1::2]) if is_real else (lines[: lanes // 2], lines[lanes // 2 :])

        self.module = ir.Module()
        address = ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [address, address, _INT64, _INT64, _INT64, address])
        function = ir.Function(self.module, signature, "codelet")
        function.attributes.add("nounwind")
        near, far, self.far_pitch, far_step, strips, self.factors = function.args
        self.code = ir.IRBuilder(function.append_basic_block())
        self.work = self.code.alloca(self.vector, 2 * n)
        self.work.align = 64
        self.work = self.code.bitcast(self.work, address)
        self.line_bytes = 16 * near_pitch(n, half, lanes)
        self.twiddles = [self._twiddle_table(level) for level in range(len(self.radices) - 1)]

        with self._loop(0, strips) as strip:
            self.near = self._moved(near, strip, lanes * self.line_bytes)
            self.far = self._moved(far, strip, far_step)
            levels = range(len(self.radices) - 1)
            if kind != "forward":
                for level in levels:
                    self._twiddled_pass(level, +1)
            self._last_pass()
            if kind in ("forward", "apply"):
                for level in reversed(levels):
                    self._twiddled_pass(level, -1)
        self.code.ret_void()

    def _twiddled_pass(self, level: int, sign: int) -> None:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        if level:
            with self._loop(0, self.n // (radix * span)) as block, self._loop(0, span) as j:
                work = self._moved(self.work, block, radix * span * 16 * self.lanes)
                self._butterfly(level, sign, work, j, None)
            return

        def shifts(j: int) -> list[int | None]:
            """Where each input of butterfly j is in the window, less j."""
            slots = [(j + k * span + self.half) % self.n for k in range(radix)]
            return [slot - j if slot < 2 * self.half else None for slot in slots]

        for shift, group in itertools.groupby(range(span), shifts):
            members = list(group)
            with self._loop(members[0], members[-1] + 1) as j:
                self._butterfly(level, sign, self.work, j, shift)

    def _butterfly(self, level: int, sign: int, work: Any, j: Any, shift: list[int | None] | None) -> None:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        work = self._moved(work, j, 16 * self.lanes)
        near = self._moved(self.near, j, 16)
        table = self._moved(self.twiddles[level], j, 16 * radix)

        def twiddled(k: int, value: Complex) -> Complex:
            if k == 0:
                return value
            cosine, sine = self._broadcast(table, 16 * k), self._broadcast(table, 16 * k + 8)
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
                scaled = value.scaled(self._broadcast(self.factors, 0)) if self.kind == "forward" else value
                self._write_near(near, slot, scaled)

    def _last_pass(self) -> None:
        radix = self.radices[-1]
        with self._loop(0, self.n // radix) as block:
            work = self._moved(self.work, block, radix * 16 * self.lanes)
            far = self._moved(self.far, block, self.code.mul(self.far_pitch, _INT64(radix)))
            values: dict[int, Complex] = {}

            def row(k: int) -> Any:
                if self.kind in ("apply", "density"):
                    return self._moved(far, _INT64(k), 8 * self.lanes)
                return self._moved(far, _INT64(k), self.far_pitch)

            def read_far(k: int) -> Complex:
                return self._unpacked(*(self._load(row(k), 8 * self.lanes * part) for part in (0, 1)))

            if self.kind != "forward":
                for k, value in dft(radix, +1, functools.partial(self._read_work, work)):
                    if self.kind == "apply":
                        values[k] = value.scaled(Real(self.code, self._load(row(k), 0)))
                    elif self.kind == "density":
                        self._add_density(row(k), value)
                    else:
                        for part, packed in enumerate(self._packed(value)):
                            self._store(packed, row(k), 8 * self.lanes * part)
            if self.kind in ("forward", "apply"):
                read: Callable[[int], Complex] = values.__getitem__ if values else read_far
                for k, value in dft(radix, -1, read):
                    self._write_work(work, k, value)

    def _add_density(self, row: Any, value: Complex) -> None:
        total = Real(self.code, self._load(row, 0))
        for part, offset in ((value.re, 0), (value.im, 8)):
            total += part * part * self._broadcast(self.factors, offset)
        self._store(total.written(self.vector), row, 0)

    def _read_near(self, near: Any, slot: int | None) -> Complex:
        if slot is None:
            return Complex(Real(self.code), Real(self.code))
        registers = []
        for lines in self.halves:
            parts = [self._load(near, line * self.line_bytes + 16 * slot, _PAIR) for line in lines]
            while len(parts) > 1:
                both = range(2 * parts[0].type.count)
                parts = [self._pick(*pair, both) for pair in zip(parts[::2], parts[1::2], strict=True)]
            registers.append(parts[0])
        return self._unpacked(*registers)

    def _write_near(self, near: Any, slot: int, value: Complex) -> None:
        for lines, packed in zip(self.halves, self._packed(value), strict=True):
            for index, line in enumerate(lines):
                pair = self._pick(packed, packed, (2 * index, 2 * index + 1))
                self._store(pair, near, line * self.line_bytes + 16 * slot)

    def _read_work(self, work: Any, index: int) -> Complex:
        return Complex(*(Real(self.code, self._load(work, 8 * self.lanes * (2 * index + p))) for p in (0, 1)))

    def _write_work(self, work: Any, index: int, value: Complex) -> None:
        for offset, part in enumerate((value.re, value.im)):
            self._store(part.written(self.vector), work, 8 * self.lanes * (2 * index + offset))

    def _unpack(self, first: Any, second: Any) -> list[Any]:
        """The even elements of both, interleaved, and the odd ones. It is its own inverse."""
        evens = [lane + which * self.lanes for lane in range(0, self.lanes, 2) for which in (0, 1)]
        return [self._pick(first, second, [lane + odd for lane in evens]) for odd in (0, 1)]

    def _unpacked(self, first: Any, second: Any) -> Complex:
        return Complex(*(Real(self.code, part) for part in self._unpack(first, second)))

    def _packed(self, value: Complex) -> list[Any]:
        return self._unpack(value.re.written(self.vector), value.im.written(self.vector))

    def _twiddle_table(self, level: int) -> Any:
        radix, span = self.radices[level], math.prod(self.radices[level + 1 :])
        factors = np.exp(2j * np.pi * np.outer(range(span), range(radix)) / (radix * span))
        numbers = factors.ravel().view(np.float64).tolist()
        table = ir.GlobalVariable(self.module, ir.ArrayType(_DOUBLE, len(numbers)), f"twiddles{level}")
        table.initializer, table.global_constant, table.linkage = table.value_type(numbers), True, "internal"
        return self.code.bitcast(table, self.work.type)

    def _broadcast(self, address: Any, offset: int) -> Real:
        first = self.code.insert_element(self.vector(None), self._load(address, offset, _DOUBLE), _INT32(0))
        return Real(self.code, self._pick(first, first, [0] * self.lanes))

    def _pick(self, first: Any, second: Any, lanes: Any) -> Any:
        return self.code.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(list(lanes)))

    def _moved(self, address: Any, count: Any, step: Any) -> Any:
        return self.code.gep(address, [self.code.mul(count, _INT64(step) if isinstance(step, int) else step)])

    def _place(self, address: Any, offset: int, kind: Any) -> Any:
        return self.code.bitcast(self.code.gep(address, [_INT64(offset)]), kind.as_pointer())

    def _load(self, address: Any, offset: int, kind: Any = None) -> Any:
        return self.code.load(self._place(address, offset, kind or self.vector), align=8)

    def _store(self, value: Any, address: Any, offset: int) -> None:
        self.code.store(value, self._place(address, offset, value.type), align=8)

    @contextlib.contextmanager
    def _loop(self, start: int, stop: Any) -> Iterator[Any]:
        """A loop that runs at least once."""
        before, body = self.code.block, self.code.append_basic_block()
        self.code.branch(body)
        self.code.position_at_end(body)
        index = self.code.phi(_INT64)
        index.add_incoming(_INT64(start), before)
        yield index
        following = self.code.add(index, _INT64(1))
        index.add_incoming(following, self.code.block)
        after = self.code.append_basic_block()
        more = self.code.icmp_signed("<", following, _INT64(stop) if isinstance(stop, int) else stop)
        self.code.cbranch(more, body, after)
        self.code.position_at_end(after)
