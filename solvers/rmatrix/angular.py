"""Wigner's symbols by Racah's sums, in exact arithmetic so that a forbidden coupling is exactly zero."""

from fractions import Fraction
from functools import cache, lru_cache
from math import copysign, factorial, prod, sqrt

_factorial = cache(factorial)


def sign(power: int) -> int:
    return -1 if power % 2 else 1


def three_j(a: int, b: int, c: int, ma: int, mb: int, mc: int) -> float:
    if ma + mb + mc or abs(ma) > a or abs(mb) > b or abs(mc) > c or not _is_triangle(a, b, c):
        return 0.0
    rising, falling = (0, c - b + ma, c - a - mb), (a + b - c, a - ma, b + mb)
    total = sum(
        Fraction(sign(k), _factorials(*(n + k for n in rising), *(n - k for n in falling)))
        for k in range(-min(rising), min(falling) + 1)
    )
    square = _triangle(a, b, c) * _factorials(a + ma, a - ma, b + mb, b - mb, c + mc, c - mc)
    return sign(a - b - mc) * _times_root(Fraction(total), square)


@lru_cache(maxsize=1 << 16)
def six_j(a: int, b: int, c: int, d: int, e: int, f: int) -> float:
    triads = ((a, b, c), (a, e, f), (d, b, f), (d, e, c))
    if not all(_is_triangle(*triad) for triad in triads):
        return 0.0
    lower, upper = [sum(triad) for triad in triads], (a + b + d + e, b + c + e + f, c + a + f + d)
    total = sum(
        Fraction(sign(k) * _factorial(k + 1), _factorials(*(k - n for n in lower), *(n - k for n in upper)))
        for k in range(max(lower), min(upper) + 1)
    )
    return _times_root(Fraction(total), Fraction(prod(_triangle(*triad) for triad in triads)))


@cache
def reduced_harmonic(left: int, rank: int, right: int) -> float:
    """⟨left‖C^rank‖right⟩."""
    return sign(left) * sqrt((2 * left + 1) * (2 * right + 1)) * three_j(left, rank, right, 0, 0, 0)


def _is_triangle(a: int, b: int, c: int) -> bool:
    return abs(a - b) <= c <= a + b


def _factorials(*numbers: int) -> int:
    return prod(map(_factorial, numbers))


@lru_cache(maxsize=1 << 12)
def _triangle(a: int, b: int, c: int) -> Fraction:
    return Fraction(_factorials(a + b - c, a - b + c, b + c - a), _factorial(a + b + c + 1))


def _times_root(factor: Fraction, square: Fraction) -> float:
    """factor · √square, where either alone may overflow a float."""
    ratio = factor.numerator**2 * square.numerator / (factor.denominator**2 * square.denominator)
    return copysign(sqrt(ratio), -1 if factor < 0 else 1)
