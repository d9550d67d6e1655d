"""The cell as arrays, and the lattice points in a sphere."""

import math

import numpy as np

from solvers.planewave.inputs.cell import Cell


class Crystal:
    def __init__(self, cell: Cell) -> None:
        self.lattice = np.array(cell.lattice, dtype=float)
        self.reciprocal = 2 * math.pi * np.linalg.inv(self.lattice).T
        self.volume = cell.volume
        self.positions = np.array([atom.fractional for atom in cell.atoms])
        self.potentials = [cell.potentials[atom.species] for atom in cell.atoms]
        self.charges = np.array([potential.charge for potential in self.potentials], dtype=float)
        # The atoms that have each pseudopotential.
        self.species = {
            potential: np.flatnonzero([potential == other for other in self.potentials])
            for potential in dict.fromkeys(self.potentials)
        }


def points_in_sphere(
    vectors: np.ndarray, radius: float, shift: np.ndarray | None = None, *, half: bool = False
) -> np.ndarray:
    """The whole numbers m with |(m + shift)·vectors| ≤ radius. `half` keeps one of each pair m, −m."""
    shift = np.zeros(3) if shift is None else shift
    reach = radius * np.linalg.norm(np.linalg.inv(vectors), axis=0)
    axes = [np.arange(math.floor(-r - s), math.ceil(r - s) + 1) for r, s in zip(reach, shift, strict=True)]
    plane = (
        np.stack(np.meshgrid([0], axes[1], axes[2], indexing="ij"), axis=-1).reshape(-1, 3).astype(np.int32)
    )
    in_plane = (plane + shift) @ vectors
    found = []
    # A plane at a time, since the whole box of a large cell would not fit beside a node's other ranks.
    for first in axes[0][axes[0] >= 0] if half else axes[0]:
        cartesian = in_plane + first * vectors[0]
        keep = np.einsum("ij,ij->i", cartesian, cartesian) <= radius**2
        if half and first == 0:
            keep &= (plane[:, 1] > 0) | ((plane[:, 1] == 0) & (plane[:, 2] >= 0))
        found.append(plane[keep] + np.array([first, 0, 0], dtype=np.int32))
    return np.concatenate(found)
