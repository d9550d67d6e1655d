"""Ranks arranged in C columns and R rows (Durham et al. 2023, section 3.1).

N ranks make a C×R grid with S = N - CR < C to spare. Each of the first S columns takes one spare rank,
which sits out the middle pass and joins a row for the last one.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

# One column needs one transpose in place of two, and moves under a third of the bytes. It wins until
# messages are too many or planes too few.
MOST_RANKS_IN_ONE_COLUMN = 32
FEWEST_PLANES_A_RANK = 4


@dataclass(frozen=True)
class ProcessGrid:
    columns: tuple[tuple[int, ...], ...]  # the ranks of each, its spare last
    rows: tuple[tuple[int, ...], ...]  # the ranks of each, by column, its spares last


def dimensions(grid_shape: str, ranks: int, planes: int = 0) -> tuple[int, int] | None:
    """(C, R), or None for the original scheme. `planes` is the length of the grid's first axis."""
    if grid_shape == "global":
        return None
    if grid_shape == "auto" and ranks <= min(MOST_RANKS_IN_ONE_COLUMN, planes // FEWEST_PLANES_A_RANK):
        return 1, ranks
    side = math.isqrt(ranks)
    if grid_shape in ("auto", "square"):
        return side, ranks // side
    match = re.fullmatch(r"([1-9]\d{0,8})[xX×]([1-9]\d{0,8})", str(grid_shape))
    if not match:
        raise ValueError(
            f"unknown grid_shape {grid_shape!r}; choose auto, square, global, or CxR such as 2x3"
        )
    columns, rows = int(match[1]), int(match[2])
    fewest, most = columns * rows, columns * rows + columns - 1
    if not fewest <= ranks <= most:
        needs = f"{fewest}" if fewest == most else f"{fewest} to {most}"
        raise ValueError(
            f"grid_shape {grid_shape} needs {needs} rank{'s' * (most > 1)}, not {ranks}; "
            f"choose auto or {side}x{ranks // side}"
        )
    return columns, rows


def arrange(columns: int, rows: int, placement: str, nodes: Sequence[int]) -> ProcessGrid:
    """Give each rank its place. `nodes` holds the node of each rank."""
    ranks = len(nodes)
    spares = ranks - columns * rows
    heights = [rows + (column < spares) for column in range(columns)]
    if placement == "packed_rows":
        across = _packed([columns + len(range(row, spares, rows)) for row in range(rows)], nodes)
        members = [[row[column] for row in across] for column in range(columns)]
        for spare in range(spares):
            members[spare].append(across[spare % rows][columns + spare // rows])
    elif placement == "packed":
        members = _packed(heights, nodes)
    else:
        order = [*range(1, ranks, 2), *range(0, ranks, 2)] if placement == "odd_even" else list(range(ranks))
        members = [_take(order, height) for height in heights]
    row_members = [[column[row] for column in members] for row in range(rows)]
    for spare in range(spares):
        row_members[spare % rows].append(members[spare][rows])
    return ProcessGrid(tuple(map(tuple, members)), tuple(map(tuple, row_members)))


def _packed(heights: Sequence[int], nodes: Sequence[int]) -> list[list[int]]:
    """Whole columns (or rows) go into nodes while they fit; the rest span as few nodes as they can."""
    free: dict[int, list[int]] = {}
    for rank, node in enumerate(nodes):
        free.setdefault(node, []).append(rank)
    columns: list[list[int]] = [[] for _ in heights]
    for may_span in (False, True):
        for column, height in zip(columns, heights, strict=True):
            while missing := height - len(column):
                if roomy := [ranks for ranks in free.values() if len(ranks) >= missing]:
                    column += _take(min(roomy, key=len), missing)
                elif may_span:
                    column += _take(max(free.values(), key=len), missing)
                else:
                    break
    return columns


def _take(ranks: list[int], count: int) -> list[int]:
    taken = ranks[:count]
    del ranks[:count]
    return taken
