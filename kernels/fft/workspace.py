"""What all transforms of one communicator, shape and set of options share."""

import functools
from typing import Any

import numpy as np
from mpi4py import MPI

from kernels import isa
from kernels.codegen.routine import ITEM
from kernels.fft import codelets, layout
from kernels.fft.codelet_engine import CodeletEngine
from kernels.fft.exchange import Group, node_map
from kernels.fft.layout import Shape
from kernels.fft.options import Options
from kernels.fft.passes import TILE_LINES, Engine, Kernel, Pass
from kernels.memory.arena import Arena
from kernels.team import team_of


class Workspace:
    def __init__(self, comm: Any, shape: Shape, options: Options) -> None:
        self.shape, self.options = shape, options
        self.rank, self.ranks = comm.rank, comm.size
        self.arena = _agreed_arena(comm, options)
        self.team = team_of(options.threads)
        real_nodes = node_map(comm)
        nodes = options.nodes or real_nodes
        if len(nodes) != comm.size:
            raise ValueError(f"the node map names {len(nodes)} ranks, but there are {comm.size}")
        self.grid = layout.make_grid(options, nodes, shape)
        # With one column, each rank has whole planes of x, and the last two passes run as one.
        self.has_planes = self.grid is not None and len(self.grid.columns) == 1
        everyone = [range(comm.size)]
        stages = [self.grid.columns, self.grid.rows] if self.grid else [everyone, everyone]
        self.groups = [
            Group(comm, groups, real_nodes, options.exchange, self.arena)
            for groups in stages[: 1 if self.has_planes else 2]
        ]

        self.engine: Engine
        self.engine_name = options.engine if all(map(codelets.can_transform, shape)) else "fftw"
        if self.engine_name == "codelets":
            self.engine = CodeletEngine(self.arena, self.team, options.isa)
        else:
            from kernels.fft.fftw_engine import FftwEngine  # slow to import

            self.engine = FftwEngine(self.arena, self.team, options.isa)
        self.tile_lines = shape[1] if self.has_planes else TILE_LINES
        self.points = self._points()
        self.points.flags.writeable = False
        self._kernels: dict[Pass, Kernel] = {}
        self._temporaries: dict[tuple[str, int], np.ndarray] = {}

    def kernel(self, work: Pass) -> Kernel:
        if work not in self._kernels:
            self._kernels[work] = self.engine.kernel(work)
        return self._kernels[work]

    def temporary(self, name: str, slot: int, rows: int, columns: int) -> np.ndarray:
        """An array that is kept for the next caller, and grows when it must."""
        if (name, slot) not in self._temporaries or len(self._temporaries[name, slot]) < rows * columns:
            self._temporaries[name, slot] = self.arena.zeros(rows * columns)
        return self._temporaries[name, slot][: rows * columns].reshape(rows, columns)

    def nbytes(self) -> int:
        """This rank's part of the shared windows, and its table of points. The arena counts the rest."""
        return self.points.nbytes + sum(ITEM * size for group in self.groups for _, size in group.windows)

    def _points(self) -> np.ndarray:
        """The flat index of each value of a real-space array, in the order that `passes` describes."""
        _, ny, nz = self.shape
        owned = layout.last_owners(self.grid, self.ranks, self.shape) == self.rank
        x, y = np.nonzero(owned) if self.has_planes else np.nonzero(owned.T)[::-1]
        along_x, along_y, along_z = map(self.engine.positions, self.shape)
        dtype = np.int32 if np.prod(self.shape) < 2**31 else np.int64
        starts, z = ((along_x[x] * ny + along_y[y]) * nz).astype(dtype), along_z.astype(dtype)[:, None]
        strip = self.engine.strip(self.tile_lines)
        points = np.empty(len(starts) * nz, dtype)
        for first in range(0, len(starts), self.tile_lines):
            tile = starts[first : first + self.tile_lines]
            whole = len(tile) - len(tile) % strip
            parts = [tile[:whole].reshape(-1, 1, strip) + z, tile[whole:] + z]
            points[first * nz : (first + len(tile)) * nz] = np.concatenate([part.ravel() for part in parts])
        return points


def workspace_for(comm: Any, shape: Shape, options: Options) -> Workspace:
    """Kept as an attribute of the communicator, and so released with it."""
    known = comm.Get_attr(_attribute_key())
    if known is None:
        comm.Set_attr(_attribute_key(), known := {})
    if (shape, options) not in known:
        known[shape, options] = Workspace(comm, shape, options)
    return known[shape, options]


@functools.cache
def _attribute_key() -> int:
    def release(comm: Any, key: int, known: dict[Any, Workspace]) -> None:
        for workspace in known.values():
            for group in workspace.groups:
                group.free()

    return MPI.Comm.Create_keyval(delete_fn=release)


def _agreed_arena(comm: Any, options: Options) -> Arena:
    """Nodes may differ, and what one of them lacks must stop all ranks alike."""
    arena, problem = None, None
    try:
        isa.require(options.isa)
        arena = Arena(options.memory)
    except ValueError as error:
        problem = str(error)
    problem = next(filter(None, comm.allgather(problem)), None)
    if problem or arena is None:
        raise ValueError(problem)
    return arena
