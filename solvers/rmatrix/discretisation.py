"""Converged numerical settings, derived from the atom and the pulses. They never depend on the layout."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.common.yamlfile import Document
from solvers.rmatrix.case import MAX_ARNOLDI_ORDER, Case, Pulse
from solvers.rmatrix.stencil import BAND_TOP, EDGE_POINTS

SPLINE_ORDER = 8

_GRID_PHASE = 0.4  # radians of the fastest wave that matters, from one grid point to the next
_MAX_GRID_PHASE = 3.0  # two points a wavelength
_KNOT_PHASE = 1.5  # the same, from one knot to the next
_STEP_PHASE = 0.25  # radians of the fastest driven oscillation in one time step
_MIN_DEFAULT_POINTS = 16 * EDGE_POINTS
_MAX_POINTS = 1 << 26
_MAX_DEFAULT_SPLINES = 2000


@dataclass(frozen=True)
class Discretisation:
    binding_energy: float  # an estimate, which sets the scales
    speed: float  # of the fastest electrons that matter
    knots: np.ndarray  # from 0 to the boundary
    spacing: float
    points: int
    absorber_width: float  # 0 without an absorber
    duration: float
    longest_step: float

    @property
    def boundary(self) -> float:
        return float(self.knots[-1])

    @property
    def splines(self) -> int:
        return len(self.knots) + SPLINE_ORDER - 2

    @property
    def radius(self) -> float:
        return self.boundary + self.points * self.spacing

    @property
    def grid_energy(self) -> float:
        """The largest kinetic energy that the grid holds."""
        return BAND_TOP / (2 * self.spacing**2)

    def radii(self, points: range) -> np.ndarray:
        return self.boundary + self.spacing * np.arange(points.start + 1, points.stop + 1)

    def absorption_rate(self, r: np.ndarray) -> np.ndarray:
        """Rises gently enough not to reflect slow waves; a fast one returns with e⁻¹² of its amplitude."""
        depth = np.clip(1 - (self.radius - r) / self.absorber_width, 0, 1)
        return 30 * self.speed / self.absorber_width * depth**4


def discretise(case: Case, document: Document) -> Discretisation:
    given, pulses = case.numerics, case.pulses
    binding = _binding_energy(case, document)
    decay = math.sqrt(2 * binding)
    speed = max(_speed(pulse, binding) for pulse in pulses)
    duration = max(pulse.duration for pulse in pulses)
    # The initial orbital falls as r^(charge/decay) exp(−decay · r), to about 1e-6 here.
    boundary = given.boundary or (14 + 3 * case.charge / decay) / decay
    spacing = given.grid_spacing or _GRID_PHASE / max(speed, 1.25 * decay)
    if spacing * max(speed, decay) > _MAX_GRID_PHASE:
        raise document.error(
            ("numerics", "grid_spacing"),
            f"cannot hold the electrons that this pulse frees; make it below {1 / max(speed, decay):.2g}, "
            "or remove it",
        )

    quiver = max(pulse.amplitude / pulse.photon_energy**2 for pulse in pulses)
    width = (given.absorber_width or 100 / decay) if case.absorber else 0.0
    # The envelope frees few electrons in the first quarter of the pulse.
    reach = 0.75 * speed * duration + 20 / decay
    if case.absorber:
        reach = min(reach, 3 * quiver + 80 / decay) + width
    if given.radius:
        reach = given.radius - boundary
        if reach < (least := EDGE_POINTS * spacing + width):
            needs = "the boundary, the absorber and a sector" if width else "the boundary and a sector"
            raise document.error(
                ("numerics", "radius"), f"must be above {boundary + least:.4g} to hold {needs}"
            )
    points = max(8 * math.ceil(reach / spacing / 8), 0 if given.radius else _MIN_DEFAULT_POINTS)
    if points > _MAX_POINTS:
        raise document.error(
            _culprit(case, "grid_spacing" if given.radius is None else "radius"),
            f"the grid would have {points:,} points; check the pulse's units (hartree and W/cm²), "
            "or set 'absorber: true' or a smaller radius",
        )
    knots = _knots(case, document, boundary, max(speed, decay))
    step = _longest_step(case, document, binding, speed)
    grid = Discretisation(binding, speed, knots, spacing, points, width, duration, step)
    if given.time_step:
        require_stable(case, document, grid.grid_energy)
    return grid


def require_stable(case: Case, document: Document, spectral_width: float) -> None:
    """Refuse a fixed step that no polynomial of the Arnoldi order can follow over the spectrum of H."""
    order = case.numerics.arnoldi_order or MAX_ARNOLDI_ORDER // 2
    # A step is two exponentials, each of which turns the ends of the spectrum by ± width · step / 4.
    limit = 4 * order / spectral_width
    if case.numerics.time_step and case.numerics.time_step > limit:
        raise document.error(
            ("numerics", "time_step"),
            f"is unstable: the energies span at least {spectral_width:.4g} hartree, which needs a step well "
            f"below {limit:.3g}; shorten it, or remove it to get a stable one",
        )


def _culprit(case: Case, setting: str) -> tuple[str, ...]:
    """Where to place a size out of all proportion: at the setting if it was given, else at the pulse."""
    return ("numerics", setting) if getattr(case.numerics, setting) else ("photon_energy",)


def _binding_energy(case: Case, document: Document) -> float:
    n, momentum = case.initial.n, case.initial.l
    energy = 0.5 * (case.charge / n) ** 2
    if case.screening:
        # Linear elements on a graded mesh: a percent is enough to set scales.
        r = 400 * np.linspace(0, 1, 402) ** 4
        stiffness, mass = 0.5 / np.diff(r), (r[2:] - r[:-2]) / 2
        r = r[1:-1]
        diagonal = (stiffness[:-1] + stiffness[1:]) / mass + momentum * (momentum + 1) / (2 * r**2)
        below = -stiffness[1:-1] / np.sqrt(mass[:-1] * mass[1:])
        matrix = np.diag(diagonal + case.potential(r)) + np.diag(below, -1)
        # Rounded, so that the grid does not hang on the last digits of one machine's LAPACK.
        energy = float(f"{-np.linalg.eigvalsh(matrix)[n - momentum - 1]:.2g}")
    if energy < 1e-3:
        raise document.error(
            ("charge",),
            f"the potential does not bind an electron with n = {n}, l = {momentum} by 0.001 hartree; "
            "raise the charge or the screening strength, or change 'initial'",
        )
    return energy


def _speed(pulse: Pulse, binding: float) -> float:
    """One photon more than ionisation needs, at the edge of the pulse's band, plus the field's own push."""
    omega = pulse.photon_energy
    excess = math.ceil(binding / omega) * omega - binding
    return math.sqrt(2 * (excess + omega * (1 + 2 / pulse.cycles))) + 1.5 * pulse.amplitude / omega


def _knots(case: Case, document: Document, boundary: float, speed: float) -> np.ndarray:
    """Evenly spaced in the phase of a fast electron, and closer where the potentials change quickly."""
    edges = boundary * np.linspace(0, 1, 4001) ** 2
    r = (edges[1:] + edges[:-1]) / 2
    density = np.sqrt(speed**2 + 2 * np.abs(case.potential(r)))
    density += sum(term.decay / (1 + term.decay * r) for term in case.screening)
    if case.ion.multipoles:
        density += 3 / (r + case.ion.radius)
    phase = np.concatenate([[0], np.cumsum(density * np.diff(edges))])
    splines = case.numerics.splines or max(16, math.ceil(phase[-1] / _KNOT_PHASE) + SPLINE_ORDER - 1)
    if splines > _MAX_DEFAULT_SPLINES:
        raise document.error(
            _culprit(case, "boundary"),
            f"the inner region would need {splines:,} B-splines; check the pulse's units (hartree and W/cm²) "
            "and the boundary",
        )
    return np.interp(np.linspace(0, phase[-1], splines - SPLINE_ORDER + 2), phase, edges)


def _longest_step(case: Case, document: Document, binding: float, speed: float) -> float:
    carrier = max(pulse.photon_energy * (1 + 1 / pulse.cycles) for pulse in case.pulses)
    if case.numerics.time_step:
        if case.numerics.time_step * carrier > 1:
            raise document.error(
                ("numerics", "time_step"),
                f"is too long to follow the field stably; make it well below {1 / carrier:.3g}, or remove it",
            )
        return case.numerics.time_step
    ion_energies = [state.energy for state in case.ion.states]
    acceleration = math.sqrt(speed * max(pulse.amplitude for pulse in case.pulses))
    return _STEP_PHASE / max(carrier, binding, max(ion_energies) - min(ion_energies), 2 * acceleration)
