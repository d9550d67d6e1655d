import mmap
import os
import re
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from kernels.fft import Options
from kernels.memory import numa, tiers
from kernels.memory.arena import HUGE_PAGE_BYTES, Arena
from tests.kernels.fft.dense import problems

MIB = 1 << 20


def sysfs(root, *nodes, files=None):
    """Each node is its CPU list, its distances and its bandwidth in MB/s."""
    files = dict(files or {})
    for number, (cpus, distances, bandwidth) in enumerate(nodes):
        own = {"cpulist": cpus, "distance": distances, "meminfo": f"Node {number} MemTotal:  16777216 kB"}
        own |= {"access0/initiators/read_bandwidth": bandwidth} if bandwidth else {}
        files |= {f"devices/system/node/node{number}/{name}": text for name, text in own.items()}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def kinds(root):
    return [tier.kind for tier in tiers.discover(root)]


def test_bandwidth_tells_fast_memory_from_slow(tmp_path):
    root = sysfs(tmp_path, ("0-3", "10 13 20", 90_000), ("", "13 10 20", 450_000), ("", "20 20 10", 30_000))
    assert kinds(root) == ["main", "hbm", "slow"]
    assert tiers.available(root) == ("main", "hbm", "staged")
    assert "node 1: 16.0 GiB of high-bandwidth memory, 450 GB/s" in tiers.describe(root)


def test_without_bandwidths_a_node_with_no_cpus_is_only_presumed_fast(tmp_path):
    root = sysfs(tmp_path, ("0-63", "10 31", None), ("", "31 10", None))
    assert kinds(root) == ["main", "hbm"]
    assert "presumed" in tiers.describe(root)[1]


def test_memory_that_the_kernel_ranks_lower_is_slow(tmp_path):
    ranking = {
        f"devices/virtual/memory_tiering/memory_tier{rank}/nodelist": n for n, rank in enumerate((4, 22))
    }
    assert kinds(sysfs(tmp_path, ("0", "10 20", None), ("", "20 10", None), files=ranking)) == [
        "main",
        "slow",
    ]


def test_each_socket_gets_its_own_fast_node(tmp_path):
    sockets = [("0-1,4", "10 21 13 23", None), ("2-3,5", "21 10 23 13", None)]
    root = sysfs(tmp_path, *sockets, ("", "13 23 10 23", None), ("", "23 13 23 10", None))
    assert [tiers.nearest_hbm(cpus, root).node for cpus in ({4}, {0, 2, 5})] == [2, 3]


def test_cache_mode_is_given_as_the_reason(tmp_path):
    cache = {"devices/system/node/node0/memory_side_cache/index1/size": 64 << 30}
    root = sysfs(tmp_path, ("0-3", "10", None), files=cache)
    assert "is in cache mode" in tiers.why_unavailable("hbm", root)
    assert "behind a 64.0 GiB cache" in tiers.describe(root)[0]


def test_a_kernel_without_numa_offers_main_memory_and_says_why(tmp_path):
    assert tiers.available(tmp_path) == ("main",)
    assert tiers.why_unavailable("staged", tmp_path) == "this machine has no high-bandwidth memory"


@pytest.mark.parametrize("mode", tiers.available())
def test_arrays_are_aligned_zeroed_and_freed_with_their_last_reference(mode):
    arena = Arena(mode)
    array = arena.zeros((3, 100_001))
    assert array.ctypes.data % mmap.PAGESIZE == 0
    assert not array.any()
    assert arena.allocated_bytes() >= array.nbytes
    del array
    assert arena.allocated_bytes() == 0


@pytest.mark.skipif(not tiers.has_huge_pages(), reason="transparent huge pages are switched off")
def test_the_kernel_is_asked_for_huge_pages():
    array = Arena("huge").zeros(8 * MIB, np.uint8)
    assert array.ctypes.data % HUGE_PAGE_BYTES == 0
    regions = re.findall(
        r"^(\w+)-(\w+) .*?^VmFlags:(.*?)$", Path("/proc/self/smaps").read_text(), re.M | re.S
    )
    (flags,) = (flags for start, end, flags in regions if int(start, 16) <= array.ctypes.data < int(end, 16))
    assert "hg" in flags.split()


@pytest.fixture
def own_node_as_hbm(monkeypatch):
    """The real system calls, aimed at ordinary memory. `test_hbm_guest` has a second node."""
    homes = [tier for tier in tiers.discover() if tier.cpus & os.sched_getaffinity(0)]
    try:
        numa.prefer_node(Arena().zeros(1), homes[0].node)
        numa.bytes_by_node(np.ones(1))
    except (OSError, IndexError):
        pytest.skip("this kernel or container does not let a process place its pages")
    monkeypatch.setattr(tiers, "why_unavailable", lambda mode: None)
    monkeypatch.setattr(tiers, "nearest_hbm", lambda cpus: homes[0])


@pytest.mark.parametrize(("mode", "placed"), [("hbm", 3 * MIB), ("staged", MIB)])
def test_the_report_counts_the_pages_that_were_meant_for_hbm(own_node_as_hbm, mode, placed):
    arena = Arena(mode)
    arrays = [arena.zeros(MIB, np.uint8), arena.zeros(2 * MIB, np.uint8, bulk=True)]
    assert arena.report()["bytes_by_node"] == {}
    for array in arrays:
        array.fill(1)
    report = arena.report()
    assert (report["hbm_bytes"], report["spilled_bytes"]) == (placed, 0)
    assert sum(report["bytes_by_node"].values()) == 3 * MIB


@pytest.mark.parametrize("mode", ["hbm", "staged"])
def test_placed_and_staged_transforms_match_numpy(own_node_as_hbm, mode):
    comm = MPI.COMM_SELF.Dup()
    for problem in problems():
        assert problem.error(comm, problem.transform(comm, Options(memory=mode, batch=2))) < 1e-12
    comm.Free()
