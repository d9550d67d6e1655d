"""Run on four ranks in two simulated nodes. Rank 0 prints what `test_ranks` judges."""

import json
import tracemalloc

import numpy as np
from mpi4py import MPI

from kernels.fft import Options
from kernels.fft.exchange import node_map
from kernels.fft.layout import sphere
from kernels.fft.options import CHOICES
from kernels.fft.transform import Transform
from tests.kernels.fft.dense import Problem, whole_grid

WORLD, SMALL, LARGE = MPI.COMM_WORLD, (12, 12, 12), (64, 64, 64)


def allocated_by(transform, step):
    """The most bytes in use at once by a step after the first: in Python, in numpy and in the arena."""
    step()
    before = transform.allocated_bytes()
    tracemalloc.start()
    step()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak + transform.allocated_bytes() - before


def k_point_errors():
    lengths = np.linalg.norm(whole_grid(SMALL), axis=1)
    problems = [Problem(SMALL, whole_grid(SMALL)[lengths < radius]) for radius in (2, 20, 3)]
    for exchange in CHOICES["exchange"]:
        options = Options(grid_shape="2x2", placement="packed", exchange=exchange, batch=2)
        transforms = [problem.transform(WORLD, options) for problem in problems]
        yield from (problem.error(WORLD, each) for problem, each in zip(problems, transforms, strict=True))


def working_bytes(exchange):
    for ranks in (1, 2, 4):
        comm = WORLD.Split(WORLD.rank % (4 // ranks))
        transform = Transform(comm, LARGE, sphere(LARGE), Options(exchange=exchange))
        yield WORLD.allreduce(transform.allocated_bytes(), MPI.MAX)
        comm.Free()


def allocated_by_steps(exchange):
    transform = Transform(WORLD, LARGE, sphere(LARGE), Options(exchange=exchange, batch=2))
    bands, potential = transform.new_bands(5), transform.new_field()
    return allocated_by(transform, lambda: transform.apply_potential(bands, potential, bands))


def main():
    exchanges = {
        placement: Transform(
            WORLD, SMALL, sphere(SMALL), Options(grid_shape="2x2", placement=placement)
        ).exchanges
        for placement in CHOICES["placement"]
    }
    result = {
        "nodes": node_map(WORLD),
        "exchanges": exchanges,
        "k_point_errors": list(k_point_errors()),
        "working_bytes": {exchange: list(working_bytes(exchange)) for exchange in CHOICES["exchange"]},
        "allocated_by_steps": WORLD.allreduce(max(map(allocated_by_steps, CHOICES["exchange"])), MPI.MAX),
    }
    if WORLD.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main()
