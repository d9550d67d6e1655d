"""Which CPUs of this machine each rank gets."""

import os

from tuner.machine.model import Machine
from tuner.machine.topology import local_cores
from tuner.space.layout import Layout


def is_oversubscribed(layout: Layout, machine: Machine) -> bool:
    """Possible only where a machine file declares more cores than there are."""
    return machine.is_local and layout.nodes == 1 and layout.ranks_times_threads > len(_slots(layout))


def is_confined() -> bool:
    """Whether the tuner may use only some of this host's CPUs, as under taskset."""
    return sum(map(len, local_cores())) < (os.cpu_count() or 0)


def is_dealt_round(layout: Layout, machine: Machine) -> bool:
    """`cyclic` holds only if each rank fits in its NUMA region; launchers refuse or overlap the rest."""
    ranks_in_fullest = -(-layout.ranks_per_node // machine.numa_regions)
    slots = machine.cores_per_node * layout.smt // machine.numa_regions
    return layout.distribution == "cyclic" and ranks_in_fullest * layout.threads <= slots


def cpus_by_rank(layout: Layout, machine: Machine) -> list[list[int]]:
    """For a layout on this one node. `block` packs the ranks; `cyclic` deals them round the NUMA regions."""
    sizes = [group.threads for group in layout.groups for _ in range(group.ranks)]
    slots = _slots(layout)
    for count in (machine.numa_regions if layout.distribution == "cyclic" else 1, 1):
        share = len(slots) // count
        regions = [slots[index * share : (index + 1) * share] for index in range(count)]
        dealt = []
        for rank, size in enumerate(sizes):
            region = regions[rank % count]
            dealt.append(region[:size])
            del region[:size]
        if list(map(len, dealt)) == sizes:
            break
    return dealt


def _slots(layout: Layout) -> list[int]:
    return [cpu for core in local_cores() for cpu in core[: layout.smt]]
