"""The case file: an atom, its pulses, and any numerical settings that the user fixes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from solvers.common.yamlfile import Document, read_yaml

ATOMIC_INTENSITY = 3.50944758e16  # W/cm²
MAX_ARNOLDI_ORDER = 64

Positive = Annotated[float, Field(ge=1e-6, le=1e7)]
Moderate = Annotated[float, Field(ge=-1e3, le=1e3)]
Intensity = Annotated[float, Field(ge=0, le=1e24)]
Ellipticity = Annotated[float, Field(ge=-1, le=1)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Screening(_Section):
    """Adds strength · r^power · exp(−decay · r) to the charge that the electron sees."""

    strength: Moderate
    decay: Annotated[float, Field(ge=1e-2, le=1e3)]
    power: Annotated[int, Field(ge=0, le=4)] = 0


class IonState(_Section):
    energy: Moderate
    angular_momentum: Annotated[int, Field(ge=0, le=6)]
    parity: Literal["even", "odd"] | None = None

    @property
    def is_odd(self) -> bool:
        return self.parity == "odd" if self.parity else self.angular_momentum % 2 == 1


class Multipole(_Section):
    """The reduced matrix element ⟨a‖Q‖b⟩, in Edmonds's convention. States count from 1."""

    between: Annotated[list[int], Field(min_length=2, max_length=2)]
    moment: Moderate
    rank: Annotated[int, Field(ge=1, le=4)] = 1


class Ion(_Section):
    states: Annotated[list[IonState], Field(min_length=1, max_length=32)]
    multipoles: list[Multipole] = []
    radius: Annotated[float, Field(ge=0.05, le=100)] = 1.0


class Initial(_Section):
    n: Annotated[int, Field(ge=1, le=12)] = 1
    l: Annotated[int, Field(ge=0)] = 0  # noqa: E741
    total_l: Annotated[int, Field(ge=0)] | None = None
    m: int = 0


class Solution(_Section):
    """What differs from the case's own pulse."""

    photon_energy: Positive | None = None
    intensity: Intensity | None = None
    cycles: Positive | None = None
    ellipticity: Ellipticity | None = None
    phase: Moderate | None = None


class Numerics(_Section):
    boundary: Positive | None = None
    splines: Annotated[int, Field(ge=16, le=2000)] | None = None
    radius: Positive | None = None
    grid_spacing: Positive | None = None
    absorber_width: Positive | None = None
    time_step: Positive | None = None
    arnoldi_order: Annotated[int, Field(ge=6, le=MAX_ARNOLDI_ORDER)] | None = None


@dataclass(frozen=True)
class Pulse:
    """E(t) = E₀ sin²(πt/T) [cos(ωt + φ) e₁ + ε sin(ωt + φ) e₂] / √(1 + ε²), for 0 ≤ t ≤ T."""

    photon_energy: float
    intensity: float
    cycles: float
    ellipticity: float
    phase: float

    @property
    def amplitude(self) -> float:
        return math.sqrt(self.intensity / ATOMIC_INTENSITY)

    @property
    def duration(self) -> float:
        return 2 * math.pi * self.cycles / self.photon_energy

    def field(self, time: float) -> complex:
        """E·e₁ + i E·e₂."""
        if time >= self.duration:
            return 0j
        envelope = self.amplitude * math.sin(math.pi * time / self.duration) ** 2
        angle = self.photon_energy * time + self.phase
        direction = complex(math.cos(angle), self.ellipticity * math.sin(angle))
        return envelope * direction / math.hypot(1, self.ellipticity)


class Case(_Section):
    charge: Annotated[float, Field(ge=0, le=200)]
    photon_energy: Positive
    intensity: Intensity
    cycles: Positive
    ellipticity: Ellipticity = 0.0
    phase: Moderate = 0.0
    l_max: Annotated[int, Field(ge=0, le=400)]
    screening: list[Screening] = []
    ion: Ion = Ion(states=[IonState(energy=0.0, angular_momentum=0)])
    initial: Initial = Initial()
    solutions: Annotated[list[Solution], Field(min_length=1, max_length=256)] = [Solution()]
    absorber: bool = False
    numerics: Numerics = Numerics()

    @property
    def pulses(self) -> list[Pulse]:
        common = self.model_dump(include=set(Solution.model_fields))
        return [Pulse(**common | solution.model_dump(exclude_none=True)) for solution in self.solutions]

    @property
    def is_linear(self) -> bool:
        return all(pulse.ellipticity == 0 for pulse in self.pulses)

    @property
    def initial_total_l(self) -> int:
        if self.initial.total_l is not None:
            return self.initial.total_l
        return abs(self.ion.states[0].angular_momentum - self.initial.l)

    def potential(self, r: np.ndarray) -> np.ndarray:
        """The spherical part of the electron's potential energy."""
        screened = sum(term.strength * r**term.power * np.exp(-term.decay * r) for term in self.screening)
        return -(self.charge + screened) / r

    def multipole_shape(self, rank: int, r: np.ndarray) -> np.ndarray:
        """1/r^(rank+1), softened inside the ion."""
        return r**rank / (r**2 + self.ion.radius**2) ** (rank + 0.5)


def read_case(path: Path) -> tuple[Case, Document]:
    """The case, and the document that places later complaints about it."""
    document = read_yaml(path)
    case = document.validate(Case)
    _check_ion(case.ion, document)
    _check_initial(case, document)
    if case.numerics.absorber_width and not case.absorber:
        raise document.error(("numerics", "absorber_width"), "has no effect; add 'absorber: true'")
    return case, document


def _check_ion(ion: Ion, document: Document) -> None:
    for index, state in enumerate(ion.states):
        if state.energy < ion.states[0].energy:
            raise document.error(("ion", "states", index), "lies below the first state; put the lowest first")
    seen = set()
    for index, multipole in enumerate(ion.multipoles):
        place = ("ion", "multipoles", index)
        if not all(1 <= number <= len(ion.states) for number in multipole.between):
            raise document.error(place, f"'between' must name states from 1 to {len(ion.states)}")
        a, b = (ion.states[number - 1] for number in multipole.between)
        momenta = a.angular_momentum, b.angular_momentum
        allowed = range(abs(momenta[0] - momenta[1]), sum(momenta) + 1)
        if multipole.rank not in allowed or (a.is_odd + b.is_odd + multipole.rank) % 2:
            raise document.error(
                place,
                f"angular momentum and parity forbid a rank-{multipole.rank} moment between these states; "
                "change the rank or the states",
            )
        key = (frozenset(multipole.between), multipole.rank)
        if key in seen:
            raise document.error(place, "is already given (either order sets both); remove one")
        seen.add(key)


def _check_initial(case: Case, document: Document) -> None:
    initial, total = case.initial, case.initial_total_l
    if initial.l >= initial.n or initial.l > case.l_max:
        raise document.error(("initial", "l"), f"must be below n = {initial.n} and at most l_max")
    ion = case.ion.states[0].angular_momentum
    if not abs(ion - initial.l) <= total <= ion + initial.l:
        raise document.error(
            ("initial", "total_l"), f"must be from {abs(ion - initial.l)} to {ion + initial.l}"
        )
    if abs(initial.m) > total:
        raise document.error(("initial", "m"), f"must be from {-total} to {total}")
