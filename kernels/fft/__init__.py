"""Distributed transforms between a set of plane waves and a real-space grid.

    from kernels.fft import Options                  # light: no numpy, FFTW or MPI
    from kernels.fft.transform import Transform

    options = Options.from_knobs(vars(arguments))    # the knobs of solvers.fft; other keys are ignored
    t = Transform(comm, (nx, ny, nz), miller, options, gamma=False)

`miller` is any (n, 3) integer array of distinct indices, the same on every rank. Construction and the four
methods are collective. Transforms on one communicator with one shape and equal options share plans, buffers
and threads, so one for each k-point is cheap; call them from one thread.

    t.owned     the rows of `miller` that this rank holds, in the order of its coefficients (not sorted)
    t.points    the flat C-order grid indices that this rank holds, in the order of its real-space values
                (not sorted, even on one rank): local = dense.ravel()[t.points]

Either may be empty. `points` depends only on rank, rank count, shape, options and the node map. To make
several communicators agree, give them all one `Options.nodes` (from `kernels.fft.exchange.node_map`).

With `bands` a complex128 array (any count, len(owned)) and ψ(r) = Σ c(G) exp(iG·r):

    t.apply_potential(bands, potential, out=None)    coefficients of Vψ; potential is float64 (len(points),);
                                                     `out` may be `bands`
    t.add_density(bands, weights, density)           density += Σ weights[b] |ψ_b|², float64 (len(points),)
    t.to_real(bands, out=None)                       ψ(r), shape (count, len(points))
    t.from_real(values, out=None)                    the inverse: Σ ψ(r) exp(-iG·r) / (nx ny nz)

Given `out`, nothing is allocated. `t.new_bands(count)` and `t.new_field()` give zeroed arrays placed as
`memory` says and first touched by the threads that use them; `t.arena` is the `Arena` behind them.

With gamma=True, `miller` holds one of each pair ±G (any half), c(-G) = c(G)* is implied, real-space values
are float64, and two bands share each complex transform. The imaginary part of c(0) is ignored.

Bad options, or indices that do not fit the grid, raise ValueError on all ranks alike.
"""

from kernels.fft.options import Options

__all__ = ["Options"]
