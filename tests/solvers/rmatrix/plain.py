"""The solver's own scheme in plain numpy and scipy.sparse: the yardstick for its speed.

It has the same matrices, frame, Arnoldi order and dipole measurement. The grid and the boundary are one
CSR matrix, formed once an exponential; the inner dipoles are dense products, one a pair of symmetries.
"""

import numpy as np
from scipy import sparse

from kernels.rmatrix.grid import CONSTANT
from solvers.rmatrix import eigenbasis
from solvers.rmatrix.couplings import couplings_of
from solvers.rmatrix.stencil import CENTRAL, EDGE_POINTS


class Plain:
    def __init__(self, model):
        self.model, channels = model, model.channels
        (self.pulse,) = model.case.pulses
        states = {each: eigenbasis.diagonalise(model, each) for each in range(len(channels.symmetries))}
        by_block = [states[each] for each in channels.block_symmetry]
        starts = np.cumsum([0] + [len(each.energies) for each in by_block])
        self.inner_size = starts[-1]

        self.dense = []
        for target, own in enumerate(channels.symmetries):
            for source in channels.partners(target):
                other = channels.symmetries[source]
                factors = [dict(channels.coupled_blocks(block)) for block in own.blocks]
                angular = np.array(
                    [[row.get(block, 0) for block in other.blocks] for row in factors], complex
                )
                radial = eigenbasis.dipole(model, states, target, source, slice(None)).T.astype(complex)
                spans = [slice(starts[each.blocks[0]], starts[each.blocks.stop]) for each in (own, other)]
                self.dense.append((*spans, angular, radial))

        free, driven = self._grid_matrices()
        edge = np.pad(model.orbitals.closure.coupling, (0, model.grid.points - EDGE_POINTS))
        across = sparse.kron(sparse.block_diag([each.surface for each in by_block]), edge[:, None], "csr")
        energies = sparse.diags_array(np.concatenate([each.energies for each in by_block]))
        self.free = sparse.block_array([[energies, across.T], [across, free]], format="csr", dtype=complex)
        self.driven = sparse.block_diag([0 * energies, driven], format="csr", dtype=complex)
        self.free.eliminate_zeros()
        self.driven.eliminate_zeros()
        outer_m = np.repeat(channels.block_m[channels.block], model.grid.points)
        self.m = np.concatenate([np.repeat(channels.block_m, np.diff(starts)), outer_m])

        self.psi, self.angle, self.steps_done = np.zeros(len(self.m), complex), 0.0, 0
        home = channels.initial_block
        self.psi[starts[home] : starts[home + 1]] = (
            eigenbasis.initial_state(model)[1] @ by_block[home].vectors
        )
        self.basis = np.zeros((model.order, len(self.m)), complex)

    def _grid_matrices(self):
        case, channels, grid = self.model.case, self.model.channels, self.model.grid
        r = grid.radii(range(grid.points))
        bands = np.concatenate([CENTRAL[:0:-1], CENTRAL]) / (2 * grid.spacing**2)
        radial = sparse.diags_array(list(bands), offsets=range(-4, 5), shape=(len(r), len(r)))
        correction = sparse.coo_array(self.model.orbitals.closure.correction)
        correction.resize(radial.shape)
        thresholds = np.array([state.energy for state in case.ion.states])[channels.ion_state, None]
        barriers = np.outer(channels.electron_l * (channels.electron_l + 1), 0.5 / r**2)
        free = sparse.kron(sparse.eye_array(channels.count), radial + correction, "csr")
        free += sparse.diags_array((thresholds + barriers + case.potential(r)).ravel())
        driven = 0 * free
        table = couplings_of(channels, range(channels.count))
        shapes = [r, r**0, None, None, *(case.multipole_shape(rank, r) for rank in channels.ranks)]
        for shape in np.unique(table.shapes):
            rows = table.shapes == shape
            places = np.repeat(table.targets[rows], table.sources.shape[1]), table.sources[rows].ravel()
            angular = sparse.coo_array((table.weights[rows].ravel(), places), (channels.count,) * 2)
            term = sparse.kron(angular, sparse.diags_array(shapes[shape]), "csr")
            free, driven = (free, driven + term) if shape <= CONSTANT else (free + term, driven)
        return free, driven

    def _apply(self, matrix, field, vector):
        result = matrix @ vector
        for target, source, angular, radial in self.dense:
            result[target] += field * (angular @ vector[source].reshape(-1, len(radial)) @ radial).ravel()
        return result

    def _turn_to(self, angle):
        phases = np.exp(1j * (angle - self.angle) * np.arange(self.m.min(), self.m.max() + 1))
        self.psi *= phases[self.m - self.m.min()]
        self.angle = angle

    def _exponentiate(self, field):
        if self.pulse.ellipticity:
            self._turn_to(np.angle(field))
        field = abs(field) if self.pulse.ellipticity else field.real
        matrix, basis = self.free + field * self.driven, self.basis
        projected, norm = np.zeros((len(basis),) * 2), np.linalg.norm(self.psi)
        basis[0] = self.psi / norm
        for j in range(len(basis)):
            result = self._apply(matrix, field, basis[j])
            projected[j, j] = np.vdot(basis[j], result).real
            if j + 1 < len(basis):
                result -= projected[j, j] * basis[j]
                if j:
                    result -= projected[j, j - 1] * basis[j - 1]
                projected[j + 1, j] = np.sqrt(np.vdot(result, result).real)
                np.multiply(result, 1 / projected[j + 1, j], out=basis[j + 1])
        values, vectors = np.linalg.eigh(projected)
        self.psi = norm * vectors @ (np.exp(-0.5j * self.model.time_step * values) * vectors[0]) @ basis

    def _dipole(self):
        return np.exp(1j * self.angle) * np.vdot(self.psi, self._apply(self.driven, 1, self.psi)).real

    def step(self):
        """Returns the dipole, as e1 + i e2."""
        times = (self.steps_done + 0.5 + np.array([-1, 1]) / np.sqrt(12)) * self.model.time_step
        early, late = map(self.pulse.field, times)
        for lean in (1, -1):
            self._exponentiate((early + late) / 2 + lean * (early - late) / np.sqrt(3))
        self.steps_done += 1
        dipole = self._dipole()
        if self.pulse.ellipticity:
            self._turn_to(self.angle + np.pi / 2)
            dipole += self._dipole()
        return dipole
