"""Which rank does what. Pure functions of the sizes and the rank count, with no MPI.

Inner ranks come first. Outer rank `sector · pes_per_sector + pe` follows them. Where the inner region has too
little work to fill a rank, the default puts it on the first outer rank, whose sector shrinks to make room.
"""

import math
from dataclasses import dataclass

import numpy as np

from kernels.rmatrix import LANES
from solvers.common.errors import InputError
from solvers.rmatrix.stencil import EDGE_POINTS

_SECTOR_OVERHEAD = 24  # halos and loop ends, in points a channel
_EXCHANGE_OVERHEAD = 0.3  # of dividing a sector's channels, as a share of the work


@dataclass(frozen=True)
class Demand:
    """The size of a problem. Work is in any one unit of time, for one rank with its threads."""

    channels: int
    points: int
    inner_work: float
    outer_work: float


@dataclass(frozen=True)
class Layout:
    inner_ranks: int
    first_outer: int  # 0 when rank 0 serves both regions
    pes_per_sector: int
    sector_edges: np.ndarray  # in grid points
    channel_edges: np.ndarray

    @property
    def sectors(self) -> int:
        return len(self.sector_edges) - 1

    def outer_rank(self, sector: int, pe: int) -> int:
        return self.first_outer + sector * self.pes_per_sector + pe

    def place(self, rank: int) -> tuple[int, int]:
        """(sector, pe) of an outer rank."""
        return divmod(rank - self.first_outer, self.pes_per_sector)

    def pe_of(self, channels: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.channel_edges, channels, side="right") - 1


def why_infeasible(ranks: int, inner_ranks: int | None, pes: int | None, points: int) -> str | None:
    for name, count in (("inner_ranks", inner_ranks), ("pes_per_sector", pes)):
        if count is not None and count < 1:
            return f"{name} must be at least 1, not {count}"
    if inner_ranks is None or ranks == inner_ranks == 1:
        return (
            f"pes_per_sector {pes} needs at least {pes} ranks, not {ranks}" if pes and pes > ranks else None
        )
    outer = ranks - inner_ranks
    if outer < 1:
        return f"inner_ranks {inner_ranks} leaves none of the {ranks} ranks to the outer region; lower it"
    if pes and outer % pes:
        return f"pes_per_sector {pes} does not divide the {outer} outer ranks; choose a divisor"
    if pes and outer // pes > points // EDGE_POINTS:
        return (
            f"the {points} grid points make at most {points // EDGE_POINTS} sectors, not {outer // pes}; "
            "raise pes_per_sector or inner_ranks"
        )
    return None


def choose_layout(demand: Demand, ranks: int, inner_ranks: int | None, pes: int | None) -> Layout:
    """Fill in whichever of the two counts is None so that the slower region is as fast as it can be."""
    if reason := why_infeasible(ranks, inner_ranks, pes, demand.points):
        raise InputError(reason)
    most_sectors = demand.points // EDGE_POINTS
    balanced = ranks * demand.outer_work / (demand.inner_work + demand.outer_work)
    choices = []
    for width in [pes] if pes else range(1, ranks + 1):
        if inner_ranks and ranks > 1:
            counts = [(ranks - inner_ranks) / width]
        else:
            near = (math.floor(balanced / width), math.ceil(balanced / width), (ranks - 1) // width)
            counts = [ranks / width, *(min(count, most_sectors) for count in near)]
        choices += [(int(count), width) for count in counts if count % 1 == 0 and 1 <= count <= most_sectors]
    sectors, width = min(
        (choice for choice in choices if math.prod(choice) <= ranks),
        key=lambda choice: _step_time(demand, ranks, *choice),
    )
    first_outer = ranks - sectors * width
    return Layout(
        inner_ranks=max(first_outer, 1),
        first_outer=first_outer,
        pes_per_sector=width,
        sector_edges=_sector_edges(demand, sectors, width, is_shared=first_outer == 0),
        channel_edges=np.arange(width + 1) * demand.channels // width,
    )


def _sector_edges(demand: Demand, sectors: int, pes: int, is_shared: bool) -> np.ndarray:
    vectors = demand.points // LANES
    if not is_shared or sectors == 1:
        return LANES * (np.arange(sectors + 1) * vectors // sectors)
    inner = vectors * pes * demand.inner_work / demand.outer_work
    first = max(int((vectors + inner) / sectors - inner), EDGE_POINTS // LANES)
    return LANES * np.append(0, first + np.arange(sectors) * (vectors - first) // (sectors - 1))


def _step_time(demand: Demand, ranks: int, sectors: int, pes: int) -> float:
    inner_ranks = ranks - sectors * pes
    lengths = np.diff(_sector_edges(demand, sectors, pes, is_shared=inner_ranks == 0)) + _SECTOR_OVERHEAD
    share = math.ceil(demand.channels / pes) / demand.channels * (1 + _EXCHANGE_OVERHEAD * (1 - 1 / pes))
    outer = demand.outer_work * share * lengths / demand.points
    if inner_ranks:
        return max(demand.inner_work / inner_ranks, outer.max())
    return max(demand.inner_work + outer[0], outer.max())
