"""Symmetries, blocks and channels, and the angular parts of the three potentials that couple them.

A channel is an ion state and an electron of angular momentum l, coupled to a total L and M. A block holds
the channels of one L, M and parity. Blocks that differ only in M share a symmetry, and with it every
matrix (Wigner–Eckart). The field lies along z if it is linear. Otherwise it lies along x, because the
propagator turns the frame with it, so every matrix element is real.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from solvers.rmatrix.angular import reduced_harmonic, sign, six_j, three_j
from solvers.rmatrix.case import Case


@dataclass(frozen=True)
class Symmetry:
    total_l: int
    is_odd: bool
    channels: tuple[tuple[int, int], ...]  # (ion state, l)
    projections: range  # the M of its blocks
    first_block: int

    @property
    def blocks(self) -> range:
        return range(self.first_block, self.first_block + len(self.projections))


class Channels:
    """Every block that the pulse can reach from the initial state. Channels are numbered block by block."""

    def __init__(self, case: Case) -> None:
        self._is_linear = case.is_linear
        self._ion_l = [state.angular_momentum for state in case.ion.states]
        self._moments = _moments(case)
        self.ranks = sorted({rank for rank, _, _ in self._moments})
        initial = (case.initial_total_l, case.ion.states[0].is_odd != (case.initial.l % 2 == 1))
        self.symmetries = _symmetries(case, *initial)
        self._index = {(each.total_l, each.is_odd): index for index, each in enumerate(self.symmetries)}
        self._dipoles: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

        counts = [len(each.projections) for each in self.symmetries]
        self.block_symmetry = np.repeat(np.arange(len(counts)), counts)
        self.block_m = np.concatenate([np.array(each.projections) for each in self.symmetries])
        widths = np.repeat([len(each.channels) for each in self.symmetries], counts)
        self.first_channel = np.concatenate([[0], np.cumsum(widths)])
        self.block_count, self.count = len(widths), int(widths.sum())
        self.block = np.repeat(np.arange(self.block_count), widths)
        labels = [np.tile(each.channels, (len(each.projections), 1)) for each in self.symmetries]
        self.ion_state, self.electron_l = np.concatenate(labels).T
        home = self.symmetries[self._index[initial]]
        self.initial_block = home.blocks[home.projections.index(case.initial.m)]

    def of_block(self, block: int) -> range:
        return range(self.first_channel[block], self.first_channel[block + 1])

    def partners(self, symmetry: int) -> list[int]:
        """The symmetries to which the field couples this one."""
        own = self.symmetries[symmetry]
        keys = [(own.total_l + change, not own.is_odd) for change in (-1, 0, 1)]
        return [self._index[key] for key in keys if key in self._index]

    def coupled_blocks(self, block: int) -> list[tuple[int, float]]:
        """The blocks that the field couples to this one, each with the factor on its reduced dipole."""
        symmetry, m = int(self.block_symmetry[block]), int(self.block_m[block])
        total_l = self.symmetries[symmetry].total_l
        components = {0: 1.0} if self._is_linear else {-1: sqrt(0.5), 1: -sqrt(0.5)}
        coupled = []
        for partner in (self.symmetries[index] for index in self.partners(symmetry)):
            for q, weight in components.items():
                factor = weight * sign(total_l - m) * three_j(total_l, 1, partner.total_l, -m, q, m - q)
                if factor:
                    coupled.append((partner.blocks[partner.projections.index(m - q)], factor))
        return coupled

    def dipoles(self, target: int, source: int) -> tuple[np.ndarray, np.ndarray]:
        """Reduced laser–electron (times r) and laser–ion matrices between two symmetries' channels."""
        if (target, source) not in self._dipoles:
            self._dipoles[target, source] = self._reduce(self.symmetries[target], self.symmetries[source])
        return self._dipoles[target, source]

    def electron_ion(self, symmetry: int, rank: int) -> np.ndarray:
        """The matrix of Q·C between one symmetry's channels, which multiplies `Case.multipole_shape`."""
        own = self.symmetries[symmetry]
        matrix = np.zeros((len(own.channels),) * 2)
        for i, (a, la) in enumerate(own.channels):
            for j, (b, lb) in enumerate(own.channels):
                if moment := self._moments.get((rank, a, b)):
                    recoupling = six_j(own.total_l, la, self._ion_l[a], rank, self._ion_l[b], lb)
                    phase = sign(self._ion_l[b] + la + own.total_l)
                    matrix[i, j] = phase * recoupling * moment * reduced_harmonic(la, rank, lb)
        return matrix

    def moment_bound(self, rank: int) -> float:
        """No less than the norm of any component of the ion's multipole operator."""
        rows = [0.0] * len(self._ion_l)
        for (moment_rank, a, _), moment in self._moments.items():
            rows[a] += abs(moment) * (moment_rank == rank)
        return max(rows)

    def _reduce(self, target: Symmetry, source: Symmetry) -> tuple[np.ndarray, np.ndarray]:
        electron, ion = np.zeros((2, len(target.channels), len(source.channels)))
        left, right = target.total_l, source.total_l
        scale = sqrt((2 * left + 1) * (2 * right + 1))
        for i, (a, la) in enumerate(target.channels):
            core = self._ion_l[a]
            for j, (b, lb) in enumerate(source.channels):
                if a == b and abs(la - lb) == 1:
                    recoupling = sign(core + lb + left + 1) * six_j(la, left, core, right, lb, 1)
                    electron[i, j] = scale * recoupling * reduced_harmonic(la, 1, lb)
                if la == lb and (moment := self._moments.get((1, a, b))):
                    recoupling = sign(core + la + right + 1) * six_j(core, left, la, right, self._ion_l[b], 1)
                    ion[i, j] = scale * recoupling * moment
        return electron, ion


def _moments(case: Case) -> dict[tuple[int, int, int], float]:
    moments = {}
    for multipole in case.ion.multipoles:
        a, b = (number - 1 for number in multipole.between)
        change = case.ion.states[a].angular_momentum - case.ion.states[b].angular_momentum
        moments[multipole.rank, a, b] = multipole.moment
        moments[multipole.rank, b, a] = sign(change) * multipole.moment
    return moments


def _symmetries(case: Case, initial_l: int, initial_is_odd: bool) -> list[Symmetry]:
    states, m, is_linear = case.ion.states, case.initial.m, case.is_linear
    symmetries: list[Symmetry] = []
    first_block = 0
    for total in range(case.l_max + max(state.angular_momentum for state in states) + 1):
        for is_odd in (False, True):
            channels = tuple(
                (index, electron)
                for index, state in enumerate(states)
                for electron in range(abs(total - state.angular_momentum), total + state.angular_momentum + 1)
                if electron <= case.l_max and (state.is_odd + electron) % 2 == is_odd
            )
            flips = is_odd != initial_is_odd
            if is_linear:
                # With M = 0, reflection in a plane that holds z ties parity to L.
                reached = abs(m) <= total and (m != 0 or (total + initial_l + flips) % 2 == 0)
                projections = range(m, m + reached)
            else:
                # Reflection in the plane of the field ties parity to M.
                projections = range(-total + (total + m + flips) % 2, total + 1, 2)
            if channels and projections:
                symmetries.append(Symmetry(total, is_odd, channels, projections, first_block))
                first_block += len(projections)
    return symmetries
