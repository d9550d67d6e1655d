"""H u in the inner region: i dC/dt = ε C + E·D C − ½ w f′(b), for pieces of blocks.

D is real and the same for every M of a symmetry, up to a factor. So `gather` first sums each piece's
neighbours, with their factors, into one row of X a plane; a single product X Dᵀ then serves all of them.
A row of `surfaces` is (offset in `constants`, first entry, channels). There a piece has its ε, then each
channel's w. An entry is one channel of one piece, as exchanged with the outer region.
"""

import numpy as np

from kernels.rmatrix import LANES
from kernels.rmatrix.simd import AHEAD, add, fma, lane_sum, load, mul, prefetch, splat, store
from kernels.rmatrix.threads import loop


@loop
def gather(
    first: int,
    last: int,
    work: np.ndarray,
    size: int,
    j: int,
    planes: int,
    rows: np.ndarray,
    links: np.ndarray,
    factors: np.ndarray,
    x: np.ndarray,
) -> None:
    """rows[piece] is (start in x, width, first link, last link); a link is (source, column, length).

    A source below `size` is an offset into uⱼ. Any other is the absolute offset of a received piece.
    """
    for piece in range(first, last):
        start, width = rows[piece, 0], rows[piece, 1]
        for vector in range(planes * width // LANES):
            store(x, start + vector * LANES, splat(0.0))
        for link in range(rows[piece, 2], rows[piece, 3]):
            source, length, factor = links[link, 0], links[link, 2], splat(factors[link])
            if source < size:
                source += j * size
            for plane in range(planes):
                read, write = source + plane * length, start + plane * width + links[link, 1]
                for vector in range(length // LANES):
                    p = vector * LANES
                    store(x, write + p, fma(factor, load(work, read + p), load(x, write + p)))


@loop
def multiply(
    first: int, last: int, panels: np.ndarray, matrices: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Y = X Dᵀ, reading each element of the real D once for a real and an imaginary part.

    A panel is `LANES` rows of D stored column by column: (offset in `matrices`, start in x, start in y,
    width of X, width of Y, complex rows of X).
    """
    for panel in range(first, last):
        matrix, width, height = panels[panel, 0], panels[panel, 3], panels[panel, 4]
        for pair in range(panels[panel, 5]):
            real = panels[panel, 1] + 2 * pair * width
            imaginary = real + width
            # Two sets of sums, to cover the latency of a multiply-add.
            real_even = real_odd = imaginary_even = imaginary_odd = splat(0.0)
            for half in range(width // 2):
                k = 2 * half
                if pair == 0:
                    prefetch(matrices, matrix + k * LANES + AHEAD)
                    prefetch(matrices, matrix + (k + 1) * LANES + AHEAD)
                even, odd = load(matrices, matrix + k * LANES), load(matrices, matrix + (k + 1) * LANES)
                at, beside = np.uint64(real + k), np.uint64(imaginary + k)  # unsigned: no wrap-around test
                real_even = fma(even, splat(x[at]), real_even)
                imaginary_even = fma(even, splat(x[beside]), imaginary_even)
                real_odd = fma(odd, splat(x[at + np.uint64(1)]), real_odd)
                imaginary_odd = fma(odd, splat(x[beside + np.uint64(1)]), imaginary_odd)
            out = panels[panel, 2] + 2 * pair * height
            store(y, out, add(real_even, real_odd))
            store(y, out + height, add(imaginary_even, imaginary_odd))


@loop
def interleave(shapes: np.ndarray, planar: np.ndarray, paired: np.ndarray, forwards: bool) -> None:
    """Between pairs of real rows and complex rows. A row of `shapes` is (start, width, complex rows)."""
    for matrix in range(shapes.shape[0]):
        width = shapes[matrix, 1]
        for row in range(shapes[matrix, 2]):
            start = shapes[matrix, 0] + 2 * row * width
            real, imaginary = planar[start : start + width], planar[start + width : start + 2 * width]
            both = paired[start : start + 2 * width]
            if forwards:
                for k in range(width):
                    both[2 * k], both[2 * k + 1] = real[k], imaginary[k]
            else:
                for k in range(width):
                    real[k], imaginary[k] = both[2 * k], both[2 * k + 1]


@loop
def project(
    first: int,
    last: int,
    work: np.ndarray,
    base: int,
    segments: np.ndarray,
    surfaces: np.ndarray,
    constants: np.ndarray,
    values: np.ndarray,
) -> None:
    """values[entry, plane] ← w·C, a piece's share of the wavefunction at the boundary."""
    for piece in range(first, last):
        length = segments[piece, 2]
        for channel in range(surfaces[piece, 2]):
            amplitudes = surfaces[piece, 0] + (channel + 1) * length
            for plane in range(values.shape[1]):
                start, total = base + segments[piece, 0] + plane * length, splat(0.0)
                for vector in range(length // LANES):
                    p = vector * LANES
                    total = fma(load(constants, amplitudes + p), load(work, start + p), total)
                values[surfaces[piece, 1] + channel, plane] = lane_sum(total)


@loop
def finish(
    first: int,
    last: int,
    work: np.ndarray,
    size: int,
    j: int,
    fields: np.ndarray,
    segments: np.ndarray,
    surfaces: np.ndarray,
    constants: np.ndarray,
    y: np.ndarray,
    derivatives: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Slot j + 1 ← ε uⱼ + E Y + Σ w · derivatives[entry, plane]. parts[piece, plane] gets (u·u, u·Hu)."""
    for piece in range(first, last):
        length, energies, entry = segments[piece, 2], surfaces[piece, 0], surfaces[piece, 1]
        for plane in range(parts.shape[1]):
            start, field = segments[piece, 0] + plane * length, splat(fields[plane // 2])
            square = energy = splat(0.0)
            for vector in range(length // LANES):
                p = vector * LANES
                u = load(work, j * size + start + p)
                result = fma(field, load(y, start + p), mul(u, load(constants, energies + p)))
                for channel in range(surfaces[piece, 2]):
                    amplitudes = load(constants, energies + (channel + 1) * length + p)
                    result = fma(amplitudes, splat(derivatives[entry + channel, plane]), result)
                store(work, (j + 1) * size + start + p, result)
                square, energy = fma(u, u, square), fma(u, result, energy)
            parts[piece, plane, 0], parts[piece, plane, 1] = lane_sum(square), lane_sum(energy)
