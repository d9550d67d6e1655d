"""Y = X Dᵀ for the inner region, in each form that the `matvec` knob offers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kernels.memory.arena import Arena
from kernels.rmatrix import LANES, blocks
from kernels.rmatrix.threads import shared


@dataclass(frozen=True)
class Group:
    """Pieces that have the same rows of the same symmetry's D. Their rows of X, and of Y, are adjacent."""

    matrix: np.ndarray
    x_start: int
    y_start: int
    pairs: int  # of a real and an imaginary row: pieces × solutions

    def views(self, x: np.ndarray, y: np.ndarray, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        height, width = self.matrix.shape
        return (
            x[self.x_start : self.x_start + 2 * self.pairs * width].view(dtype).reshape(-1, width),
            y[self.y_start : self.y_start + 2 * self.pairs * height].view(dtype).reshape(-1, height),
        )


class Fused:
    def __init__(
        self, groups: Sequence[Group], x: np.ndarray, y: np.ndarray, threads: int, arena: Arena
    ) -> None:
        packed = [group.matrix.reshape(-1, LANES, group.matrix.shape[1]).swapaxes(1, 2) for group in groups]
        pool, starts = _pooled(packed, np.float64, arena)
        rows = []
        for group, start in zip(groups, starts, strict=True):
            height, width = group.matrix.shape
            rows += [
                (start + row * width, group.x_start, group.y_start + row, width, height, group.pairs)
                for row in range(0, height, LANES)
            ]
        self.arguments = np.array(rows, int).reshape(-1, 6), pool, x, y
        self._multiply = shared(blocks.multiply, len(rows), threads)

    def __call__(self) -> None:
        self._multiply(*self.arguments)


def plan_product(
    matvec: str, groups: Sequence[Group], x: np.ndarray, y: np.ndarray, threads: int, arena: Arena
) -> Callable[[], None]:
    groups = [group for group in groups if group.matrix.size]
    if matvec == "fused":
        return Fused(groups, x, y, threads, arena)
    if matvec == "dgemm":
        return _blas(groups, x, y, np.float64, arena)
    return _complex_blas(groups, x, y, arena)


def _pooled(matrices: Sequence[np.ndarray], dtype: type, arena: Arena) -> tuple[np.ndarray, np.ndarray]:
    """The matrices end to end, and where each starts."""
    starts = np.cumsum([0, *(matrix.size for matrix in matrices)])
    pool = arena.zeros(int(starts[-1]), dtype)
    for matrix, start in zip(matrices, starts, strict=False):
        pool[start : start + matrix.size] = matrix.ravel()
    return pool, starts[:-1]


def _blas(
    groups: Sequence[Group], x: np.ndarray, y: np.ndarray, dtype: type, arena: Arena
) -> Callable[[], None]:
    pool, starts = _pooled([group.matrix for group in groups], dtype, arena)
    calls = []
    for group, start in zip(groups, starts, strict=True):
        left, out = group.views(x, y, dtype)
        calls.append((left, pool[start : start + group.matrix.size].reshape(group.matrix.shape).T, out))

    def multiply() -> None:
        # numpy calls gemv for one row, and gemm for several.
        for left, right, out in calls:
            np.dot(left, right, out)

    return multiply


def _complex_blas(groups: Sequence[Group], x: np.ndarray, y: np.ndarray, arena: Arena) -> Callable[[], None]:
    paired_x, paired_y = arena.zeros(x.size, np.float64), arena.zeros(y.size, np.float64)
    shapes = [(each.x_start, each.y_start, *each.matrix.shape, each.pairs) for each in groups]
    x_starts, y_starts, heights, widths, pairs = np.array(shapes, int).reshape(-1, 5).T
    x_shapes = np.column_stack([x_starts, widths, pairs])
    y_shapes = np.column_stack([y_starts, heights, pairs])
    product = _blas(groups, paired_x, paired_y, np.complex128, arena)

    def multiply() -> None:
        blocks.interleave(x_shapes, x, paired_x, True)
        product()
        blocks.interleave(y_shapes, y, paired_y, False)

    return multiply
