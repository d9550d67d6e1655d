"""Which rank transforms which line in each of the three passes. Pure functions: no MPI.

    pass 1: pencils along x, at the (z, y) that hold plane waves
    pass 2: lines along y, at every x of each plane z that holds a pencil
    pass 3: lines along z, at every (x, y)

On a process grid, planes go to columns and their pencils to the ranks of the column, and each row takes
a range of x. So the first transpose stays within columns and the second within rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.fft import balance, process_grid
from kernels.fft.options import Options
from kernels.fft.process_grid import ProcessGrid

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Layout:
    """Here y and z of a pencil count from the most negative Miller index, -(n // 2)."""

    ranks: int
    grid: ProcessGrid | None  # None: the original scheme
    planes: np.ndarray  # the z of each plane
    pencil_plane: np.ndarray  # pencils are in order of plane, then y
    pencil_y: np.ndarray
    pencil_length: np.ndarray
    pencil_owner: np.ndarray
    middle_owner: np.ndarray  # [plane, x]
    last_owner: np.ndarray  # [x, y]; does not depend on the plane waves


def sphere(shape: Shape) -> np.ndarray:
    """The Miller indices with |G| < N/4, each axis scaled by its own N."""
    axes = [np.arange(-((n - 1) // 4), (n - 1) // 4 + 1) for n in shape]
    # In whole numbers, so that a point on the surface is out on every machine.
    scale = int(np.lcm.reduce(shape))
    x, y, z = ((4 * axis * (scale // n)) ** 2 for axis, n in zip(axes, shape, strict=True))
    inside = np.argwhere(x[:, None, None] < scale**2 - y[:, None] - z)
    return (inside + np.array([axis[0] for axis in axes])).astype(np.int32)


def centred(miller: np.ndarray, shape: Shape) -> np.ndarray:
    """Miller indices folded into the grid and counted from the most negative one."""
    sizes = np.array(shape, np.int32)
    return (miller + sizes // 2) % sizes


def pencil_lengths(miller: np.ndarray, shape: Shape) -> np.ndarray:
    """The number of plane waves at each [z, y]."""
    _, y, z = centred(miller, shape).T
    return np.bincount(z * shape[1] + y, minlength=shape[1] * shape[2]).reshape(shape[2], shape[1])


def make_grid(options: Options, nodes: Sequence[int], shape: Shape) -> ProcessGrid | None:
    size = process_grid.dimensions(options.grid_shape, len(nodes), shape[0])
    return process_grid.arrange(*size, options.placement, nodes) if size else None


def last_owners(grid: ProcessGrid | None, ranks: int, shape: Shape) -> np.ndarray:
    nx, ny, _ = shape
    if grid is None:
        return (np.arange(nx * ny) % ranks).reshape(nx, ny)
    owners = np.empty((nx, ny), np.int64)
    row_of_x = _row_of_x(grid, nx)
    for row, members in enumerate(grid.rows):
        if lines := np.count_nonzero(row_of_x == row) * ny:
            owners[row_of_x == row] = np.array(members)[np.arange(lines) * len(members) // lines].reshape(
                -1, ny
            )
    return owners


def make_layout(
    lengths: np.ndarray, shape: Shape, grid: ProcessGrid | None, ranks: int, method: str, paired: bool = False
) -> Layout:
    """`lengths` comes from `pencil_lengths`. If `paired`, each pencil stays with its mirror image."""
    nx, ny, nz = shape
    z, y = np.nonzero(lengths)
    length = lengths[z, y]
    planes, plane = np.unique(z, return_inverse=True)
    pencil_unit, plane_unit = z * ny + y, z
    if paired:
        mirror_z, mirror_y = (2 * (nz // 2) - z) % nz, (2 * (ny // 2) - y) % ny
        pencil_unit, plane_unit = np.minimum(pencil_unit, mirror_z * ny + mirror_y), np.minimum(z, mirror_z)

    if grid is None:
        # All ranks are alike, so MULTIFIT has nothing to add.
        method = {"auto": "round_robin", "multifit": "kk"}.get(method, method)
        owner = _share_units(method, pencil_unit, length, [1] * ranks)
        middle = (np.arange(len(planes) * nx) % ranks).reshape(nx, -1).T
    else:
        heights = [len(members) for members in grid.columns]
        column = _share_units(method, plane_unit, length, heights)
        owner = np.empty(len(length), np.int64)
        for index, members in enumerate(grid.columns):
            own = column == index
            within = "round_robin" if method == "round_robin" else "kk"
            owner[own] = np.array(members)[
                _share_units(within, pencil_unit[own], length[own], [1] * len(members))
            ]
        column_of_plane = np.empty(len(planes), np.int64)
        column_of_plane[plane] = column
        regular = np.array([members[: len(grid.rows)] for members in grid.columns])
        middle = regular[column_of_plane][:, _row_of_x(grid, nx)]
    return Layout(ranks, grid, planes, plane, y, length, owner, middle, last_owners(grid, ranks, shape))


def _share_units(method: str, unit: np.ndarray, weight: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    """The bin of each pencil, when pencils of one unit must stay together."""
    _, member_of = np.unique(unit, return_inverse=True)
    return balance.share(method, np.bincount(member_of, weight).astype(np.int64), speeds)[member_of]


def _row_of_x(grid: ProcessGrid, nx: int) -> np.ndarray:
    """Rows that a spare rank joins take more, since the last pass is the largest."""
    ends = np.cumsum([len(members) for members in grid.rows])
    return np.searchsorted(2 * nx * ends, (2 * np.arange(nx) + 1) * ends[-1])
