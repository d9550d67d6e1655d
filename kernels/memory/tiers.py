"""What kinds of memory the machine has, according to sysfs.

Linux shows high-bandwidth memory (HBM) in flat mode as a NUMA node without CPUs. Slow CXL memory looks the
same, so the bandwidth in the firmware's HMAT table decides where there is one.
"""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

MODES = ("main", "huge", "hbm", "staged")
HELP = "where the hot arrays live: main memory, huge pages, high-bandwidth memory, or staged through it"

SYSFS = Path("/sys")


@dataclass(frozen=True)
class Tier:
    """One NUMA node that has memory."""

    node: int
    kind: str  # "main", "hbm" or "slow"
    total_bytes: int
    cpus: frozenset[int]
    distances: dict[int, int]  # to each node
    bandwidth_mb_s: int | None  # None where the firmware does not say
    cache_bytes: int  # of a memory-side cache in front of it: HBM in cache mode


@functools.cache
def discover(sysfs: Path = SYSFS) -> tuple[Tier, ...]:
    """The tiers in order of node number; none where the kernel has no NUMA support."""
    folders = {int(path.name[4:]): path for path in sysfs.glob("devices/system/node/node[0-9]*")}
    folders = dict(sorted(folders.items()))
    cpus = {node: _cpu_list(_text(path / "cpulist")) for node, path in folders.items()}
    bandwidth = {node: _bandwidth(path) for node, path in folders.items()}
    main_bandwidth = max((bandwidth[node] or 0 for node in folders if cpus[node]), default=0)
    far_nodes = _nodes_in_slower_tiers(sysfs, {node for node in folders if cpus[node]})
    tiers = []
    for node, path in folders.items():
        total = re.search(r"MemTotal:\s+(\d+) kB", _text(path / "meminfo"))
        if not total or not int(total[1]):
            continue
        if cpus[node]:
            kind = "main"
        elif (own := bandwidth[node]) and main_bandwidth:
            kind = "hbm" if own > main_bandwidth else "slow"
        else:
            kind = "slow" if node in far_nodes else "hbm"
        distances = dict(zip(folders, map(int, _text(path / "distance").split()), strict=False))
        cache = sum(int(_text(size) or 0) for size in path.glob("memory_side_cache/index*/size"))
        tiers.append(Tier(node, kind, int(total[1]) << 10, cpus[node], distances, bandwidth[node], cache))
    return tuple(tiers)


def nearest_hbm(cpus: set[int], sysfs: Path = SYSFS) -> Tier | None:
    """The HBM node closest to most of these CPUs."""
    tiers = discover(sysfs)
    fast = [tier for tier in tiers if tier.kind == "hbm"]
    if not fast:
        return None
    home = max(tiers, key=lambda tier: len(tier.cpus & cpus))
    return min(fast, key=lambda tier: home.distances.get(tier.node, 255))


@functools.cache
def has_huge_pages(sysfs: Path = SYSFS) -> bool:
    return bool(re.search(r"\[(always|madvise)\]", _text(sysfs / "kernel/mm/transparent_hugepage/enabled")))


def why_unavailable(mode: str, sysfs: Path = SYSFS) -> str | None:
    """Why this machine cannot honour a value of the `memory` knob, or None."""
    if mode not in MODES:
        return f"unknown memory '{mode}'; choose from {', '.join(MODES)}"
    if mode == "huge" and not has_huge_pages(sysfs):
        return "transparent huge pages are switched off on this machine"
    if mode in ("hbm", "staged") and not any(tier.kind == "hbm" for tier in discover(sysfs)):
        if any(tier.cache_bytes for tier in discover(sysfs)):
            return "this machine's high-bandwidth memory is in cache mode, so the hardware places the data"
        return "this machine has no high-bandwidth memory"
    return None


def available(sysfs: Path = SYSFS) -> tuple[str, ...]:
    return tuple(mode for mode in MODES if why_unavailable(mode, sysfs) is None)


def describe(sysfs: Path = SYSFS) -> list[str]:
    """One line a tier, then one for each thing that is missing."""
    names = {"main": "main memory", "hbm": "high-bandwidth memory", "slow": "slow memory without CPUs"}
    lines = []
    for tier in discover(sysfs):
        line = f"node {tier.node}: {tier.total_bytes / 2**30:.1f} GiB of {names[tier.kind]}"
        if tier.bandwidth_mb_s:
            line += f", {tier.bandwidth_mb_s / 1000:.0f} GB/s"
        elif tier.kind == "hbm":
            line += " (presumed: it has no CPUs, and the firmware gives no bandwidth)"
        if tier.cache_bytes:
            line += f", behind a {tier.cache_bytes / 2**30:.1f} GiB cache (cache mode)"
        lines.append(line)
    return lines + [reason for mode in ("hbm", "huge") if (reason := why_unavailable(mode, sysfs))]


def _nodes_in_slower_tiers(sysfs: Path, main_nodes: set[int]) -> set[int]:
    """The kernel's own ranking, which knows of persistent and CXL memory. Larger numbers are slower."""
    ranking = {
        int(path.name.removeprefix("memory_tier")): _cpu_list(_text(path / "nodelist"))
        for path in sysfs.glob("devices/virtual/memory_tiering/memory_tier[0-9]*")
    }
    main_rank = max((rank for rank, nodes in ranking.items() if nodes & main_nodes), default=0)
    return {node for rank, nodes in ranking.items() if rank > main_rank for node in nodes}


def _bandwidth(node: Path) -> int | None:
    # Class 1 counts only CPUs as initiators; older kernels have class 0 alone.
    texts = (_text(node / f"access{level}/initiators/read_bandwidth") for level in (1, 0))
    return next((int(text) for text in texts if text.isdigit() and int(text)), None)


def _cpu_list(text: str) -> frozenset[int]:
    spans = [[int(end) for end in part.split("-")] for part in text.split(",") if part]
    return frozenset(number for span in spans for number in range(span[0], span[-1] + 1))


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
