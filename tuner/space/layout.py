"""How a configuration's ranks and threads sit on the machine."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from solvers.common.errors import suggest
from solvers.declaration import Value
from tuner.machine.model import Machine

REGION_KNOBS = ("inner_ranks", "pes_per_sector", "sectors", "inner_threads", "outer_threads")
_COUNTS = ("nodes", "ranks", "ranks_per_node", "threads", "smt", "cpu_freq", *REGION_KNOBS)
_CHOICES = {"bind": ("core", "numa", "socket", "none"), "distribution": ("block", "cyclic")}
LAYOUT_KNOBS = frozenset((*_COUNTS, *_CHOICES))
RANK_KNOBS = frozenset(("ranks", "nodes", "ranks_per_node", "inner_ranks"))
LAYOUT_VALUES = ("nodes", "ranks", "ranks_per_node", "threads", "smt", "cores")
REGION_VALUES = (*REGION_KNOBS, "outer_ranks", "inner_nodes", "outer_nodes")
_LOWEST_KILOHERTZ = 100_000


class Infeasible(Exception):
    """Why a configuration cannot run. Worded alike for all that fail the same way, so they can be counted."""


@dataclass(frozen=True)
class Group:
    """Consecutive ranks with one thread count."""

    ranks: int
    threads: int
    nodes: int

    @property
    def ranks_per_node(self) -> int:
        return _divide_up(self.ranks, self.nodes)


@dataclass(frozen=True)
class Layout:
    groups: tuple[Group, ...]  # one, or the inner region and then the outer
    nodes: int  # the groups share a node if this is 1, and otherwise have nodes of their own
    has_rank_count: bool = True  # without one, a command runs without a launcher
    pes_per_sector: int = 1
    smt: int = 1  # hardware threads used on each core
    bind: str = "core"
    distribution: str = "block"
    cpu_freq: int | None = None

    @property
    def ranks(self) -> int:
        return sum(group.ranks for group in self.groups)

    @property
    def ranks_per_node(self) -> int:
        return _divide_up(self.ranks, self.nodes)

    @property
    def threads(self) -> int:
        return max(group.threads for group in self.groups)

    @property
    def is_uniform(self) -> bool:
        return all(group.threads == self.threads for group in self.groups)

    @property
    def ranks_times_threads(self) -> int:
        return sum(group.ranks * group.threads for group in self.groups)

    @property
    def cores(self) -> int:
        return _divide_up(self.ranks_times_threads, self.smt)

    @property
    def cpus_on_fullest_node(self) -> int:
        if self.nodes == 1:
            return self.ranks_times_threads
        return max(group.ranks_per_node * group.threads for group in self.groups)

    def charged(self, machine: Machine) -> int:
        """The nodes or cores that the machine bills."""
        if machine.charge == "nodes":
            return self.nodes
        return self.nodes * machine.cores_per_node if machine.grants_whole_nodes(self.nodes) else self.cores

    def values(self) -> dict[str, Value]:
        """What a constraint or a {placeholder} may name beside the knobs."""
        values: dict[str, Value] = {
            "nodes": self.nodes,
            "ranks": self.ranks,
            "ranks_per_node": self.ranks_per_node,
            "threads": self.threads,
            "smt": self.smt,
            "cores": self.cores,
        }
        if len(self.groups) == 2:
            for region, group in zip(("inner", "outer"), self.groups, strict=True):
                values[f"{region}_ranks"] = group.ranks
                values[f"{region}_threads"] = group.threads
                values[f"{region}_nodes"] = group.nodes
            values["pes_per_sector"] = self.pes_per_sector
            values["sectors"] = self.groups[1].ranks // self.pes_per_sector
        return values


def as_count(knob: str, value: Value) -> Value:
    """'4' and 4.0 are 4, for a knob that the tuner counts with."""
    is_whole = knob in _COUNTS and re.fullmatch(r"\d{1,15}(\.0)?", str(value), re.ASCII)
    return int(float(value)) if is_whole else value


def why_invalid(knob: str, value: Value) -> str | None:
    """Why a value makes no sense for a knob that the tuner applies."""
    if knob in _COUNTS and (not isinstance(value, int) or isinstance(value, bool) or value < 1):
        return f"must be a whole number from 1 up, not {value!r}"
    if knob in _CHOICES and value not in _CHOICES[knob]:
        return f"cannot be {value!r}; {suggest(str(value), _CHOICES[knob])}"
    return None


def lay_out(config: Mapping[str, Any], machine: Machine, sectors: int | None = None) -> Layout:
    """Raises Infeasible. `sectors` is the outer region's size where neither it nor `ranks` is a knob."""
    smt = config.get("smt", 1)
    if smt > machine.threads_per_core:
        raise Infeasible(f"smt is above the machine's {machine.threads_per_core} hardware thread(s) a core")
    if "cpu_freq" in config:
        _check_frequency(config["cpu_freq"], machine)
    node = _Node(machine, smt)
    groups, nodes = (
        _two_regions(config, node, sectors) if "inner_ranks" in config else _one_region(config, node)
    )
    if nodes > machine.max_nodes:
        raise (
            node.too_small()
            if machine.max_nodes == 1
            else Infeasible(f"needs more than {machine.max_nodes} nodes")
        )
    has_rank_count = not RANK_KNOBS.isdisjoint(config)
    # A command whose ranks and threads are not ours to set may start any number of its own.
    is_sized = has_rank_count or "threads" in config
    layout = Layout(
        groups,
        nodes,
        has_rank_count=has_rank_count,
        pes_per_sector=config.get("pes_per_sector", 1),
        smt=smt,
        bind=config.get("bind", "core" if is_sized else "none"),
        distribution=config.get("distribution", "block"),
        cpu_freq=config.get("cpu_freq"),
    )
    if (held := machine.allocation) and held.cpus:
        # With SMT a job has more CPUs than cores, and srun would wait for cores that it does not hold.
        room = min(*held.cpus, min(held.cores) * smt)
        if layout.cpus_on_fullest_node > room:
            raise Infeasible(
                f"needs more CPUs a node than this allocation has ({room}); ask with --exclusive"
            )
    return layout


