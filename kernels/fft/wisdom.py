"""Keeps what FFTW learns while it plans, so that a later run need not measure again."""

import contextlib
import functools
import json
from collections.abc import Hashable, Iterator

import pyfftw

from kernels import cache
from kernels.isa import cpu_identity

LONGEST_PLANNING_SECONDS = 0.5


@functools.cache
def _build() -> bytes:
    """The first line of wisdom, which names FFTW's release and algorithms. No other build accepts it.

    pyFFTW's own version will not do: its wheel and a site's package of it hold different builds.
    """
    return pyfftw.export_wisdom()[0].partition(b"\n")[0]


@contextlib.contextmanager
def remembered(problem: Hashable) -> Iterator[None]:
    """Make the plans for `problem` inside. While one rank measures them, the others wait."""
    name = cache.entry_name("wisdom", problem, _build(), cpu_identity())
    with cache.making(name):
        wisdom = cache.read(name)
        is_known = wisdom and pyfftw.import_wisdom([part.encode() for part in json.loads(wisdom)])[0]
        yield
        if not is_known:
            cache.write(name, json.dumps([part.decode() for part in pyfftw.export_wisdom()]).encode())
