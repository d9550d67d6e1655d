"""Assigns blocks to ranks. Pure functions of the sizes and the rank count, with no MPI.

Block b is `units[b]` indivisible groups of rows, each costing `unit_costs[b]`. Neighbours in this order are
usually coupled, so every method keeps runs of them together unless that would cost balance.

work            Whole blocks packed by cost; with more ranks than blocks, several ranks to a block.
communication   The same, with at most round(blocks / ranks) + 1 blocks a rank (Plummer et al.).
tree            Halves the ranks and the work recursively, so large blocks split while small ones share.
"""

import heapq
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

METHODS = ("tree", "work", "communication")

_TOLERATED = 1.04  # load, over the best conceivable, that is accepted to keep neighbours together
_SNAP = 1.01  # load, over the ideal, that is accepted to keep a block whole
_SWAP_ROUNDS = 150
_SWAP_SLOTS = 7
_SEARCHED_ITEMS = 64
_SEARCH_MOVES = 50_000


@dataclass(frozen=True)
class Assignment:
    """Pieces of blocks, sorted by block and first unit. A rank has at most one piece of a block."""

    block: np.ndarray
    first: np.ndarray
    units: np.ndarray
    rank: np.ndarray

    def pieces_of(self, block: int) -> range:
        return range(*np.searchsorted(self.block, [block, block + 1]))

    def loads(self, unit_costs: np.ndarray, ranks: int) -> np.ndarray:
        return np.bincount(self.rank, self.units * unit_costs[self.block], minlength=ranks)


def assign(units: np.ndarray, unit_costs: np.ndarray, ranks: int, method: str) -> Assignment:
    if method not in METHODS:
        raise ValueError(f"unknown balance '{method}'; choose from {', '.join(METHODS)}")
    blocks = len(units)
    if method == "tree":
        return _mixed(units, unit_costs, ranks)
    if ranks > blocks:
        return _spread(units, unit_costs, ranks)
    limit = round(blocks / ranks) + 1 if method == "communication" else blocks
    return Assignment(
        np.arange(blocks), np.zeros(blocks, int), units, _pack(units * unit_costs, ranks, limit)
    )


