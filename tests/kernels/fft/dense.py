"""Compares a transform with dense numpy.fft. As a program, does so for many knobs in one MPI launch."""

import itertools
import json
import sys
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from kernels import isa
from kernels.fft import Options
from kernels.fft.layout import sphere
from kernels.fft.options import CHOICES


def whole_grid(shape):
    return np.argwhere(np.ones(shape)) - np.array(shape) // 2


def shifted_ellipsoid(shape):
    """Like the sphere of a k-point in a skewed cell."""
    miller = whole_grid(shape)
    skew = np.array([[1, 0.4, 0], [0, 1, -0.3], [0.2, 0, 1]])
    return miller[np.linalg.norm((miller + np.array([0.5, -0.3, 0.9])) / shape @ skew, axis=1) < 0.3]


def half_of(miller, shape):
    """One of each pair ±G, chosen in no tidy way."""
    direct, image = (np.ravel_multi_index(tuple((sign * miller).T), shape, mode="wrap") for sign in (1, -1))
    return miller[np.where((direct + image) % 3 == 0, direct <= image, direct >= image)]


def largest_error(comm, shape, miller, options, *, gamma=False, count=5):
    """The largest error of the four operations on any rank, relative to the largest value."""
    from kernels.fft.transform import Transform

    random = np.random.default_rng(1)
    bands = random.normal(size=(count, len(miller), 2)) @ [1, 1j]
    potential, weights = random.normal(size=shape), random.normal(size=count)
    values = random.normal(size=(count, *shape, 2)) @ [1, 0 if gamma else 1j]
    at, opposite = (slice(None), *(miller % shape).T), (slice(None), *(-miller % shape).T)
    dense = np.zeros((count, *shape), complex)
    if gamma:
        bands.imag[:, (2 * miller % shape == 0).all(axis=1)] = 0
        dense[opposite] = bands.conj()
    dense[at] = bands
    real = np.fft.ifftn(dense, axes=(1, 2, 3), norm="forward")

    def coefficients(field):
        return np.fft.fftn(field, axes=(1, 2, 3), norm="forward")[at]

    transform = Transform(comm, shape, miller, options, gamma=gamma)
    owned, points = transform.owned, transform.points
    local = np.ascontiguousarray(bands[:, owned])
    density = np.ones(len(points))
    transform.add_density(local, weights, density)
    results = [
        (density, 1 + weights @ abs(real.reshape(count, -1)) ** 2, points),
        (transform.to_real(local), real.reshape(count, -1), points),
        (transform.from_real(values.reshape(count, -1)[:, points]), coefficients(values), owned),
        (
            transform.apply_potential(local, potential.ravel()[points], local),
            coefficients(real * potential),
            owned,
        ),
    ]
    errors = [
        abs(got - due[..., part]).max(initial=0) / abs(due).max(initial=1e-300) for got, due, part in results
    ]
    errors, all_owned, all_points = zip(*comm.allgather((errors, owned, points)), strict=True)
    assert np.array_equal(np.sort(np.concatenate(all_owned)), np.arange(len(miller)))
    assert np.array_equal(np.sort(np.concatenate(all_points)), np.arange(np.prod(shape)))
    return float(np.max(errors))


def cases(ranks, thorough):
    """Every value of every knob. A quick run varies several at once; a thorough one, each alone too."""
    grids = [
        "auto",
        "square",
        "global",
        f"1x{ranks}",
        f"{ranks}x1",
        f"{(ranks + 1) // 2}x{ranks // ((ranks + 1) // 2)}",
    ]
    values = {name: CHOICES[name] for name in ("placement", "balance", "copy", "exchange", "engine")}
    values |= {"batch": (1, 2, None), "threads": (1, 1, 2, 3), "memory": ("main",)}
    odd, tiny = (15, 12, 9), (3, 4, 4)
    problems = [
        (odd, shifted_ellipsoid(odd), False),
        (odd, half_of(sphere(odd), odd), True),
        (tiny, whole_grid(tiny)[[5, 6, 30]], False),  # leaves most ranks with nothing
    ]
    for index, (grid, problem) in enumerate(itertools.product(grids, problems)):
        random = np.random.default_rng([ranks, index // 5])
        knobs = {
            name: choices[(index + random.integers(60)) % len(choices)] for name, choices in values.items()
        }
        yield problem, Options(grid_shape=grid, **knobs)
        for name, choices in values.items() if thorough else ():
            for value in dict.fromkeys(choices):
                yield problem, Options(grid_shape=grid, **{name: value})


def main(sizes, thorough, level):
    """Rank 0 prints, for each rank count, each case's options and error."""
    isa.select(level)
    world = MPI.COMM_WORLD
    results = []
    # Rank counts that fit side by side run at the same time.
    for together in sizes:
        ends = np.cumsum(together)
        index = int(np.searchsorted(ends, world.rank, side="right"))
        group = world.Split(index)
        if index < len(together):
            for (shape, miller, gamma), options in cases(group.size, thorough):
                comm = group.Dup()
                error = largest_error(comm, shape, miller, replace(options, isa=level), gamma=gamma)
                comm.Free()
                if group.rank == 0:
                    results.append({"ranks": group.size, "shape": shape, "error": error, **vars(options)})
    results = world.gather(results)
    if world.rank == 0:
        print(json.dumps(list(itertools.chain(*results))))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
