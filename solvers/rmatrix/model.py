"""The discretised problem, which every rank holds alike, and its time step and Arnoldi order."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import jv

from kernels.rmatrix import LANES
from solvers.common.yamlfile import Document
from solvers.rmatrix.case import MAX_ARNOLDI_ORDER, Case
from solvers.rmatrix.channels import Channels
from solvers.rmatrix.discretisation import Discretisation, discretise, require_stable
from solvers.rmatrix.orbitals import Orbitals
from solvers.rmatrix.stencil import EDGE_POINTS, central_matrix

_DEFAULT_MAX_ORDER = 36  # each order is one more copy of the wavefunction in memory
_CHEBYSHEV_TAIL = 1e-8
_FIELD_OVERSHOOT = 2 / math.sqrt(3)  # of the propagator's two effective fields, over the peak


@dataclass(frozen=True)
class Model:
    case: Case
    document: Document
    channels: Channels
    grid: Discretisation
    orbitals: Orbitals
    steps: int
    order: int

    @property
    def time_step(self) -> float:
        return self.grid.duration / self.steps

    @property
    def planes(self) -> int:
        return 2 * len(self.case.solutions)

    def orbital_offsets(self, symmetry: int) -> np.ndarray:
        """Where each channel's orbitals start in a block of this symmetry; last comes the block's size."""
        counts = [
            self.orbitals.counts[momentum] for _, momentum in self.channels.symmetries[symmetry].channels
        ]
        return np.cumsum([0, *counts])

    def block_shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each symmetry, the rows and the columns of its dipole matrix, padded to whole vectors."""
        symmetries = range(len(self.channels.symmetries))
        rows = np.array([LANES * math.ceil(self.orbital_offsets(each)[-1] / LANES) for each in symmetries])
        return rows, np.array([rows[self.channels.partners(each)].sum() for each in symmetries])


def build_model(case: Case, document: Document) -> Model:
    channels, grid = Channels(case), discretise(case, document)
    orbitals = Orbitals(case, grid)
    width = _spectral_width(case, channels, grid, orbitals)
    require_stable(case, document, width)

    # Arnoldi does as well as Chebyshev's series of the same degree, whose terms are Bessel functions.
    def suffices(order: int, step: float) -> bool:
        turn = width * step / 4
        return order - 1 > turn and jv(order - 1, turn) < _CHEBYSHEV_TAIL

    step = grid.longest_step
    while not case.numerics.time_step and not suffices(
        case.numerics.arnoldi_order or _DEFAULT_MAX_ORDER, step
    ):
        step *= 0.97
    steps = math.ceil(grid.duration / step * (1 - 1e-12))
    orders = (order for order in range(6, MAX_ARNOLDI_ORDER) if suffices(order, grid.duration / steps))
    order = case.numerics.arnoldi_order or next(orders, MAX_ARNOLDI_ORDER)
    return Model(case, document, channels, grid, orbitals, steps, order)


def _spectral_width(case: Case, channels: Channels, grid: Discretisation, orbitals: Orbitals) -> float:
    """A bound on the spread of H's eigenvalues at any time."""
    r = grid.radii(range(2 * EDGE_POINTS))
    kinetic = central_matrix(len(r)) / (2 * grid.spacing**2)
    kinetic[:EDGE_POINTS, :EDGE_POINTS] += orbitals.closure.correction
    coupling = np.pad(orbitals.closure.coupling, (0, EDGE_POINTS))
    lowest, highest = 0.0, grid.grid_energy + case.l_max * (case.l_max + 1) / (2 * grid.boundary**2)
    for momentum, (energies, surface) in enumerate(zip(orbitals.energies, orbitals.surface, strict=True)):
        outside = kinetic + np.diag(case.potential(r) + momentum * (momentum + 1) / (2 * r**2))
        across = np.outer(surface, coupling)
        spectrum = np.linalg.eigvalsh(np.block([[np.diag(energies), across], [across.T, outside]]))
        lowest, highest = min(lowest, spectrum[0]), max(highest, spectrum[-1])
    within = np.linspace(0, 2 * case.ion.radius, 100)
    multipoles = sum(
        channels.moment_bound(rank) * case.multipole_shape(rank, within).max() for rank in channels.ranks
    )
    field = _FIELD_OVERSHOOT * max(pulse.amplitude for pulse in case.pulses)
    laser = field * (grid.radius + channels.moment_bound(1))
    ion = float(np.ptp([state.energy for state in case.ion.states]))
    return highest - lowest + ion + 2 * (multipoles + laser)
