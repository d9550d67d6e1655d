"""The kernels on one core, each group led by the plain operation that bounds it."""

import functools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from kernels.copies.maps import CopyMap, Pieces
from kernels.fft.layout import sphere
from kernels.fft.options import CHOICES, Options
from kernels.memory.arena import Arena
from solvers.bench.cases import PEAK, transform_gigaflops
from solvers.bench.timing import Probe
from solvers.fft.problem import BandBlock
from solvers.rmatrix.knobs import KNOBS
from solvers.rmatrix.products import Group, plan_product

_COPY_GRID, _FFT_GRID, _FFT_BANDS = 96, 64, 2
_GEMM_SIZE = 384
_BLOCKS, _BLOCK_SIZE = 32, 512


def copies() -> Iterator[Probe]:
    """A sphere of plane waves, into its grid and out again."""
    shape, arena = (_COPY_GRID,) * 3, Arena()
    indices = np.ravel_multi_index(tuple(sphere(shape).T), shape, mode="wrap")
    packed, grid = arena.copy(np.ones(len(indices), complex)), arena.copy(np.ones(shape, complex).ravel())
    work, limit = 4e-9 * packed.nbytes, "contiguous copy"

    def contiguous() -> None:
        grid[: len(packed)] = packed
        packed[:] = grid[: len(packed)]

    def indirect(copy_map: CopyMap) -> None:
        for to_grid in (True, False):
            copy_map.copy(0, packed.ctypes.data, 0, grid.ctypes.data, to_grid=to_grid)

    yield Probe(limit, "memcpy", contiguous, work, "GB/s")
    pieces = Pieces.single(indices)
    for variant in CHOICES["copy"]:
        call = functools.partial(indirect, CopyMap(variant, 1, pieces))
        yield Probe("indirect copy", variant, call, work, "GB/s", limit)


def peak() -> Iterator[Probe]:
    square, product = np.ones((_GEMM_SIZE,) * 2), np.empty((_GEMM_SIZE,) * 2)
    call = functools.partial(np.matmul, square, square.copy(), product)
    yield Probe(PEAK, "dgemm", call, 2e-9 * _GEMM_SIZE**3, "GFLOP/s")


def transforms() -> Iterator[Probe]:
    work = 2 * _FFT_BANDS * transform_gigaflops(_FFT_GRID)
    for engine in CHOICES["engine"]:
        block = BandBlock(MPI.COMM_SELF, (_FFT_GRID,) * 3, _FFT_BANDS, Options(engine=engine))
        yield Probe("plane-wave FFT", engine, block.step, work, "GFLOP/s", PEAK)


def products() -> Iterator[Probe]:
    """Real matrices, too many for the caches, each on one complex vector."""
    arena, limit = Arena(), "matrix read"
    matrices = arena.copy(np.ones((_BLOCKS, _BLOCK_SIZE, _BLOCK_SIZE)))
    work, rows = 1e-9 * matrices.nbytes, matrices.reshape(-1, _BLOCK_SIZE)
    yield Probe(limit, "ddot", functools.partial(np.vdot, matrices, matrices), work, "GB/s")
    yield Probe(limit, "dgemv", functools.partial(np.dot, rows, np.ones(_BLOCK_SIZE)), work, "GB/s")
    span = 2 * _BLOCK_SIZE
    groups = [Group(matrix, span * block, span * block, 1) for block, matrix in enumerate(matrices)]
    x, y = (arena.copy(np.ones(span * _BLOCKS)) for _ in range(2))
    for form in map(str, KNOBS["matvec"].choices):
        yield Probe("matrix-vector", form, plan_product(form, groups, x, y, 1, arena), work, "GB/s", limit)
