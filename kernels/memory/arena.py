"""Aligned arrays, placed as the `memory` knob says.

    arena = Arena("hbm")
    scratch = arena.zeros((n, m))                   # small and hot
    bands = arena.zeros((bands, n), bulk=True)      # large, and worked on a block at a time
    with arena.staged(bands[:8]) as block: ...      # under `staged` a copy in HBM, else the block itself
    arena.report()                                  # where the pages really are, and what spilled

| mode | hot arrays | bulk arrays |
| main, huge | main memory (huge: on 2 MiB pages, if that large) | the same |
| hbm | HBM, spilling to main memory when it is full | the same |
| staged | HBM | main memory, copied through HBM by `staged` |

No page is touched here, so each lands near the thread that first writes it.
"""

import contextlib
import math
import mmap
import os
import weakref
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from kernels.memory import numa, tiers

HUGE_PAGE_BYTES = 2 << 20


class Arena:
    def __init__(self, mode: str = "main") -> None:
        """Raises ValueError, with the reason, if this machine cannot honour the mode."""
        if reason := tiers.why_unavailable(mode):
            raise ValueError(f"{reason}; for memory choose from {', '.join(tiers.available())}")
        self.mode = mode
        self.uses_hbm = mode in ("hbm", "staged")
        hbm = tiers.nearest_hbm(os.sched_getaffinity(0)) if self.uses_hbm else None
        self._hbm_node = hbm.node if hbm else None
        # Each live mapping, and whether it was meant for HBM.
        self._mappings: weakref.WeakKeyDictionary[mmap.mmap, bool] = weakref.WeakKeyDictionary()
        self._stages: list[np.ndarray] = []
        if hbm:
            try:
                self.zeros(1)
            except OSError as error:
                raise ValueError(f"pages cannot be placed here ({error}); for memory choose main") from None

    def zeros(
        self, shape: int | tuple[int, ...], dtype: DTypeLike = np.complex128, *, bulk: bool = False
    ) -> np.ndarray:
        """A page-aligned, C-ordered array. It is freed with its last reference."""
        size = (math.prod(shape) if isinstance(shape, tuple) else int(shape)) * np.dtype(dtype).itemsize
        huge = self.mode == "huge" and size >= HUGE_PAGE_BYTES // 2
        # A huge page must be aligned and whole, and the mapping private.
        length = size + 2 * HUGE_PAGE_BYTES if huge else max(size, 1)
        try:
            mapping = mmap.mmap(-1, length, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        except (OSError, OverflowError):
            raise MemoryError(f"cannot allocate {size / 2**30:.1f} GiB") from None
        memory = np.frombuffer(mapping, np.uint8)
        if huge:
            mapping.madvise(mmap.MADV_HUGEPAGE)
            memory = memory[-memory.ctypes.data % HUGE_PAGE_BYTES :]
        self._mappings[mapping] = False
        if self._hbm_node is not None and not (bulk and self.mode == "staged"):
            numa.prefer_node(memory, self._hbm_node)
            self._mappings[mapping] = True
        return memory[:size].view(dtype).reshape(shape)

    def copy(self, array: np.ndarray, *, bulk: bool = False) -> np.ndarray:
        placed = self.zeros(array.shape, array.dtype, bulk=bulk)
        placed[...] = array
        return placed

    @contextlib.contextmanager
    def staged(self, block: np.ndarray, *, read: bool = True, write: bool = True) -> Iterator[np.ndarray]:
        """Work on a block in HBM: copied in if `read`, and back if `write`. The buffers are reused."""
        if self.mode != "staged":
            yield block
            return
        stage = self._stages.pop() if self._stages else None
        if stage is None or stage.size < block.nbytes:
            stage = self.zeros(block.nbytes, np.uint8)
        near = stage[: block.nbytes].view(block.dtype).reshape(block.shape)
        if read:
            near[...] = block
        yield near
        if write:
            block[...] = near
        self._stages.append(stage)

    def allocated_bytes(self) -> int:
        return sum(len(mapping) for mapping in self._mappings)

    def report(self) -> dict[str, Any]:
        """The mode, `bytes_by_node` (None if the kernel will not say), `hbm_bytes` and `spilled_bytes`."""
        everywhere: Counter[int] = Counter()
        meant_for_hbm: Counter[int] = Counter()
        try:
            for mapping, is_for_hbm in list(self._mappings.items()):
                found = numa.bytes_by_node(np.frombuffer(mapping, np.uint8))
                everywhere += found
                if is_for_hbm:
                    meant_for_hbm += found
        except OSError:
            return {"mode": self.mode, "bytes_by_node": None, "hbm_bytes": None, "spilled_bytes": None}
        in_hbm = 0 if self._hbm_node is None else meant_for_hbm[self._hbm_node]
        return {
            "mode": self.mode,
            "bytes_by_node": dict(sorted(everywhere.items())),
            "hbm_bytes": in_hbm,
            "spilled_bytes": meant_for_hbm.total() - in_hbm,
        }
