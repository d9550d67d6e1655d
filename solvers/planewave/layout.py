"""Where the work goes: k-point groups × a process grid in each × threads, and the memory that it uses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from kernels.fft import Options
from kernels.fft.exchange import node_map
from kernels.fft.transform import Transform
from solvers.common.placement import open_arena
from solvers.planewave.inputs.geometry import Shape
from solvers.planewave.parallel import Team


class Layout:
    def __init__(self, communicator: MPI.Intracomm, grid: Shape, knobs: Mapping[str, Any]) -> None:
        self.grid, self.knobs = grid, knobs
        self.world = Team(communicator, knobs["reduce"])
        self.groups = knobs["kpoint_groups"]
        # Neighbouring ranks form a group, so that its transposes stay within as few nodes as possible.
        self.group_index = self.world.rank * self.groups // self.world.size
        self.group = self.world.split(self.group_index)
        self.across = self.world.split(self.group.rank)
        self.arena = open_arena(communicator, knobs["memory"])
        # All groups lay out their grids as the first does, so that their densities can be added.
        nodes = communicator.bcast(node_map(self.group.communicator))
        self._options = replace(Options.from_knobs(knobs), nodes=nodes)
        self._scratch: dict[str, np.ndarray] = {}

    def transform(self, miller: np.ndarray, is_real: bool) -> Transform:
        return Transform(self.group.communicator, self.grid, miller, self._options, gamma=is_real)

    def scratch(self, name: str, size: int, bulk: bool) -> np.ndarray:
        if name not in self._scratch or len(self._scratch[name]) < size:
            self._scratch[name] = self.arena.zeros(size, bulk=bulk)
        return self._scratch[name][:size]