def _check_frequency(kilohertz: int, machine: Machine) -> None:
    if machine.is_local:
        raise Infeasible("cpu_freq needs Slurm")
    if machine.cpu_freqs and kilohertz not in machine.cpu_freqs:
        raise Infeasible(f"cpu_freq is not one of {', '.join(map(str, machine.cpu_freqs))} (kHz)")
    if kilohertz < _LOWEST_KILOHERTZ:
        raise Infeasible("cpu_freq is in kHz: 2 GHz is 2000000")


class _Node:
    def __init__(self, machine: Machine, smt: int) -> None:
        self.machine = machine
        self.slots = machine.cores_per_node * smt

    def ranks_that_fit(self, threads: int, wanted: int | None) -> int:
        if (wanted or 1) * threads > self.slots:
            raise self.too_small()
        return wanted or self.slots // threads

    def too_small(self) -> Infeasible:
        owner = "the machine" if self.machine.max_nodes == 1 else "a node"
        return Infeasible(f"needs more cores than {owner} has ({self.machine.cores_per_node})")


def _one_region(config: Mapping[str, Any], node: _Node) -> tuple[tuple[Group, ...], int]:
    nodes, ranks, per_node = config.get("nodes"), config.get("ranks"), config.get("ranks_per_node")
    threads = config.get("threads", 1)
    if ranks and nodes:
        if per_node and ranks != nodes * per_node:
            raise Infeasible("ranks is not nodes × ranks_per_node")
        if ranks < nodes:
            raise Infeasible("has fewer ranks than nodes")
        node.ranks_that_fit(threads, _divide_up(ranks, nodes))
    else:
        fit = node.ranks_that_fit(threads, per_node)
        if ranks and per_node and ranks % per_node:
            raise Infeasible("ranks is not a multiple of ranks_per_node")
        ranks = ranks or ((nodes or 1) * fit if nodes or per_node else 1)
        nodes = _divide_up(ranks, fit)
    return (Group(ranks, threads, nodes),), nodes


def _two_regions(
    config: Mapping[str, Any], node: _Node, sectors: int | None
) -> tuple[tuple[Group, ...], int]:
    inner, pes = config["inner_ranks"], config.get("pes_per_sector", 1)
    if "ranks" in config:
        outer = config["ranks"] - inner
        if outer < pes or outer % pes or outer != config.get("sectors", outer // pes) * pes:
            raise Infeasible("ranks is not inner_ranks + sectors × pes_per_sector")
    else:
        outer = config.get("sectors", sectors or 1) * pes
    limit = config.get("ranks_per_node")
    groups = []
    for ranks, knob in ((inner, "inner_threads"), (outer, "outer_threads")):
        threads = config.get(knob, config.get("threads", 1))
        fit = node.ranks_that_fit(threads, None)
        groups.append(Group(ranks, threads, _divide_up(ranks, min(fit, limit or fit))))
    share_a_node = (
        sum(group.ranks * group.threads for group in groups) <= node.slots
        and inner + outer <= (limit or node.slots)
        and config.get("nodes", 1) == 1
    )
    nodes = 1 if share_a_node else sum(group.nodes for group in groups)
    if config.get("nodes", nodes) != nodes:
        raise Infeasible("nodes is not what the two regions fill")
    return tuple(groups), nodes


def _divide_up(count: int, size: int) -> int:
    return -(-count // size)
