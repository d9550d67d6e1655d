"""H u in the outer region: differences, potentials, channel couplings and both Arnoldi sums in one pass.

A coupling is one row of `links` (radial shape, then `LINK_WIDTH` sources) and of `weights`. Row c belongs to
channel c and has the shape `RADIUS`; its further rows run from extra[c] to extra[c + 1]. A source below
`size` is an offset into the Krylov vector. Any other is the absolute offset of a channel from another rank.
A row's first source is prefetched, so it should be the one least likely to be in cache.
"""

from typing import Any

import numpy as np

from kernels.rmatrix import LANES
from kernels.rmatrix.simd import AHEAD, add, fma, lane_sum, load, mul, prefetch, splat, store, window
from kernels.rmatrix.threads import inlined, loop

HALO = 4
LINK_WIDTH = 4
# Rows of `shapes`. The first two are multiplied by the field; the multipoles' shapes follow the last.
RADIUS, CONSTANT, POTENTIAL, CENTRIFUGAL, FIRST_MULTIPOLE = range(5)


@loop
def _source(offset: int, size: int, base: int) -> int:
    return offset + base if offset < size else offset


@loop
def _sources(links: np.ndarray, row: int, size: int, base: int, shift: int) -> tuple[int, int, int, int]:
    return (
        _source(links[row, 1], size, base) + shift,
        _source(links[row, 2], size, base) + shift,
        _source(links[row, 3], size, base) + shift,
        _source(links[row, 4], size, base) + shift,
    )


@loop
def _factors(weights: np.ndarray, row: int, scale: float) -> tuple[float, float, float, float]:
    return scale * weights[row, 0], scale * weights[row, 1], scale * weights[row, 2], scale * weights[row, 3]


@inlined
def _coupled(work: np.ndarray, sources: tuple[int, ...], factors: tuple[float, ...], p: int) -> Any:
    prefetch(work, sources[0] + p + AHEAD)
    total = mul(splat(factors[0]), load(work, sources[0] + p))
    total = fma(splat(factors[1]), load(work, sources[1] + p), total)
    total = fma(splat(factors[2]), load(work, sources[2] + p), total)
    return fma(splat(factors[3]), load(work, sources[3] + p), total)


@inlined
def _differences(stencil: tuple[float, ...], left: Any, u: Any, right: Any, total: Any) -> Any:
    """Adds the neighbours' terms. Shuffles, because unaligned loads would halve the rate of loading."""
    total = fma(splat(stencil[3]), add(window(left, u, 4), window(u, right, 4)), total)
    total = fma(splat(stencil[2]), add(window(left, u, 5), window(u, right, 3)), total)
    total = fma(splat(stencil[1]), add(window(left, u, 6), window(u, right, 2)), total)
    return fma(splat(stencil[0]), add(window(left, u, 7), window(u, right, 1)), total)


