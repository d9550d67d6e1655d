"""The population below the ionisation threshold, by projection on the bound states of all space.

Rydberg states reach far beyond the boundary, but they are smooth there. So each symmetry is diagonalised
in the inner orbitals plus a few wide B-splines sampled on the grid. The grid is continued outwards for this,
so that the states near threshold lie densely.
"""

import math

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, eigh, solve_triangular

from solvers.rmatrix import eigenbasis
from solvers.rmatrix.discretisation import SPLINE_ORDER
from solvers.rmatrix.model import Model
from solvers.rmatrix.stencil import CENTRAL, EDGE_POINTS

_REACH = 1000  # in decay lengths of the initial state
_KNOT_PHASE = 1.0  # radians of a threshold wave from one knot to the next


class BoundStates:
    def __init__(self, model: Model) -> None:
        self._model = model
        case, grid, closure = model.case, model.grid, model.orbitals.closure
        decay = math.sqrt(2 * grid.binding_energy)
        points = max(grid.points, math.ceil(_REACH / decay / grid.spacing))
        r = grid.radii(range(points))
        # A wave at threshold has the phase √(8 Z r). Knots stay some grid points apart, to be independent.
        roots = math.sqrt(grid.boundary), math.sqrt(r[-1] + grid.spacing)
        step = max(_KNOT_PHASE / math.sqrt(8 * max(case.charge, decay)), 3 * grid.spacing / roots[0])
        knots = np.linspace(*roots, max(2, int((roots[1] - roots[0]) / step))) ** 2
        samples = BSpline.design_matrix(r, np.pad(knots, SPLINE_ORDER - 1, mode="edge"), SPLINE_ORDER - 1)
        weights = np.pad(closure.root_weights, (0, points - EDGE_POINTS), constant_values=1)
        self._splines = (sparse.diags_array(weights) @ samples[:, :-1]).tocsr()
        self.width = self._splines.shape[1]
        factor = cholesky((self._splines.T @ self._splines).toarray())
        self._orthonormal = solve_triangular(factor, np.eye(self.width))

        offsets = range(1 - len(CENTRAL), len(CENTRAL))
        kinetic = sparse.diags_array(
            [CENTRAL[abs(each)] for each in offsets], offsets=offsets, shape=(points,) * 2
        )
        edge = self._splines[:EDGE_POINTS] @ self._orthonormal
        self._coupling = closure.coupling @ edge
        self._central = self._reduce(kinetic / (2 * grid.spacing**2) + sparse.diags_array(case.potential(r)))
        self._central += edge.T @ closure.correction @ edge
        self._centrifugal = self._reduce(sparse.diags_array(0.5 / r**2))
        self._multipoles = {
            rank: self._reduce(sparse.diags_array(case.multipole_shape(rank, r)))
            for rank in model.channels.ranks
        }

    def project(self, values: np.ndarray, points: range) -> np.ndarray:
        """One sector's share of the smooth amplitudes, from values[..., point]."""
        lines = values.reshape(-1, len(points)) @ self._splines[points.start : points.stop]
        return (lines @ self._orthonormal).reshape(*values.shape[:-1], self.width)

    def population(self, symmetry: int, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """By plane, from every channel's orbital and smooth amplitudes, both [channel, plane, function]."""
        model, own = self._model, self._model.channels.symmetries[symmetry]
        vectors = self._states(symmetry)
        counts = [model.orbitals.counts[momentum] for _, momentum in own.channels]
        total = np.zeros(model.planes)
        for channels in map(model.channels.of_block, own.blocks):
            inner = [inside[channel, :, :count] for channel, count in zip(channels, counts, strict=True)]
            total += ((np.hstack([*inner, *outside[channels]]) @ vectors) ** 2).sum(axis=1)
        return total

    def _reduce(self, operator: sparse.sparray) -> np.ndarray:
        return self._orthonormal.T @ (self._splines.T @ operator @ self._splines @ self._orthonormal)

    def _states(self, symmetry: int) -> np.ndarray:
        model, width = self._model, self.width
        channels, offsets = model.channels.symmetries[symmetry].channels, model.orbital_offsets(symmetry)
        outside, across = (
            np.zeros((len(channels) * width,) * 2),
            np.zeros((len(channels) * width, offsets[-1])),
        )
        for index, (ion, momentum) in enumerate(channels):
            own = slice(index * width, (index + 1) * width)
            outside[own, own] = self._central + momentum * (momentum + 1) * self._centrifugal
            outside[own, own] += model.case.ion.states[ion].energy * np.eye(width)
            surface = model.orbitals.surface[momentum]
            across[own, offsets[index] : offsets[index + 1]] = np.outer(self._coupling, surface)
        for rank, radial in self._multipoles.items():
            outside += np.kron(model.channels.electron_ion(symmetry, rank), radial)
        matrix = np.block([[eigenbasis.hamiltonian(model, symmetry), across.T], [across, outside]])
        return eigh(matrix, subset_by_value=(-np.inf, model.case.ion.states[0].energy))[1]
