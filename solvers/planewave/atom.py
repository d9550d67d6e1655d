"""The spherical pseudo-atom in LDA, whose density and orbitals start the SCF and define Hubbard U.

Orbitals are sums of Gaussians, so their Fourier transforms are exact.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from kernels.timing import timer
from solvers.planewave.basis import Basis
from solvers.planewave.gaussians import radial_transform, shell
from solvers.planewave.inputs.gth import Pseudopotential
from solvers.planewave.mixing import PulayMixer
from solvers.planewave.terms import functionals, local
from solvers.planewave.terms.nonlocal_potential import normalisation

_WIDTHS = np.geomspace(0.12, 4.5, 14)
_RADII = np.geomspace(1e-3, 25.0, 400)
_VOLUMES = _RADII**3 * math.log(_RADII[1] / _RADII[0])  # r² dr
# A soft wall binds empty shells, and shortens the tails as neighbours in a solid would.
_WALL = (_RADII / 7.0) ** 4


@dataclass(frozen=True, eq=False)
class Orbital:
    momentum: int
    electrons: int
    amplitudes: np.ndarray  # of r^l exp(−r²/2σ²) for each width σ

    def radial(self, r: np.ndarray) -> np.ndarray:
        return self.amplitudes @ _gaussians(self.momentum, r)

    def coefficients(self, basis: Basis, volume: float) -> np.ndarray:
        transforms = [radial_transform(self.momentum, 0, width, 2 * basis.kinetic) for width in _WIDTHS]
        return shell(self.momentum, self.amplitudes @ transforms, basis.vectors, volume)


@dataclass(frozen=True)
class PseudoAtom:
    orbitals: list[Orbital]
    density: np.ndarray  # on the radial grid

    def outermost(self, momentum: int) -> Orbital:
        return [orbital for orbital in self.orbitals if orbital.momentum == momentum and orbital.electrons][
            -1
        ]

    def density_transform(self, g2: np.ndarray) -> np.ndarray:
        step = 0.05
        table = np.arange(0, math.sqrt(g2.max(initial=0)) + 2 * step, step)
        values = np.sinc(np.outer(table, _RADII) / math.pi) @ (4 * math.pi * _VOLUMES * self.density)
        return np.interp(np.sqrt(g2), table, values)


@functools.cache
@timer.timed("atoms")
def solve_atom(potential: Pseudopotential) -> PseudoAtom:
    channels = [_Channel(potential, momentum) for momentum in range(max(3, len(potential.electrons)))]
    ionic = local.in_real_space(potential, _RADII) + _WALL
    mixer = PulayMixer(0.5, _VOLUMES, history=6)
    density = potential.charge * np.exp(-(_RADII**2) / 2) / (2 * math.pi) ** 1.5
    for _ in range(200):
        total = ionic + _hartree(density) + functionals.lda(np.maximum(density, 1e-20))[1]
        orbitals = [orbital for channel in channels for orbital in channel.orbitals(total)]
        output = sum(orbital.electrons * orbital.radial(_RADII) ** 2 for orbital in orbitals) / (4 * math.pi)
        if mixer.error(output - density) < 1e-14:
            break
        density = mixer.next_input(density, output - density)
    return PseudoAtom(orbitals, np.asarray(output))


class _Channel:
    """The radial equation of one angular momentum, in orthonormal combinations of the Gaussians."""

    def __init__(self, potential: Pseudopotential, momentum: int) -> None:
        self._momentum = momentum
        self._electrons = _shells(potential, momentum) + [0] * _needs_empty_shell(potential, momentum)

        exponents = 0.5 / _WIDTHS**2
        pair = exponents[:, None] + exponents
        overlap = 0.5 * math.gamma(momentum + 1.5) / pair ** (momentum + 1.5)
        kinetic = (2 * momentum + 3) * np.outer(exponents, exponents) / pair * overlap
        self._amplitudes = np.linalg.inv(np.linalg.cholesky(overlap))
        self._functions = self._amplitudes @ _gaussians(momentum, _RADII)
        self._fixed = self._amplitudes @ kinetic @ self._amplitudes.T
        for channel in potential.channels[momentum : momentum + 1]:
            if channel.coupling:
                projectors = [
                    normalisation(momentum, power, channel.radius)
                    * _RADII ** (momentum + 2 * power)
                    * np.exp(-0.5 * (_RADII / channel.radius) ** 2)
                    for power in range(len(channel.coupling))
                ]
                projections = (self._functions * _VOLUMES) @ np.transpose(projectors)
                self._fixed += projections @ channel.coupling @ projections.T

    def orbitals(self, potential: np.ndarray) -> list[Orbital]:
        hamiltonian = self._fixed + (self._functions * (_VOLUMES * potential)) @ self._functions.T
        lowest = np.linalg.eigh(hamiltonian)[1].T @ self._amplitudes
        return [
            Orbital(self._momentum, count, row) for count, row in zip(self._electrons, lowest, strict=False)
        ]


def _shells(potential: Pseudopotential, momentum: int) -> list[int]:
    full, rest = divmod(sum(potential.electrons[momentum : momentum + 1]), 4 * momentum + 2)
    return [4 * momentum + 2] * full + [rest] * (rest > 0)


def _needs_empty_shell(potential: Pseudopotential, momentum: int) -> bool:
    """Whether an empty shell lies low enough to take part in the bands: 3p in Mg, 4p in Fe, 3d in Ca."""
    if momentum >= len(potential.channels) or momentum == 0:
        return False
    if momentum == 1:
        return len(_shells(potential, 1)) < len(_shells(potential, 0))
    coupling = potential.channels[momentum].coupling
    return not _shells(potential, momentum) and bool(coupling) and coupling[0][0] < 0


def _gaussians(momentum: int, r: np.ndarray) -> np.ndarray:
    return r**momentum * np.exp(-0.5 * (r / _WIDTHS[:, None]) ** 2)


def _hartree(density: np.ndarray) -> np.ndarray:
    charges = 4 * math.pi * _VOLUMES * density
    outside = charges / _RADII
    return np.cumsum(charges) / _RADII + outside.sum() - np.cumsum(outside)
