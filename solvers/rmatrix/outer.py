"""One rank's share of the outer region, r > b: some channels c on one sector of the grid.

i ∂f_c/∂t = [−½ ∂²/∂r² + l(l+1)/2r² + V(r) + E_ion] f_c + Σ W_cc′(r, t) f_c′
"""

import numpy as np
from mpi4py import MPI

from kernels.memory.arena import Arena
from kernels.rmatrix import LANES, grid, lone
from kernels.rmatrix.partition import Assignment
from kernels.rmatrix.threads import shared
from kernels.timing import timer
from solvers.rmatrix.couplings import Couplings, couplings_of
from solvers.rmatrix.layout import Layout
from solvers.rmatrix.messages import Exchange, Packer, Tag, across_boundary, divide
from solvers.rmatrix.model import Model
from solvers.rmatrix.region import Region, overlap, probe_wave
from solvers.rmatrix.stencil import CENTRAL


class OuterRegion(Region):
    name = "outer"

    def __init__(
        self,
        model: Model,
        layout: Layout,
        assignment: Assignment,
        world: MPI.Comm,
        exchange: str,
        threads: int,
        arena: Arena,
        at_boundary: np.ndarray | None,
    ) -> None:
        """`at_boundary` is that of the inner region, if this rank holds it too."""
        self._layout = layout
        self.sector, self._pe = layout.place(world.rank)
        self.points = range(*layout.sector_edges[self.sector : self.sector + 2])
        self.channels = range(*layout.channel_edges[self._pe : self._pe + 2])
        own = np.array(self.channels, int)
        # The gap before a line holds its left halo and the right halo of the line before.
        stride = len(self.points) + LANES
        span = model.planes * stride
        starts = LANES + span * np.arange(len(own))
        m = model.channels.block_m[model.channels.block[own]]
        segments = np.column_stack(
            [starts, np.full_like(own, stride), np.full_like(own, len(self.points)), m]
        )

        couplings = couplings_of(model.channels, self.channels)
        remote = np.setdiff1d(couplings.sources, own)
        super().__init__(model, segments, span * len(own) + LANES, span * len(remote), threads, arena)
        self.values = self._lines(self.state)  # [channel, plane, point]
        offsets = np.where(
            np.isin(couplings.sources, remote),
            (model.order + 1) * self.size + span * np.searchsorted(remote, couplings.sources),
            span * (couplings.sources - self.channels.start),
        )
        links = np.column_stack([couplings.shapes, LANES + offsets])
        self._tables = (segments, *self._local_terms(arena), links, couplings.weights, couplings.extra)
        self._apply = shared(grid.apply, len(own), threads)
        self._plan_neighbours(couplings, remote, span, world, exchange, arena)
        self._plan_boundary(assignment, world, at_boundary)

        self.absorbed = np.zeros(model.planes // 2)
        rate = np.zeros(0)
        if model.grid.absorber_width:
            rate = np.trim_zeros(model.grid.absorption_rate(model.grid.radii(self.points)), "f")
        self._mask = np.exp(-rate * model.time_step)
        self._loss = -np.expm1(-2 * rate * model.time_step)

    def tables(self) -> lone.Outer | None:
        if self.threads > 1:
            return None
        closure = self.model.orbitals.closure
        hamiltonian = *self._tables, self.parts
        return lone.Outer(hamiltonian, closure.correction, closure.coupling, self._entries, self._by_channel)

    def offer(self, j: int) -> None:
        self._packer.pack(self.work, j * self.size)
        self.neighbours.start()
        if self.sector == 0:
            coupling = self.model.orbitals.closure.coupling
            grid.derivatives(
                self.work, j * self.size, self.segments, coupling, self._entries, self._derivatives
            )
            self.boundary.start()

    def apply(self, j: int, fields: np.ndarray) -> None:
        self.neighbours.wait()
        self._halos.unpack(self.work, j * self.size)
        with timer.section("outer stencil", level=2):
            self._apply(self.work, self.size, j, fields, *self._tables, self.parts)

    def finish(self, j: int, fields: np.ndarray) -> None:
        if self.sector == 0:
            closure = self.model.orbitals.closure
            tables = self.segments, closure.correction, closure.coupling, self._entries, self._by_channel
            grid.match(self.work, self.size, j, *tables, self._inner_values, self.parts)

    def absorb(self) -> None:
        """Damp the end of the grid for one step, and count what is lost."""
        if len(self._mask):
            tail = self.values[..., -len(self._mask) :]
            self.absorbed += (np.einsum("cpi,cpi->pi", tail, tail) @ self._loss).reshape(-1, 2).sum(axis=1)
            tail *= self._mask

    def fill_with_probe(self) -> None:
        wave = probe_wave(np.array(self.channels), self.model.planes, np.array(self.points))
        self.values[:] = wave / np.sqrt(self.model.channels.count * self.model.grid.points)

    def overlap_with(self, other: np.ndarray) -> complex:
        return overlap(self._lines(other), self.values)

    def _lines(self, vector: np.ndarray) -> np.ndarray:
        return vector[:-LANES].reshape(-1, self.model.planes, len(self.points) + LANES)[..., LANES:]

    def _local_terms(self, arena: Arena) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kernel's diagonal, stencil and shapes."""
        case, channels, r = self.model.case, self.model.channels, self.model.grid.radii(self.points)
        own = slice(self.channels.start, self.channels.stop)
        thresholds = np.array([state.energy for state in case.ion.states])[channels.ion_state[own]]
        diagonal = np.column_stack([thresholds, channels.electron_l[own] * (channels.electron_l[own] + 1)])
        shapes = arena.zeros((grid.FIRST_MULTIPOLE + len(channels.ranks), len(r)), np.float64)
        shapes[grid.RADIUS], shapes[grid.CONSTANT] = r, 1
        shapes[grid.POTENTIAL], shapes[grid.CENTRIFUGAL] = case.potential(r), 0.5 / r**2
        for index, rank in enumerate(channels.ranks):
            shapes[grid.FIRST_MULTIPOLE + index] = case.multipole_shape(rank, r)
        return diagonal, CENTRAL / (2 * self.model.grid.spacing**2), shapes

    def _plan_neighbours(
        self,
        couplings: Couplings,
        remote: np.ndarray,
        span: int,
        world: MPI.Comm,
        exchange: str,
        arena: Arena,
    ) -> None:
        """Halos go to the same channels in the next sectors; coupled channels go round this sector."""
        layout, length = self._layout, len(self.points)

        def runs(starts: np.ndarray, length: int) -> np.ndarray:
            return np.column_stack([starts, np.full_like(starts, length)])

        lines = LANES + (length + LANES) * np.arange(len(self.channels) * self.model.planes)
        sent, halos, counts = {}, {}, {}
        for sector, edge, halo in (
            (self.sector - 1, 0, -grid.HALO),
            (self.sector + 1, length - grid.HALO, length),
        ):
            if 0 <= sector < layout.sectors and self.channels:
                rank = layout.outer_rank(sector, self._pe)
                sent[rank], halos[rank] = runs(lines + edge, grid.HALO), runs(lines + halo, grid.HALO)
        owners = layout.pe_of(couplings.sources)
        for pe, count in zip(*np.unique(layout.pe_of(remote), return_counts=True), strict=True):
            # Coupling is mutual, so a rank needs just those of our channels that need one of its own.
            needed = np.unique(couplings.targets[(owners == pe).any(axis=1)]) - self.channels.start
            rank = layout.outer_rank(self.sector, int(pe))
            sent[rank], counts[rank] = runs(span * needed, span), span * count
        self._packer, self._halos = Packer(sent, arena), Packer(halos, arena)
        incoming = self._halos.buffers | divide(self.received, counts)
        self.neighbours = Exchange(
            "outer exchange", world, self._packer.buffers, incoming, blocking=exchange == "sendrecv"
        )

    def _plan_boundary(self, assignment: Assignment, world: MPI.Comm, at_boundary: np.ndarray | None) -> None:
        """In the first sector, each channel meets every inner rank that holds a piece of its block."""
        blocks = self.model.channels.block
        pairs = sorted(
            (assignment.rank[piece], index)
            for index, channel in enumerate(self.channels if self.sector == 0 else ())
            for piece in assignment.pieces_of(blocks[channel])
        )
        owners, self._entries = np.array(pairs, int).reshape(-1, 2).T.copy()
        self._by_channel = np.argsort(self._entries, kind="stable")
        if at_boundary is None:
            at_boundary = np.zeros((2, len(pairs), self.model.planes))
        self._inner_values, self._derivatives = at_boundary[:, : len(pairs)]
        tags = Tag.TO_INNER, Tag.TO_OUTER
        self.boundary = across_boundary(world, owners, self._derivatives, self._inner_values, tags)
