"""The whole Arnoldi iteration in one compiled call, for a lone thread that holds both regions.

It calls the same loops in the same order as a rank among others does from Python. On a small case the
calls would otherwise take longer than the loops.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kernels.rmatrix import blocks, grid, krylov
from kernels.rmatrix.simd import intrinsic
from kernels.rmatrix.threads import loop


class Vectors(NamedTuple):
    work: np.ndarray
    size: int
    segments: np.ndarray
    parts: np.ndarray


class Inner(NamedTuple):
    """The arguments of the loops in `blocks`."""

    surfaces: np.ndarray
    constants: np.ndarray
    values: np.ndarray
    derivatives: np.ndarray
    gathering: tuple[np.ndarray, ...]  # rows, links, factors, x
    product: tuple[np.ndarray, ...]  # panels, matrices, x, y


class Outer(NamedTuple):
    """The arguments of the loops in `grid`."""

    hamiltonian: tuple[np.ndarray, ...]  # from segments to parts, as `grid.apply` takes them
    correction: np.ndarray
    coupling: np.ndarray
    channels: np.ndarray
    by_channel: np.ndarray


@intrinsic
def _nanoseconds(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        short, long = ir.IntType(32), ir.IntType(64)
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([long, long]))
        prototype = ir.FunctionType(short, [short, moment.type])
        clock = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(clock, [short(time.CLOCK_MONOTONIC), moment])
        seconds, rest = (builder.extract_value(builder.load(moment), field) for field in (0, 1))
        return builder.add(builder.mul(seconds, long(10**9)), rest)

    return types.int64(), generate


@loop
def iterate(
    count: int, fields: np.ndarray, sums: np.ndarray, c: Vectors, inner: Inner, f: Vectors, outer: Outer
) -> float:
    """Fill sums[:count] and the Krylov vectors, c inside and f outside. Returns the seconds inside."""
    pieces, channels, planes = len(c.segments), len(f.segments), c.parts.shape[1]
    surface = c.segments, inner.surfaces, inner.constants
    closure = f.segments, outer.correction, outer.coupling, outer.channels, outer.by_channel
    panels, matrices, x, y = inner.product
    inside = 0
    for j in range(count):
        if j > 0:
            krylov.recur(0, channels, f.work, f.size, j - 1, f.segments, sums)
        grid.derivatives(f.work, j * f.size, f.segments, outer.coupling, outer.channels, inner.derivatives)
        grid.apply(0, channels, f.work, f.size, j, fields, *outer.hamiltonian)

        inside -= _nanoseconds()
        if j > 0:
            krylov.recur(0, pieces, c.work, c.size, j - 1, c.segments, sums)
        blocks.project(0, pieces, c.work, j * c.size, *surface, inner.values)
        blocks.gather(0, pieces, c.work, c.size, j, planes, *inner.gathering)
        blocks.multiply(0, len(panels), panels, matrices, x, y)
        blocks.finish(0, pieces, c.work, c.size, j, fields, *surface, y, inner.derivatives, c.parts)
        krylov.accumulate(c.parts, sums[j], False)
        inside += _nanoseconds()

        grid.match(f.work, f.size, j, *closure, inner.values, f.parts)
        krylov.accumulate(f.parts, sums[j], True)
    return 1e-9 * inside
