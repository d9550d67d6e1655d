"""Real functions of position, such as densities and potentials: f(r) = Σ f_G exp(iG·r).

They are kept as coefficients on half of the sphere |G| ≤ 2 G_max, which holds any product of two bands.
Each k-point group has its own copy, spread over its ranks.
"""

import math
from collections.abc import Callable

import numpy as np

from solvers.planewave.basis import Basis
from solvers.planewave.crystal import Crystal, points_in_sphere
from solvers.planewave.gaussians import phases
from solvers.planewave.inputs.gth import Pseudopotential
from solvers.planewave.layout import Layout

FormFactor = Callable[[Pseudopotential, np.ndarray], np.ndarray]  # an atom's transform, from G²


class Fields:
    def __init__(self, layout: Layout, crystal: Crystal, radius: float) -> None:
        miller = points_in_sphere(crystal.reciprocal, radius, half=True)
        miller = miller[(2 * np.abs(miller) < layout.grid).all(axis=1)]
        self.basis = Basis(layout, crystal, miller, np.zeros(3))
        self._crystal, self._point_volume = crystal, crystal.volume / math.prod(layout.grid)
        self.g2 = 2 * self.basis.kinetic
        self.coulomb = np.divide(4 * math.pi, self.g2, out=np.zeros_like(self.g2), where=self.g2 > 0)

    def to_points(self, coefficients: np.ndarray) -> np.ndarray:
        """One field a row, at this rank's grid points."""
        return self.basis.transform.to_real(coefficients)

    def from_points(self, values: np.ndarray) -> np.ndarray:
        return self.basis.transform.from_real(values)

    def integral(self, first: np.ndarray, second: np.ndarray) -> float:
        """∫ of the product of two fields."""
        return self._crystal.volume * self.basis.team.total(
            np.vdot(first, self.basis.multiplicity * second).real
        )

    def integral_of_sum(self, total: float) -> float:
        """∫ of a function, from the sum of its values at this rank's points."""
        return self._point_volume * self.basis.team.total(total)

    def superpose(self, *forms: FormFactor) -> list[np.ndarray]:
        """For each form, the field of one such function on every atom."""
        fields = [np.zeros(self.basis.size, complex) for _ in forms]
        for potential, atoms in self._crystal.species.items():
            structure = sum(phases(self.basis.miller, self._crystal.positions[atoms]))
            for field, form in zip(fields, forms, strict=True):
                field += structure * (form(potential, self.g2) / self._crystal.volume)
        return fields

    def partial_forces(self, *pairs: tuple[FormFactor, np.ndarray]) -> np.ndarray:
        """This rank's share of −d/dτ Σ ∫ field × superpose(form)."""
        forces = np.zeros((len(self._crystal.positions), 3))
        for potential, atoms in self._crystal.species.items():
            weights = self.basis.multiplicity * sum(form(potential, self.g2) * f.conj() for form, f in pairs)
            for atom, phase in zip(
                atoms, phases(self.basis.miller, self._crystal.positions[atoms]), strict=True
            ):
                phase *= weights
                forces[atom] = -np.ascontiguousarray(phase.imag) @ self.basis.vectors
        return forces
