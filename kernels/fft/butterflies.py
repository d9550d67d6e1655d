"""Straight-line code for a short discrete Fourier transform, on vectors of real and of imaginary parts.

Zeros and signs are tracked while the code is written, so that a zero input or a factor of ±1 or ±i costs
no instruction. LLVM drops whatever leads only to unused outputs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

_FUSE = ("contract",)


@dataclass(frozen=True)
class Real:
    """A vector of doubles, or its negative. A `value` of None is zero."""

    builder: Any
    value: Any = None
    negated: bool = False

    def __neg__(self) -> "Real":
        return Real(self.builder, self.value, not self.negated)

    def __add__(self, other: "Real") -> "Real":
        if self.value is None or other.value is None:
            return other if self.value is None else self
        if self.negated == other.negated:
            return Real(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSE), self.negated)
        plus, minus = (other, self) if self.negated else (self, other)
        return Real(self.builder, self.builder.fsub(plus.value, minus.value, flags=_FUSE))

    def __sub__(self, other: "Real") -> "Real":
        return self + -other

    def __mul__(self, factor: "Real | float") -> "Real":
        if self.value is None:
            return self
        if not isinstance(factor, Real):
            factor = Real(self.builder, self.value.type([abs(factor)] * self.value.type.count), factor < 0)
        product = self.builder.fmul(self.value, factor.value, flags=_FUSE)
        return Real(self.builder, product, self.negated != factor.negated)

    def written(self, kind: Any) -> Any:
        if self.value is None:
            return kind(None)
        return self.builder.fneg(self.value) if self.negated else self.value


@dataclass(frozen=True)
class Complex:
    re: Real
    im: Real

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def scaled(self, factor: Real | float) -> "Complex":
        return Complex(self.re * factor, self.im * factor)

    def times(self, cosine: Real | float, sine: Real | float) -> "Complex":
        return Complex(self.re * cosine - self.im * sine, self.im * cosine + self.re * sine)

    def turned(self, steps: int, n: int) -> "Complex":
        """Times exp(2πi steps / n)."""
        steps %= n
        if 8 * steps % n:
            return self.times(math.cos(math.tau * steps / n), math.sin(math.tau * steps / n))
        quarters, eighth = divmod(8 * steps // n, 2)
        result = Complex(self.re - self.im, self.re + self.im).scaled(math.sqrt(0.5)) if eighth else self
        for _ in range(quarters):
            result = Complex(-result.im, result.re)
        return result


def prime_factors(n: int) -> list[int]:
    factors, prime = [], 2
    while n > 1:
        while n % prime == 0:
            factors.append(prime)
            n //= prime
        prime += 1
    return factors


def dft(n: int, sign: int, read: Callable[[int], Complex]) -> Iterator[tuple[int, Complex]]:
    """Yield (k, Σ read(j) exp(sign 2πi jk / n)). Reading late and yielding early spares registers.

    Every input is read once, before the first output, so the outputs may overwrite them.
    """
    factors = prime_factors(n)
    if len(factors) <= 1:
        yield from _prime_dft([read(j) for j in range(n)], sign)
        return
    # Coprime factors need no twiddles between them (Good and Thomas).
    coprime = factors[0] != factors[-1]
    outer = factors[0] ** factors.count(factors[0]) if coprime else 4 if n % 16 == 0 else factors[0]
    inner = n // outer

    def column(a: int) -> dict[int, Complex]:
        return dict(dft(inner, sign, lambda b: read((a * (inner if coprime else 1) + b * outer) % n)))

    columns = [column(a) for a in range(outer)]
    for low in range(inner):
        row = [columns[a][low].turned(0 if coprime else sign * a * low, n) for a in range(outer)]
        for high, value in dft(outer, sign, row.__getitem__):
            if coprime:
                yield next(k for k in range(low, n, inner) if k % outer == high), value
            else:
                yield low + inner * high, value


def _prime_dft(x: list[Complex], sign: int) -> Iterator[tuple[int, Complex]]:
    n = len(x)
    if n == 2:
        yield from enumerate((x[0] + x[1], x[0] - x[1]))
        return
    pairs = range(1, n // 2 + 1)
    sums = {j: x[j] + x[n - j] for j in pairs}
    differences = {j: x[j] - x[n - j] for j in pairs}
    yield 0, sum(sums.values(), x[0])
    for k in pairs:
        even = sum((sums[j].scaled(math.cos(math.tau * (j * k % n) / n)) for j in pairs), x[0])
        terms = [differences[j].scaled(math.sin(math.tau * (j * k % n) / n)) for j in pairs]
        odd = sum(terms[1:], terms[0]).turned(sign, 4)
        yield k, even + odd
        yield n - k, even - odd
