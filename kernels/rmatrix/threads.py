"""Shares a loop's tasks among threads. A loop is `kernel(first_task, last_task, *arguments)`."""

import functools
from collections.abc import Callable
from typing import Any

from numba import prange

from kernels.jit import njit

# These loops allocate nothing, so they can skip reference counting, which threads would contend for.
loop = njit(_nrt=False)
inlined = njit(_nrt=False, forceinline=True)


def shared(kernel: Any, tasks: int, threads: int) -> Callable[..., None]:
    """The kernel over all its tasks. One thread never compiles or starts the threaded form."""
    if threads == 1:
        return functools.partial(kernel, 0, tasks)
    return functools.partial(_threaded(kernel), tasks, threads)


@functools.cache
def _threaded(kernel: Any) -> Any:
    def in_parallel(tasks: int, threads: int, *arguments: Any) -> None:
        for thread in prange(threads):
            part = int(thread)
            kernel(part * tasks // threads, (part + 1) * tasks // threads, *arguments)

    return njit(in_parallel, parallel=True)
