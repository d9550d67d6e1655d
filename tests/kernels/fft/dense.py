"""Compares a transform with dense numpy.fft. As a program, does so for many knobs in one MPI launch."""

import functools
import itertools
import json
import sys
import time

import numpy as np
from mpi4py import MPI

from kernels import isa, memory
from kernels.fft import Options
from kernels.fft.layout import sphere
from kernels.fft.options import CHOICES
from kernels.fft.transform import Transform

VALUES = {**CHOICES, "isa": isa.available(), "memory": memory.available()}
VALUES |= {"batch": (1, 2, None), "threads": (1, 2, 3)}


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


class Problem:
    """Random bands and fields, and what numpy makes of them."""

    def __init__(self, shape, miller, *, gamma=False, count=5):
        self.shape, self.miller, self.gamma = shape, miller, gamma
        random = np.random.default_rng(1)
        self.bands = random.normal(size=(count, len(miller), 2)) @ [1, 1j]
        potential, self.weights = random.normal(size=shape), random.normal(size=count)
        values = random.normal(size=(count, *shape, 2)) @ [1, 0 if gamma else 1j]
        at, opposite = (slice(None), *(miller % shape).T), (slice(None), *(-miller % shape).T)
        dense = np.zeros((count, *shape), complex)
        if gamma:
            self.bands.imag[:, (2 * miller % shape == 0).all(axis=1)] = 0
            dense[opposite] = self.bands.conj()
        dense[at] = self.bands
        real = np.fft.ifftn(dense, axes=(1, 2, 3), norm="forward")
        self.coefficients, self.applied = (
            np.fft.fftn(field, axes=(1, 2, 3), norm="forward")[at] for field in (values, real * potential)
        )
        self.potential, self.values, self.real = (
            potential.ravel(),
            values.reshape(count, -1),
            real.reshape(count, -1),
        )
        self.density = 1 + self.weights @ abs(self.real) ** 2

    def transform(self, comm, options=None):
        return Transform(comm, self.shape, self.miller, options, gamma=self.gamma)

    def error(self, comm, transform):
        """The largest error of the four operations on any rank, relative to the largest value."""
        owned, points = transform.owned, transform.points
        local, density = np.ascontiguousarray(self.bands[:, owned]), np.ones(len(points))
        transform.add_density(local, self.weights, density)
        results = [
            (density, self.density, points),
            (transform.to_real(local), self.real, points),
            (transform.from_real(self.values[:, points]), self.coefficients, owned),
            (transform.apply_potential(local, self.potential[points], local), self.applied, owned),
        ]
        errors = [
            abs(got - due[..., part]).max(initial=0) / abs(due).max(initial=1e-300)
            for got, due, part in results
        ]
        errors, all_owned, all_points = zip(*comm.allgather((errors, owned, points)), strict=True)
        assert np.array_equal(np.sort(np.concatenate(all_owned)), np.arange(len(self.miller)))
        assert np.array_equal(np.sort(np.concatenate(all_points)), np.arange(np.prod(self.shape)))
        return float(np.max(errors))


@functools.cache
def problems():
    odd, tiny = (15, 20, 21), (3, 4, 4)
    return [
        Problem(odd, shifted_ellipsoid(odd)),
        Problem(odd, half_of(sphere(odd), odd), gamma=True),
        Problem(tiny, whole_grid(tiny)[[5, 6, 30]]),  # leaves most ranks with nothing
    ]


def cases(ranks, thorough):
    """Every value of every knob. A quick run varies all at once; a thorough one, each alone too."""
    wide = (ranks + 1) // 2
    grids = ["auto", "square", "global", f"1x{ranks}", f"{ranks}x1", f"{wide}x{ranks // wide}"]
    settings = list(itertools.product(grids, problems()))
    if not thorough:
        settings = settings[ranks % 2 :: 2]
    random = np.random.default_rng(ranks)
    dealt = {name: random.permutation(len(settings)) % len(values) for name, values in VALUES.items()}
    for index, (grid, problem) in enumerate(settings):
        yield problem, Options(grid_shape=grid, **{name: VALUES[name][dealt[name][index]] for name in VALUES})
    for name, values in VALUES.items() if thorough else ():
        for value in values:
            yield problems()[0], Options(grid_shape="square", **{name: value})


def sleep_until_all_arrive(comm):
    """A barrier that leaves the cores to the ranks that still work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.01)


def main(sizes, thorough):
    """Rank 0 prints each case's options and error. Rank counts in one list of `sizes` run side by side."""
    world, results = MPI.COMM_WORLD, []
    for together in sizes:
        index = int(np.searchsorted(np.cumsum(together), world.rank, side="right"))
        group = world.Split(index)
        for problem, options in cases(group.size, thorough) if index < len(together) else ():
            comm = group.Dup()
            transform = problem.transform(comm, options)
            result = {"ranks": comm.size, "error": problem.error(comm, transform), **vars(options)}
            result |= {
                "exchanges": transform.exchanges,
                "fewest": comm.allreduce(len(transform.points), MPI.MIN),
            }
            results += [result] if comm.rank == 0 else []
            comm.Free()
        sleep_until_all_arrive(world)
    results = world.gather(results)
    if world.rank == 0:
        print(json.dumps(list(itertools.chain(*results))))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
