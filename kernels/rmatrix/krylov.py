"""Vector operations of the Arnoldi iteration, which for a symmetric H has three terms.

`work` holds the Krylov vectors u₀, u₁, … one after another, `size` doubles apart. They are not normalised,
so that one reduction an iteration gives both sums[j, solution] = (⟨uⱼ|uⱼ⟩, ⟨uⱼ|H|uⱼ⟩).
A row of `segments` is (start of plane 0, distance between planes, length, M).
"""

import math
from typing import Any

import numpy as np

from kernels.rmatrix import LANES
from kernels.rmatrix.simd import AHEAD, add, fma, load, mul, prefetch, splat, store
from kernels.rmatrix.threads import inlined, loop

# Adding and removing this flushes the wave's far tail to zero before it becomes denormal, and slow.
_FLOOR = 1e-100


@loop
def recur(
    first: int, last: int, work: np.ndarray, size: int, j: int, segments: np.ndarray, sums: np.ndarray
) -> None:
    """Turn H uⱼ, which lies in slot j + 1, into uⱼ₊₁."""
    for solution in range(sums.shape[1]):
        square = sums[j, solution, 0]
        inverse = 1 / math.sqrt(square) if square > 0 else 0.0
        before = sums[j - 1, solution, 0] if j > 0 else 0.0
        scale = splat(inverse)
        alpha = splat(-sums[j, solution, 1] * inverse * inverse * inverse)
        beta = splat(-math.sqrt(square / before) if before > 0 else 0.0)
        back = size if j > 0 else 0
        for segment in range(first, last):
            for plane in range(2 * solution, 2 * solution + 2):
                start = j * size + segments[segment, 0] + plane * segments[segment, 1]
                for vector in range(segments[segment, 2] // LANES):
                    i = start + vector * LANES
                    prefetch(work, i - back + AHEAD)
                    prefetch(work, i + AHEAD)
                    prefetch(work, i + size + AHEAD)
                    value = fma(alpha, load(work, i), mul(scale, load(work, i + size)))
                    store(work, i + size, fma(beta, load(work, i - back), value))


@loop
def combine(
    first: int,
    last: int,
    work: np.ndarray,
    size: int,
    segments: np.ndarray,
    coefficients: np.ndarray,
    turns: np.ndarray,
) -> None:
    """u₀ ← exp(i M turn) Σⱼ coefficients[solution, j] uⱼ."""
    floor, minus_floor = splat(_FLOOR), splat(-_FLOOR)
    count = coefficients.shape[1]
    for segment in range(first, last):
        stride = segments[segment, 1]
        for solution in range(len(turns)):
            angle = segments[segment, 3] * turns[solution]
            phase = complex(math.cos(angle), math.sin(angle))
            start = segments[segment, 0] + 2 * solution * stride
            # Three terms a pass keep more loads in flight. Spare ones repeat the last, with no weight.
            for j in range(0, count, 3):
                second, third = min(j + 1, count - 1), min(j + 2, count - 1)
                a = phase * coefficients[solution, j]
                b = phase * coefficients[solution, second] * (second - j)
                c = phase * coefficients[solution, third] * (third - second)
                kept = splat(1.0 if j > 0 else 0.0)
                for vector in range(segments[segment, 2] // LANES):
                    i = start + vector * LANES
                    x, y = fma(kept, load(work, i), floor), fma(kept, load(work, i + stride), floor)
                    x, y = _add_term(work, i + j * size, stride, a, x, y)
                    x, y = _add_term(work, i + second * size, stride, b, x, y)
                    x, y = _add_term(work, i + third * size, stride, c, x, y)
                    store(work, i, add(x, minus_floor))
                    store(work, i + stride, add(y, minus_floor))


@inlined
def _add_term(work: np.ndarray, i: int, stride: int, factor: complex, x: Any, y: Any) -> tuple[Any, Any]:
    prefetch(work, i + AHEAD)
    prefetch(work, i + stride + AHEAD)
    real, imaginary = load(work, i), load(work, i + stride)
    return (
        fma(splat(factor.real), real, fma(splat(-factor.imag), imaginary, x)),
        fma(splat(factor.real), imaginary, fma(splat(factor.imag), real, y)),
    )


@loop
def accumulate(parts: np.ndarray, sums: np.ndarray, keep: bool) -> None:
    """Total parts[segment, plane] by solution, in an order that threads cannot change. `keep` adds on."""
    for solution in range(sums.shape[0]):
        for kind in range(2):
            total = sums[solution, kind] if keep else 0.0
            for segment in range(parts.shape[0]):
                total += parts[segment, 2 * solution, kind] + parts[segment, 2 * solution + 1, kind]
            sums[solution, kind] = total


@loop
def copy_runs(source: np.ndarray, origin: int, target: np.ndarray, base: int, runs: np.ndarray) -> None:
    """Pack or unpack a message. A row of `runs` is (from, to, length), counted from `origin` and `base`."""
    for run in range(runs.shape[0]):
        read, write, length = origin + runs[run, 0], base + runs[run, 1], runs[run, 2]
        for vector in range(length // LANES):
            store(target, write + vector * LANES, load(source, read + vector * LANES))
        for i in range(length - length % LANES, length):
            target[write + i] = source[read + i]
