"""The two system calls that place pages and say where they are. libc has no wrappers for them."""

import ctypes
import mmap
import os
import platform
from collections import Counter

import numpy as np

_NUMBERS = {
    "x86_64": {"mbind": 237, "move_pages": 279},
    "aarch64": {"mbind": 235, "move_pages": 239},
    "ppc64le": {"mbind": 259, "move_pages": 301},
}
_MPOL_PREFERRED = 1


def prefer_node(array: np.ndarray, node: int) -> None:
    """Have the untouched pages of a page-aligned array come from `node`, and from others once it is full."""
    mask = np.zeros(node // 64 + 2, np.uint64)
    mask[node // 64] = 1 << node % 64
    _call("mbind", array.ctypes.data, array.nbytes, _MPOL_PREFERRED, mask.ctypes.data, 64 * mask.size, 0)


def bytes_by_node(array: np.ndarray) -> Counter[int]:
    """Where the touched pages of a contiguous array are."""
    start = array.ctypes.data
    pages = np.arange(start - start % mmap.PAGESIZE, start + array.nbytes, mmap.PAGESIZE, dtype=np.uint64)
    nodes = np.full(pages.size, -1, np.int32)
    _call("move_pages", 0, pages.size, pages.ctypes.data, 0, nodes.ctypes.data, 0)
    counts = np.bincount(nodes[nodes >= 0])
    return Counter({node: int(count) * mmap.PAGESIZE for node, count in enumerate(counts) if count})


def _call(name: str, *arguments: int) -> None:
    if platform.system() != "Linux" or platform.machine() not in _NUMBERS:
        raise OSError(f"{name} is not available on {platform.system()} {platform.machine()}")
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.syscall(*map(ctypes.c_long, (_NUMBERS[platform.machine()][name], *arguments))) < 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")
