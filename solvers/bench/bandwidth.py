"""The bandwidth of each kind of memory, for one core and for all."""

import functools
import os
from collections.abc import Callable, Iterator

import numpy as np

from kernels import memory
from kernels.memory import numa
from kernels.memory.arena import Arena
from kernels.team import team_of
from solvers.bench.timing import Probe

# Of each of two arrays: well beyond the caches that the cores can reach.
_LEAST_BYTES, _BYTES_PER_CORE = 128 << 20, 16 << 20

Allocate = Callable[[int], np.ndarray]


def probes() -> Iterator[Probe]:
    cpus = len(os.sched_getaffinity(0))
    for variant, allocate in _tiers().items():
        for who, threads in (("one core", 1), ("all cores", cpus)):
            size = max(_LEAST_BYTES, _BYTES_PER_CORE * threads)
            yield Probe(f"memory copy, {who}", variant, _copy(allocate, size, threads), 2e-9 * size, "GB/s")


def _tiers() -> dict[str, Allocate]:
    tiers: dict[str, Allocate] = {
        mode: functools.partial(Arena(mode).zeros, dtype=np.uint8)
        for mode in memory.available()
        if mode != "staged"
    }
    if slow := next((tier for tier in memory.discover() if tier.kind == "slow"), None):
        tiers["slow"] = functools.partial(_on_node, slow.node)
    return tiers


def _on_node(node: int, size: int) -> np.ndarray:
    array = Arena().zeros(size, np.uint8)
    numa.prefer_node(array, node)
    return array


def _copy(allocate: Allocate, size: int, threads: int) -> Callable[[], None]:
    sources, targets = (np.array_split(allocate(size), threads) for _ in range(2))
    team = team_of(threads)
    # Untouched pages would all be one page of zeros, which stays in cache.
    team.run(lambda member: sources[member].fill(1))
    return lambda: team.run(lambda member: np.copyto(targets[member], sources[member]))
