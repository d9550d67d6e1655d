"""A case laid out on the ranks of a communicator, and advanced step by step."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
import psutil
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from kernels.rmatrix import LANES
from kernels.rmatrix.partition import Assignment, assign
from solvers.common.placement import open_arena
from solvers.common.together import on_first_rank
from solvers.common.yamlfile import Document
from solvers.rmatrix import eigenbasis
from solvers.rmatrix.case import Case
from solvers.rmatrix.inner import InnerRegion
from solvers.rmatrix.knobs import Settings
from solvers.rmatrix.layout import Demand, Layout, choose_layout
from solvers.rmatrix.model import Model, build_model
from solvers.rmatrix.outer import OuterRegion
from solvers.rmatrix.propagator import Propagator
from solvers.rmatrix.region import Region

MAX_ARNOLDI_TERM = 1e-7

# Rough nanoseconds for one complex number in one Arnoldi iteration. Only their ratios matter.
_DIPOLE_ELEMENT, _INNER_ROW, _ROW_AND_CHANNEL, _GRID_POINT, _POINT_AND_POTENTIAL = 0.15, 4.0, 0.4, 2.8, 1.2


@dataclass(frozen=True)
class Plan:
    model: Model
    layout: Layout
    assignment: Assignment
    initial_energy: float
    initial_amplitudes: np.ndarray  # [channel of the initial block, orbital]


def make_plan(case: Case, document: Document, settings: Settings, ranks: int) -> Plan:
    model = build_model(case, document)
    channels = model.channels
    rows, columns = (shape[channels.block_symmetry] for shape in model.block_shapes())
    row_costs = _DIPOLE_ELEMENT * columns + _INNER_ROW + _ROW_AND_CHANNEL * np.diff(channels.first_channel)
    further_potentials = (
        len(channels.ranks) + (1 in channels.ranks) + (channels.count > 2 * channels.block_count)
    )
    point_cost = _GRID_POINT + _POINT_AND_POTENTIAL * further_potentials
    demand = Demand(
        channels.count,
        model.grid.points,
        inner_work=float(rows @ row_costs) / settings.inner_threads,
        outer_work=channels.count * model.grid.points * point_cost / settings.outer_threads,
    )
    layout = choose_layout(demand, ranks, settings.inner_ranks, settings.pes_per_sector)
    assignment = assign(rows // LANES, row_costs, layout.inner_ranks, settings.balance)
    energy, vector = eigenbasis.initial_state(model)
    parts = np.split(vector, model.orbital_offsets(channels.block_symmetry[channels.initial_block])[1:-1])
    amplitudes = np.array([np.pad(part, (0, model.orbitals.counts.max() - len(part))) for part in parts])
    return Plan(model, layout, assignment, energy, amplitudes)


class Simulation:
    """Every method is collective. Use it as a context manager, which returns MPI's and BLAS's resources."""

    def __init__(self, case: Case, document: Document, settings: Settings, comm: MPI.Intracomm) -> None:
        self.comm, self.settings = comm, settings
        blas = ThreadpoolController().select(user_api="blas")
        # With one thread the bases come out the same, to the bit, whatever the knobs.
        with blas.limit(limits=1):
            self.plan = on_first_rank(comm, lambda: make_plan(case, document, settings, comm.size))
            self.model = self.plan.model
            self._require_memory()
            self.arena = open_arena(comm, settings.memory)
            self.inner, self.outer = self._build_regions()
        uses_blas = self.inner is not None and settings.matvec != "fused"
        self._blas_limit = blas.limit(limits=settings.inner_threads if uses_blas else 1)
        self.regions: list[Region] = [region for region in (self.inner, self.outer) if region]
        self.propagator = Propagator(self.model, self.regions, comm)
        if self.inner:
            self.inner.set_orbital_amplitudes(self._initial_amplitudes)
        self.dipoles = [self.propagator.dipoles()]  # at the start, and after each step

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *exception: object) -> None:
        self._blas_limit.restore_original_limits()
        for region in self.regions:
            region.close()

    @property
    def steps_done(self) -> int:
        return len(self.dipoles) - 1

    def step(self) -> None:
        model = self.model
        last_term = self.propagator.step(self.steps_done * model.time_step)
        if not last_term <= MAX_ARNOLDI_TERM:
            raise model.document.error(
                ("numerics", "time_step"),
                f"step {self.steps_done + 1} is unstable: the last of {model.order} Arnoldi terms is "
                f"{last_term:.1e}; shorten the step or raise arnoldi_order, or remove either",
            )
        if self.outer:
            started = perf_counter()
            self.outer.absorb()
            self.propagator.busy["outer"] += perf_counter() - started
        self.dipoles.append(self.propagator.dipoles())

    def face_forwards(self) -> None:
        """Turn the frame back to the laboratory's."""
        self.propagator.turn_to(np.zeros_like(self.propagator.angles))

    def _initial_amplitudes(self, block: int) -> np.ndarray:
        channels, initial = self.model.channels, self.plan.initial_amplitudes
        amplitudes = np.zeros((len(channels.of_block(block)), self.model.planes, initial.shape[1]))
        if block == channels.initial_block:
            amplitudes[:, ::2] = initial[:, None]
        return amplitudes

    def _build_regions(self) -> tuple[InnerRegion | None, OuterRegion | None]:
        comm, settings, layout = self.comm, self.settings, self.plan.layout
        shared = self.model, layout, self.plan.assignment
        inner = outer = None
        own = comm.Split(int(comm.rank < layout.inner_ranks))
        if comm.rank < layout.inner_ranks:
            inner = InnerRegion(*shared, (comm, own), settings.matvec, settings.inner_threads, self.arena)
        own.Free()
        if comm.rank >= layout.first_outer:
            at_boundary = inner.at_boundary if inner else None
            outer = OuterRegion(
                *shared, comm, settings.exchange, settings.outer_threads, self.arena, at_boundary
            )
        return inner, outer

    def _require_memory(self) -> None:
        """Refuse a run whose Krylov vectors and dipole matrices alone overfill a node."""
        layout, assignment, rank = self.plan.layout, self.plan.assignment, self.comm.rank
        own = assignment.rank == rank
        rows, symmetries = (
            LANES * assignment.units[own],
            self.model.channels.block_symmetry[assignment.block[own]],
        )
        columns = self.model.block_shapes()[1]
        elements = sum(count * columns[each] for each, count in set(zip(symmetries, rows, strict=True)))
        numbers = rows.sum()
        if rank >= layout.first_outer:
            sector, pe = layout.place(rank)
            numbers += np.diff(layout.sector_edges)[sector] * np.diff(layout.channel_edges)[pe]
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        needed = node.allreduce(
            8 * (int(numbers) * self.model.planes * (self.model.order + 1) + int(elements))
        )
        node.Free()
        total = psutil.virtual_memory().total
        share, needed, total = self.comm.allreduce((needed / total, needed, total), op=max)
        if share > 1:
            raise self.model.document.error(
                (),
                f"needs {needed / 2**30:.1f} GiB on a node that has {total / 2**30:.1f}; use more nodes, "
                "or lower l_max, numerics.radius or numerics.arnoldi_order",
            )