def _spread(units: np.ndarray, unit_costs: np.ndarray, ranks: int) -> Assignment:
    """Each spare rank goes to the block whose ranks have most to do."""
    sizes, costs, shares = units.tolist(), unit_costs.tolist(), [1] * len(units)
    heap = [(-size * costs[block], block) for block, size in enumerate(sizes) if size > 1]
    heapq.heapify(heap)
    for _ in range(min(ranks, sum(sizes)) - len(sizes)):
        block = heapq.heappop(heap)[1]
        shares[block] += 1
        if shares[block] < sizes[block]:
            heapq.heappush(heap, (-sizes[block] // shares[block] * costs[block], block))
    blocks = np.repeat(np.arange(len(units)), shares)
    rank, share = np.arange(len(blocks)), np.repeat(shares, shares)
    index = rank - np.searchsorted(blocks, blocks)
    first, last = index * units[blocks] // share, (index + 1) * units[blocks] // share
    return Assignment(blocks, first, last - first, rank)


def _mixed(units: np.ndarray, unit_costs: np.ndarray, ranks: int) -> Assignment:
    block = np.repeat(np.arange(len(units)), units)
    costs = unit_costs[block]
    owner = _bisect(costs, np.concatenate([[0], np.cumsum(units)]).tolist(), block.tolist(), ranks)
    if _peak(costs, owner) > _TOLERATED * _floor(costs, ranks):
        owner = min(owner, _pack(costs, ranks, len(costs)), key=lambda choice: _peak(costs, choice))
    # A block's units cost the same, so those of one rank can be made adjacent.
    keys, counts = np.unique(block * ranks + owner, return_counts=True)
    blocks = keys // ranks
    first = np.cumsum(counts) - counts - (np.cumsum(units) - units)[blocks]
    return Assignment(blocks, first, counts, keys % ranks)


def _bisect(costs: np.ndarray, edges: list[int], block: list[int], ranks: int) -> np.ndarray:
    before = np.concatenate([[0], np.cumsum(costs)]).tolist()
    allowed = _SNAP * before[-1] / ranks
    owner = np.empty(len(costs), int)
    branches = [(0, len(costs), 0, ranks)]
    while branches:
        low, high, rank, count = branches.pop()
        if count == 1 or high - low <= 1:
            owner[low:high] = rank
            continue
        left = count // 2
        target = before[low] + (before[high] - before[low]) * left / count
        unit = min(bisect_right(before, target, low, high) - 1, high - 1)
        around = (max(edges[block[unit]], low), min(edges[block[unit] + 1], high), unit, unit + 1)
        peaks = [
            (max((before[cut] - before[low]) / left, (before[high] - before[cut]) / (count - left)), cut)
            for cut in around
        ]
        whole = min(peaks[:2])
        cut = (whole if whole[0] <= allowed else min(peaks))[1]
        branches += [(low, cut, rank, left), (cut, high, rank + left, count - left)]
    return owner


def _pack(costs: np.ndarray, ranks: int, limit: int) -> np.ndarray:
    """The rank of each item, with at most `limit` items a rank."""
    owner, goal = _runs(costs, ranks, limit), _TOLERATED * _floor(costs, ranks)
    if _peak(costs, owner) <= goal:
        return owner
    scattered = _swap(costs, _longest_first(costs, ranks, limit), ranks, limit, goal)
    owner = min(owner, scattered, key=lambda choice: _peak(costs, choice))
    return _search(costs, owner, ranks, limit, goal) if len(costs) <= _SEARCHED_ITEMS else owner


def _peak(costs: np.ndarray, owner: np.ndarray) -> float:
    return float(np.bincount(owner, costs).max())


def _floor(costs: np.ndarray, ranks: int) -> float:
    return float(max(costs.sum() / ranks, costs.max()))


def _runs(costs: np.ndarray, ranks: int, limit: int) -> np.ndarray:
    """The best division into consecutive runs, by bisection on the largest load."""
    before, items = np.concatenate([[0], np.cumsum(costs)]).tolist(), len(costs)

    def cuts(load: float) -> list[int]:
        ends = [0]
        for later in reversed(range(min(ranks, items))):
            start = ends[-1]
            furthest = min(start + limit, items - later)
            ends.append(bisect_right(before, before[start] + load, start, furthest + 1) - 1)
        return ends

    low, high = _floor(costs, ranks), 2.0 * before[-1]
    while high > 1.002 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if cuts(middle)[-1] == items else (middle, high)
    counts = np.diff(cuts(high))
    return np.repeat(np.arange(len(counts)), counts)


def _longest_first(costs: np.ndarray, ranks: int, limit: int) -> np.ndarray:
    owner, values = [0] * len(costs), costs.tolist()
    heap = [(0.0, rank, 1) for rank in range(ranks)]
    for item in np.argsort(-costs, kind="stable").tolist():
        load, rank, held = heap[0]
        owner[item] = rank
        if held < limit:
            heapq.heapreplace(heap, (load + values[item], rank, held + 1))
        else:
            heapq.heappop(heap)
    return np.array(owner)


def _search(costs: np.ndarray, best: np.ndarray, ranks: int, limit: int, goal: float) -> np.ndarray:
    """Branch and bound. Among few items, a better packing may be several trades away."""
    order = np.argsort(-costs, kind="stable").tolist()
    owner, loads, held = best.copy(), [0.0] * ranks, [0] * ranks
    peak, moves = _peak(costs, best), 0

    def place(index: int) -> None:
        nonlocal best, peak, moves
        if index == len(order):
            best, peak = owner.copy(), max(loads)
            return
        cost = float(costs[order[index]])
        # Ranks with equal loads are interchangeable.
        for (load, count), rank in sorted({(loads[each], held[each]): each for each in range(ranks)}.items()):
            if peak <= goal or moves > _SEARCH_MOVES or _SNAP * max(load + cost, *loads) >= peak:
                return
            if count < limit:
                owner[order[index]], loads[rank], held[rank], moves = rank, load + cost, count + 1, moves + 1
                place(index + 1)
                loads[rank], held[rank] = load, count

    place(0)
    return best


def _swap(costs: np.ndarray, owner: np.ndarray, ranks: int, limit: int, goal: float) -> np.ndarray:
    """Pair heavy ranks with light ones, and let each pair trade the two items that level it best."""
    order = np.lexsort((-costs, owner))
    place = np.arange(len(costs)) - np.searchsorted(owner[order], owner[order])
    movable = place < _SWAP_SLOTS
    # An empty slot holds the item −1, which costs nothing: trading with it is a move.
    slots = np.full((ranks, min(limit, place.max() + 2, _SWAP_SLOTS)), -1)
    slots[owner[order][movable], place[movable]] = order[movable]
    padded, loads = np.append(costs, 0), np.bincount(owner, costs, minlength=ranks)
    random = np.random.default_rng(0)
    for _ in range(_SWAP_ROUNDS):
        if loads.max() <= goal:
            break
        # The ranks over the goal try first. Others join in a small problem, to open trades for them.
        pairs = min(ranks // 2, max(int((loads > goal).sum()), 256), 2048)
        by_load = np.argsort(-loads, kind="stable")
        heavy, light = by_load[:pairs], random.permutation(by_load[ranks // 2 :])[:pairs]
        moved = (padded[slots[heavy]][:, :, None] - padded[slots[light]][:, None, :]).reshape(pairs, -1)
        gap = loads[heavy] - loads[light]
        best = np.abs(gap[:, None] - 2 * moved).argmin(axis=1)
        amount = moved[np.arange(pairs), best]
        helps = (amount > 0) & (amount <= gap)
        heavy, light, amount = heavy[helps], light[helps], amount[helps]
        given, taken = np.divmod(best[helps], slots.shape[1])
        slots[heavy, given], slots[light, taken] = slots[light, taken], slots[heavy, given]
        loads[heavy] -= amount
        loads[light] += amount
    owner = owner.copy()
    owner[slots[slots >= 0]] = np.nonzero(slots >= 0)[0]
    return owner