@loop
def apply(
    first: int,
    last: int,
    work: np.ndarray,
    size: int,
    j: int,
    fields: np.ndarray,
    segments: np.ndarray,
    diagonal: np.ndarray,
    stencil: np.ndarray,
    shapes: np.ndarray,
    links: np.ndarray,
    weights: np.ndarray,
    extra: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Slot j + 1 ← H uⱼ. diagonal[c] is (ion energy, l(l + 1)); parts[c, plane] gets (u·u, u·Hu).

    The real and imaginary lines, x and y, go together, so that they share the loads of the potentials.
    """
    base, points = j * size, shapes.shape[1]
    neighbours = stencil[1], stencil[2], stencil[3], stencil[4]
    for channel in range(first, last):
        constant, barrier = splat(stencil[0] + diagonal[channel, 0]), splat(diagonal[channel, 1])
        begin, end, stride = extra[channel], extra[channel + 1], segments[channel, 1]
        for solution in range(len(fields)):
            shift = 2 * solution * stride
            own = base + segments[channel, 0] + shift
            out = own + size
            for row in range(begin, end):
                scale = fields[solution] if links[row, 0] <= CONSTANT else 1.0
                sources = _sources(links, row, size, base, shift)
                factors, shape = _factors(weights, row, scale), links[row, 0] * points
                for vector in range(points // LANES):
                    p = vector * LANES
                    q, radial = p + stride, load(shapes, shape + p)
                    if row > begin:
                        hx, hy = load(work, out + p), load(work, out + q)
                    else:
                        prefetch(work, out + p + AHEAD)
                        prefetch(work, out + q + AHEAD)
                        hx = hy = splat(0.0)
                    hx = fma(_coupled(work, sources, factors, p), radial, hx)
                    hy = fma(_coupled(work, sources, factors, q), radial, hy)
                    store(work, out + p, hx)
                    store(work, out + q, hy)

            sources = _sources(links, channel, size, base, shift)
            factors = _factors(weights, channel, fields[solution])
            xx = xhx = yy = yhy = splat(0.0)
            x_left, x = load(work, own - LANES), load(work, own)
            y_left, y = load(work, own + stride - LANES), load(work, own + stride)
            for vector in range(points // LANES):
                p = vector * LANES
                q, radius = p + stride, load(shapes, RADIUS * points + p)
                prefetch(work, out + p + AHEAD)
                prefetch(work, out + q + AHEAD)
                potential = add(constant, load(shapes, POTENTIAL * points + p))
                potential = fma(barrier, load(shapes, CENTRIFUGAL * points + p), potential)
                x_right, y_right = load(work, own + p + LANES), load(work, own + q + LANES)
                hx = _differences(neighbours, x_left, x, x_right, mul(potential, x))
                hy = _differences(neighbours, y_left, y, y_right, mul(potential, y))
                hx = fma(_coupled(work, sources, factors, p), radius, hx)
                hy = fma(_coupled(work, sources, factors, q), radius, hy)
                if end > begin:
                    hx, hy = add(hx, load(work, out + p)), add(hy, load(work, out + q))
                store(work, out + p, hx)
                store(work, out + q, hy)
                xx, xhx, yy, yhy = fma(x, x, xx), fma(x, hx, xhx), fma(y, y, yy), fma(y, hy, yhy)
                x_left, x, y_left, y = x, x_right, y, y_right
            plane = 2 * solution
            parts[channel, plane, 0], parts[channel, plane, 1] = lane_sum(xx), lane_sum(xhx)
            parts[channel, plane + 1, 0], parts[channel, plane + 1, 1] = lane_sum(yy), lane_sum(yhy)


@loop
def derivatives(
    work: np.ndarray,
    base: int,
    segments: np.ndarray,
    coupling: np.ndarray,
    channels: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[entry, plane] ← the outer points' share of −½ f′(b) in channels[entry]."""
    for entry in range(len(channels)):
        channel = channels[entry]
        for plane in range(out.shape[1]):
            start = base + segments[channel, 0] + plane * segments[channel, 1]
            total = splat(0.0)
            for p in range(0, len(coupling), LANES):
                total = fma(load(coupling, p), load(work, start + p), total)
            out[entry, plane] = lane_sum(total)


@loop
def match(
    work: np.ndarray,
    size: int,
    j: int,
    segments: np.ndarray,
    correction: np.ndarray,
    coupling: np.ndarray,
    channels: np.ndarray,
    by_channel: np.ndarray,
    values: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Complete H uⱼ near the boundary: the stencil's closure, and the inner values[entry, plane] at b.

    A channel's value is the sum of its entries, one from each piece of its block. `by_channel` sorts them.
    """
    edge, entry = len(coupling), 0
    for channel in range(segments.shape[0]):
        begin = entry
        while entry < len(channels) and channels[by_channel[entry]] == channel:
            entry += 1
        for plane in range(parts.shape[1]):
            start = j * size + segments[channel, 0] + plane * segments[channel, 1]
            value, energy = 0.0, splat(0.0)
            for share in range(begin, entry):
                value += values[by_channel[share], plane]
            for p in range(0, edge, LANES):
                change = mul(splat(value), load(coupling, p))
                for q in range(edge):
                    change = fma(splat(work[start + q]), load(correction, q * edge + p), change)
                store(work, start + size + p, add(load(work, start + size + p), change))
                energy = fma(load(work, start + p), change, energy)
            parts[channel, plane, 1] += lane_sum(energy)
