"""One rank's share of the inner region, r < b:  i dC/dt = ε C + E(t)·D C − ½ w f′(b).

The rank holds pieces: runs of rows of blocks. See `kernels.rmatrix.blocks` for the tables built here.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from kernels.memory.arena import Arena
from kernels.rmatrix import LANES, blocks, lone
from kernels.rmatrix.partition import Assignment
from kernels.rmatrix.threads import shared
from kernels.timing import timer
from solvers.rmatrix import eigenbasis
from solvers.rmatrix.layout import Layout
from solvers.rmatrix.messages import Exchange, Packer, Tag, across_boundary, divide
from solvers.rmatrix.model import Model
from solvers.rmatrix.products import Fused, Group, plan_product
from solvers.rmatrix.region import Region, overlap, probe_wave


class InnerRegion(Region):
    name = "inner"

    def __init__(
        self,
        model: Model,
        layout: Layout,
        assignment: Assignment,
        comms: tuple[MPI.Comm, MPI.Comm],
        matvec: str,
        threads: int,
        arena: Arena,
    ) -> None:
        """`comms` are those of all ranks and of the inner ones."""
        world, inner = comms
        self._assignment = assignment
        self._pieces = np.flatnonzero(assignment.rank == world.rank)
        self._blocks = assignment.block[self._pieces]
        self._symmetries = model.channels.block_symmetry[self._blocks]
        spans = model.planes * LANES * assignment.units
        lengths, size = LANES * assignment.units[self._pieces], int(spans[self._pieces].sum())
        starts = model.planes * (np.cumsum(lengths) - lengths)
        segments = np.column_stack([starts, lengths, lengths, model.channels.block_m[self._blocks]])

        coupled = [model.channels.coupled_blocks(block) for block in self._blocks]
        sent, wanted = self._traffic(coupled, world.rank)
        remote = [piece for pieces in wanted.values() for piece in pieces]
        super().__init__(model, segments, size, int(spans[remote].sum()), threads, arena)
        offsets = dict(zip(self._pieces, starts, strict=True))
        offsets |= zip(
            remote, (model.order + 1) * size + np.cumsum(spans[remote]) - spans[remote], strict=True
        )
        runs = {rank: np.array([(offsets[each], spans[each]) for each in own]) for rank, own in sent.items()}
        self._packer = Packer(runs, arena)
        incoming = divide(self.received, {rank: spans[pieces].sum() for rank, pieces in wanted.items()})
        self.neighbours = Exchange("inner exchange", world, self._packer.buffers, incoming)

        own = set(self._symmetries.tolist())
        states = eigenbasis.share_eigenstates(model, own.union(*map(model.channels.partners, own)), inner)
        self._states = {symmetry: states[symmetry] for symmetry in own}
        self._plan_gather(coupled, offsets)
        self._x = arena.zeros(model.planes * int(self._x_rows[:, 1].sum()), np.float64)
        self._y = arena.zeros(size, np.float64)
        self._multiply = plan_product(matvec, list(self._groups(states)), self._x, self._y, threads, arena)
        self._plan_boundary(layout, world, arena)
        self._project, self._gather, self._finish = (
            shared(kernel, len(segments), threads)
            for kernel in (blocks.project, blocks.gather, blocks.finish)
        )

    def tables(self) -> lone.Inner | None:
        if self.threads > 1 or not isinstance(self._multiply, Fused):
            return None
        gathering = self._x_rows, self._links, self._factors, self._x
        at_boundary = self._surfaces, self._constants, self._values, self._derivatives
        return lone.Inner(*at_boundary, gathering, self._multiply.arguments)

    def offer(self, j: int) -> None:
        self._packer.pack(self.work, j * self.size)
        self.neighbours.start()
        self._project(self.work, j * self.size, self.segments, self._surfaces, self._constants, self._values)
        self.boundary.start()

    def apply(self, j: int, fields: np.ndarray) -> None:
        self.neighbours.wait()
        with timer.section("inner product", level=2):
            planes = self.parts.shape[1]
            self._gather(self.work, self.size, j, planes, self._x_rows, self._links, self._factors, self._x)
            self._multiply()

    def finish(self, j: int, fields: np.ndarray) -> None:
        tables = self.segments, self._surfaces, self._constants
        self._finish(self.work, self.size, j, fields, *tables, self._y, self._derivatives, self.parts)

    def set_orbital_amplitudes(self, of_block: Callable[[int], np.ndarray]) -> None:
        """`of_block` gives amplitudes[channel, plane, orbital] for a block's channels."""
        self.state[:] = 0
        for block, lines, parts in self._in_orbitals():
            for amplitudes, vectors in zip(of_block(block), parts, strict=True):
                lines += amplitudes[:, : len(vectors)] @ vectors

    def add_orbital_amplitudes(self, amplitudes: np.ndarray) -> None:
        """Add this rank's share to amplitudes[channel, plane, orbital]."""
        for block, lines, parts in self._in_orbitals():
            for channel, vectors in zip(self.model.channels.of_block(block), parts, strict=True):
                amplitudes[channel, :, : len(vectors)] += lines @ vectors.T

    def fill_with_probe(self) -> None:
        model, orbitals = self.model, np.arange(self.model.orbitals.counts.max())
        scale = (model.channels.count * len(orbitals)) ** -0.5
        self.set_orbital_amplitudes(
            lambda block: scale * probe_wave(np.array(model.channels.of_block(block)), model.planes, orbitals)
        )

    def overlap_with(self, other: np.ndarray) -> complex:
        pieces = range(len(self._pieces))
        return sum((overlap(self._lines(other, each), self._lines(self.state, each)) for each in pieces), 0j)

    def _lines(self, vector: np.ndarray, index: int) -> np.ndarray:
        start, length = self.segments[index, :2]
        return vector[start : start + self.model.planes * length].reshape(-1, length)

    def _rows(self, index: int) -> slice:
        first = LANES * self._assignment.first[self._pieces[index]]
        return slice(first, first + self.segments[index, 2])

    def _in_orbitals(self) -> Iterator[tuple[int, np.ndarray, list[np.ndarray]]]:
        """Each piece's block, its state without padding, and its eigenvectors divided by channel."""
        for index, (block, symmetry) in enumerate(zip(self._blocks, self._symmetries, strict=True)):
            vectors = self._states[symmetry].vectors[:, self._rows(index)]
            parts = np.split(vectors, self.model.orbital_offsets(symmetry)[1:-1])
            yield block, self._lines(self.state, index)[:, : vectors.shape[1]], parts

    def _traffic(
        self, coupled: list[list[tuple[int, float]]], rank: int
    ) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The pieces sent to each neighbour, and those wanted from it. Coupling is mutual."""
        sent, wanted = defaultdict(set), defaultdict(set)
        for piece, others in zip(self._pieces, coupled, strict=True):
            for other in (each for block, _ in others for each in self._assignment.pieces_of(block)):
                if (owner := int(self._assignment.rank[other])) != rank:
                    sent[owner].add(int(piece))
                    wanted[owner].add(other)
        return {each: sorted(sent[each]) for each in sent}, {each: sorted(wanted[each]) for each in sent}

    def _plan_gather(self, coupled: list[list[tuple[int, float]]], offsets: dict[int, int]) -> None:
        channels, assignment = self.model.channels, self._assignment
        heights, widths = self.model.block_shapes()
        rows, factors, start = [], [], 0
        links: list[tuple[int, int, int]] = []
        for symmetry, others in zip(self._symmetries, coupled, strict=True):
            partners, first_link = channels.partners(symmetry), len(links)
            for block, factor in others:
                column = heights[partners[: partners.index(channels.block_symmetry[block])]].sum()
                for piece in assignment.pieces_of(block):
                    first, length = LANES * assignment.first[piece], LANES * assignment.units[piece]
                    links.append((offsets[piece], column + first, length))
                    factors.append(factor)
            rows.append((start, widths[symmetry], first_link, len(links)))
            start += self.model.planes * widths[symmetry]
        self._x_rows, self._links = np.array(rows, int).reshape(-1, 4), np.array(links, int).reshape(-1, 3)
        self._factors = np.array(factors, float)

    def _groups(self, states: dict[int, eigenbasis.Eigenstates]) -> Iterator[Group]:
        heights, widths = self.model.block_shapes()
        by_matrix = itertools.groupby(
            range(len(self._pieces)), lambda i: (self._symmetries[i], self._rows(i))
        )
        for (symmetry, rows), members in by_matrix:
            first, *others = members
            matrix, column = np.zeros((rows.stop - rows.start, widths[symmetry])), 0
            for partner in self.model.channels.partners(symmetry):
                part = eigenbasis.dipole(self.model, states, symmetry, partner, rows)
                matrix[: len(part), column : column + part.shape[1]] = part
                column += heights[partner]
            pairs = (1 + len(others)) * self.model.planes // 2
            yield Group(matrix, self._x_rows[first, 0], self.segments[first, 0], pairs)

    def _plan_boundary(self, layout: Layout, world: MPI.Comm, arena: Arena) -> None:
        constants, surfaces, filled = [np.zeros(0)], [], 0
        entries: list[int] = []
        known: dict[tuple[int, int, int], int] = {}
        for index, (block, symmetry) in enumerate(zip(self._blocks, self._symmetries, strict=True)):
            rows, states = self._rows(index), self._states[symmetry]
            if (key := (symmetry, rows.start, rows.stop)) not in known:
                table = np.vstack([states.energies[rows], states.surface[:, rows]])
                constants.append(np.pad(table, ((0, 0), (0, -table.shape[1] % LANES))).ravel())
                known[key], filled = filled, filled + len(constants[-1])
            surfaces.append((known[key], len(entries), len(states.surface)))
            entries += self.model.channels.of_block(block)
        self._constants = arena.copy(np.concatenate(constants))
        self._surfaces = np.array(surfaces, int).reshape(-1, 3)
        self.at_boundary = np.zeros((2, len(entries), self.model.planes))
        self._values, self._derivatives = self.at_boundary
        owners = layout.first_outer + layout.pe_of(np.array(entries, int))
        tags = Tag.TO_OUTER, Tag.TO_INNER
        self.boundary = across_boundary(world, owners, self._values, self._derivatives, tags)
