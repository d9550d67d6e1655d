"""Shares weighted items among bins so that the fullest is as empty as possible.

Each method returns the bin of each item. `speeds` says how many ranks each bin has.
"""

import heapq
from collections.abc import Sequence

import numpy as np

_BISECTIONS = 14


def share(method: str, weights: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    if len(speeds) == 1 or not len(weights):
        return np.zeros(len(weights), np.int64)
    methods = {
        "round_robin": round_robin,
        "kk": karmarkar_karp,
        "multifit": multifit,
        "auto": dealt_and_swapped,
    }
    bins = methods[method](weights, speeds)
    # Items of one weight are interchangeable. Dealing them in order keeps neighbours together, which
    # lengthens the contiguous runs in every copy and changes no load.
    tidy = np.empty_like(bins)
    tidy[np.argsort(weights, kind="stable")] = bins[np.lexsort((bins, weights))]
    return tidy


def dealt_and_swapped(weights: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    """Round robin, then swaps that relieve the fullest bin, so that the counts stay even too.

    That suits planes, since in the middle pass each costs the same, whatever its weight.
    """
    bins, speed = round_robin(weights, speeds), np.array(speeds)
    while True:
        loads = np.bincount(bins, weights, len(speeds))
        fullest = int(np.argmax(loads / speed))
        own = np.flatnonzero(bins == fullest)
        moved = weights[own, None] - weights
        after = np.maximum((loads[fullest] - moved) / speed[fullest], (loads[bins] + moved) / speed[bins])
        if after.min() >= loads[fullest] / speed[fullest]:
            return bins
        given, taken = np.unravel_index(after.argmin(), after.shape)
        bins[own[given]], bins[taken] = bins[taken], fullest


def round_robin(weights: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    """Deal them out like cards, heaviest first."""
    bins = np.empty(len(weights), np.int64)
    bins[np.argsort(-weights, kind="stable")] = np.arange(len(weights)) % len(speeds)
    return bins


def karmarkar_karp(weights: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    """The largest differencing method: merge the two most uneven partitions, light sets with heavy ones.

    A partition is a heap of its non-empty sets, each a load and one member that stands for the rest.
    """
    count = len(speeds)
    joined_to = list(range(len(weights)))
    queue = [(-weight, item, weight, [(weight, item)]) for item, weight in enumerate(weights.tolist())]
    heapq.heapify(queue)
    while len(queue) > 1:
        _, tie, heaviest, sets = heapq.heappop(queue)
        _, _, other_heaviest, others = heapq.heappop(queue)
        if len(others) > len(sets):
            sets, others = others, sets
        heaviest = max(heaviest, other_heaviest)
        others.sort()
        # Empty sets take the heaviest of the others; only the remainder must be paired.
        paired = [heapq.heappop(sets) for _ in range(len(sets) + len(others) - count)]
        for index, (load, member) in enumerate(reversed(paired)):
            other_load, other_member = others[index]
            joined_to[other_member] = member
            others[index] = (load + other_load, member)
            heaviest = max(heaviest, load + other_load)
        for entry in others:
            heapq.heappush(sets, entry)
        lightest = sets[0][0] if len(sets) == count else 0
        heapq.heappush(queue, (lightest - heaviest, tie, heaviest, sets))

    leaders = np.array(joined_to)
    while not np.array_equal(leaders, further := leaders[leaders]):
        leaders = further
    heaviest_first = [member for _, member in sorted(queue[0][3], reverse=True)]
    bin_of_leader = np.zeros(len(weights), np.int64)
    bin_of_leader[heaviest_first] = np.argsort(-np.array(speeds), kind="stable")[: len(heaviest_first)]
    return bin_of_leader[leaders]


def multifit(weights: np.ndarray, speeds: Sequence[int]) -> np.ndarray:
    """Bisect on the deadline that first-fit-decreasing packing can meet (Friesen and Langston 1983)."""
    items = sorted(enumerate(weights.tolist()), key=lambda item: -item[1])
    slowest_first = sorted(range(len(speeds)), key=speeds.__getitem__)

    def pack(deadline: float) -> np.ndarray | None:
        room = [deadline * speed for speed in speeds]
        bins = np.empty(len(weights), np.int64)
        for item, weight in items:
            chosen = next((candidate for candidate in slowest_first if room[candidate] >= weight), None)
            if chosen is None:
                return None
            room[chosen] -= weight
            bins[item] = chosen
        return bins

    low = max(weights.sum() / sum(speeds), weights.max() / max(speeds))
    high = 2 * low
    while (best := pack(high)) is None:
        high *= 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (bins := pack(middle)) is None:
            low = middle
        else:
            best, high = bins, middle
    return best
