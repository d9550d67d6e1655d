"""The long-range potentials between outer channels, as the tables of `kernels.rmatrix.grid`.

laser–electron  E(t)·r        laser–ion  E(t)·Q¹        electron–ion  Σ Q^λ·C^λ / r^(λ+1)
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.rmatrix.grid import CONSTANT, FIRST_MULTIPOLE, LINK_WIDTH, RADIUS
from solvers.rmatrix.channels import Channels


@dataclass(frozen=True)
class Couplings:
    """Rows of `LINK_WIDTH` sources that share a radial shape. Unused places name the channel itself."""

    targets: np.ndarray
    shapes: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    extra: np.ndarray


def couplings_of(channels: Channels, own: range) -> Couplings:
    terms: dict[int, dict[int, list[tuple[int, float]]]] = {each: defaultdict(list) for each in own}
    for shape, target, source, weight in _terms(channels, own):
        if target in own:
            terms[target][shape].append((source, weight))

    main, further, extra = [], [], [len(own)]
    for channel, by_shape in terms.items():
        for links in by_shape.values():
            links.sort(reverse=True)  # the loop has not met the later channels yet
        main.append((channel, RADIUS, by_shape[RADIUS][:LINK_WIDTH]))
        del by_shape[RADIUS][:LINK_WIDTH]
        for shape, links in by_shape.items():
            further += [
                (channel, shape, links[at : at + LINK_WIDTH]) for at in range(0, len(links), LINK_WIDTH)
            ]
        extra.append(len(own) + len(further))
    rows = main + further
    table = np.array([links + [(channel, 0.0)] * (LINK_WIDTH - len(links)) for channel, _, links in rows])
    table = table.reshape(-1, LINK_WIDTH, 2)
    targets, shapes = np.array([row[:2] for row in rows], int).reshape(-1, 2).T
    return Couplings(targets, shapes, table[..., 0].astype(int), table[..., 1].copy(), np.array(extra))


def _terms(channels: Channels, own: range) -> Iterator[tuple[int, int, int, float]]:
    """(shape, target, source, weight) for every block that has a channel in `own`."""
    static: dict[int, list[np.ndarray]] = {}
    for block in np.unique(channels.block[own.start : own.stop]).tolist():
        symmetry, first = int(channels.block_symmetry[block]), int(channels.first_channel[block])
        if symmetry not in static:
            static[symmetry] = [channels.electron_ion(symmetry, rank) for rank in channels.ranks]
        matrices = [(FIRST_MULTIPOLE + index, block, matrix) for index, matrix in enumerate(static[symmetry])]
        for other, factor in channels.coupled_blocks(block):
            electron, ion = channels.dipoles(symmetry, int(channels.block_symmetry[other]))
            matrices += [(RADIUS, other, factor * electron), (CONSTANT, other, factor * ion)]
        for shape, other, matrix in matrices:
            for i, j in zip(*np.nonzero(matrix), strict=True):
                yield shape, first + int(i), int(channels.first_channel[other] + j), float(matrix[i, j])
