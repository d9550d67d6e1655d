"""The lowest eigenvectors of H: blocked Davidson with the preconditioner of Teter, Payne and Allan.

After a Rayleigh–Ritz step over all bands, each block is improved in the space orthogonal to every band. So
the bands stay orthonormal, a block converges at the rate that its distance from the unwanted states allows,
the work is matrix products, and the dense eigenproblems, which no rank can share, stay small.
"""

import numpy as np

from kernels.timing import timer
from solvers.planewave.basis import BLOCK, Basis, blocks
from solvers.planewave.hamiltonian import Hamiltonian

_SUBSPACE_ROWS = 3 * BLOCK
_MAX_STEPS = 8  # for one block in one SCF cycle
_DEPENDENT = 1e-9  # a unit search direction with less than this of its square outside the subspace is dropped


@timer.timed("eigensolver")
def refine(
    hamiltonian: Hamiltonian, bands: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Improves the bands in place. Returns their energies, and their squared residuals."""
    basis = hamiltonian.basis
    images = basis.scratch(len(bands), "images", bulk=True)
    for block in blocks(len(bands)):
        hamiltonian.apply(bands[block], images[block])
    energies = _rayleigh_ritz(basis, bands, images)
    residuals = np.empty(len(bands))
    for block in blocks(len(bands)):
        subspace = _Subspace(hamiltonian, bands, images, block, energies[block])
        residuals[block] = subspace.improve(tolerances[block])
        energies[block] = subspace.energies
    if len(blocks(len(bands))) > 1:
        energies = _rayleigh_ritz(basis, bands, images, rotate_images=False)
    return energies, residuals


def lowest_solutions(hamiltonian: np.ndarray, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solves H c = ε S c from the upper triangles. The vectors are columns, by rising ε."""
    hamiltonian = np.triu(hamiltonian) + np.triu(hamiltonian, 1).conj().T
    inverse = np.linalg.inv(np.linalg.cholesky(overlap, upper=True))
    energies, vectors = np.linalg.eigh(inverse.conj().T @ hamiltonian @ inverse)
    return energies, inverse @ vectors


@timer.timed("rayleigh-ritz")
def _rayleigh_ritz(
    basis: Basis, bands: np.ndarray, images: np.ndarray, rotate_images: bool = True
) -> np.ndarray:
    matrices = np.zeros((2, len(bands), len(bands)), basis.scalar)
    for block in blocks(len(bands)):
        for matrix, right in zip(matrices, (images, bands), strict=True):
            matrix[: block.stop, block] = basis.partial_overlap(bands[: block.stop], right[block])
    matrices = basis.team.sum(matrices)
    with timer.section("dense eigenproblem"):
        energies, rotation = basis.team.agree(lambda: lowest_solutions(*matrices))
    basis.rotate(rotation, bands, bands)
    if rotate_images:
        basis.rotate(rotation, images, images)
    return energies


class _Subspace:
    """A block of bands followed by search directions, with H applied to each."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        bands: np.ndarray,
        images: np.ndarray,
        block: slice,
        energies: np.ndarray,
    ) -> None:
        self._hamiltonian, self._basis, self._all_bands = hamiltonian, hamiltonian.basis, bands
        self._bands, self._band_images = bands[block], images[block]
        self._vectors = self._basis.scratch(_SUBSPACE_ROWS, "subspace")
        self._images = self._basis.scratch(_SUBSPACE_ROWS, "subspace images")
        self.energies, self._size = energies, len(energies)
        self._vectors[: self._size], self._images[: self._size] = self._bands, self._band_images
        # The combinations of the vectors that are orthonormal and diagonalise H, and their energies.
        self._ritz, self._ritz_energies = np.eye(self._size), energies
        self._last_step = np.empty(0)  # the previous bands, in the Ritz vectors above the present ones

    def improve(self, tolerances: np.ndarray) -> np.ndarray:
        for iteration in range(_MAX_STEPS + 1):
            residuals = self._basis.scratch(len(self._bands))
            np.multiply(self._bands, -self.energies[:, None], out=residuals)
            residuals += self._band_images
            squares, kinetic = self._basis.team.sum(
                np.array([self._basis.partial_norms(residuals), self._basis.partial_kinetic(self._bands)])
            )
            # Every band takes one step, or a potential that hardly changed would look converged.
            active = np.flatnonzero(squares > tolerances) if iteration else np.arange(len(squares))
            if iteration == _MAX_STEPS or not len(active):
                break
            if self._size + len(active) > _SUBSPACE_ROWS:
                self._restart(active)
            self._extend(residuals, active, kinetic)
        return squares

    @timer.timed("restart")
    def _restart(self, active: np.ndarray) -> None:
        """Keeps the bands and the last step of the active ones, so that they go on as conjugate gradients."""
        count = len(self._bands)

        def last_steps() -> tuple[np.ndarray, np.ndarray]:
            steps = np.linalg.qr(self._last_step[:, active])[0]
            energies, axes = np.linalg.eigh((steps.conj().T * self._ritz_energies[count:]) @ steps)
            return energies, self._ritz[:, count:] @ (steps @ axes)

        energies, steps = self._basis.team.agree(last_steps)
        size = count + len(energies)
        for rows, present in ((self._vectors, self._bands), (self._images, self._band_images)):
            self._basis.rotate(steps, rows[: self._size], rows[count:size])
            rows[:count] = present
        self._size, self._ritz = size, np.eye(size)
        self._ritz_energies = np.concatenate([self.energies, energies])

    def _extend(self, residuals: np.ndarray, active: np.ndarray, kinetic: np.ndarray) -> None:
        basis, size = self._basis, self._size + len(active)
        directions, images = self._vectors[self._size : size], self._images[self._size : size]
        with timer.section("precondition"):
            _precondition(basis, residuals, active, kinetic, directions)
        with timer.section("orthogonalise"):
            overlaps = basis.team.sum(basis.partial_overlap(self._all_bands, directions))
            basis.add_combinations(-overlaps, self._all_bands, directions)
        self._hamiltonian.apply(directions, images)
        with timer.section("subspace"):
            columns = [basis.partial_overlap(self._vectors[:size], right) for right in (directions, images)]
            overlap, hamiltonian = basis.team.sum(np.array(columns))
            with timer.section("dense eigenproblem"):
                solution = basis.team.agree(lambda: self._solve(overlap, hamiltonian))
            self._ritz_energies, self._ritz, self._last_step = solution
            self._size, count = size, len(self._bands)
            self.energies = self._ritz_energies[:count]
            basis.combine(self._ritz[:, :count], self._vectors[:size], self._bands)
            basis.combine(self._ritz[:, :count], self._images[:size], self._band_images)

    def _solve(self, overlap: np.ndarray, hamiltonian: np.ndarray) -> tuple[np.ndarray, ...]:
        """The new Ritz pairs, from the matrix elements of all vectors with the new directions."""
        old, ritz, energies = self._size, self._ritz, self._ritz_energies
        scale = 1 / np.sqrt(np.maximum(overlap[old:].diagonal().real, 1e-300))
        inside = ritz.conj().T @ overlap[:old]
        weights, axes = np.linalg.eigh(scale[:, None] * (overlap[old:] - inside.conj().T @ inside) * scale)
        keep = weights > _DEPENDENT
        new = scale[:, None] * axes[:, keep] / np.sqrt(weights[keep])
        # The directions d·new − (Ritz vectors)·inside complete the orthonormal set.
        inside, mixed = inside @ new, ritz.conj().T @ hamiltonian[:old] @ new
        coupling = mixed - energies[:, None] * inside
        corner = new.conj().T @ hamiltonian[old:] @ new - inside.conj().T @ coupling - mixed.conj().T @ inside
        count = len(energies)
        matrix = np.zeros((count + len(corner),) * 2, overlap.dtype)
        matrix[range(count), range(count)] = energies
        matrix[:count, count:], matrix[count:, count:] = coupling, corner
        energies, vectors = np.linalg.eigh(matrix, UPLO="U")
        ritz = np.vstack([ritz @ (vectors[:count] - inside @ vectors[count:]), new @ vectors[count:]])
        return energies, ritz, vectors[: len(self._bands), len(self._bands) :].conj().T


def _precondition(
    basis: Basis, residuals: np.ndarray, active: np.ndarray, kinetic: np.ndarray, out: np.ndarray
) -> None:
    """Tends to 1 below the bands' mean kinetic energy and to its ratio with ½|k + G|² above."""
    x = basis.kinetic / (1.5 * max(kinetic[active].mean(), 0.1))
    polynomial = 27 + x * (18 + x * (12 + 8 * x))
    np.take(residuals, active, axis=0, out=out, mode="clip")
    out *= polynomial / (polynomial + 16 * (x * x) ** 2)
    basis.make_real(out)
