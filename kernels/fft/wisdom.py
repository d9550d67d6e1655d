"""Keeps what FFTW learns while it plans, so that a later run need not measure again."""

import contextlib
import json
from collections.abc import Hashable, Iterator

import pyfftw

from kernels import cache
from kernels.isa import cpu_identity

LONGEST_PLANNING_SECONDS = 0.5


@contextlib.contextmanager
def remembered(problem: Hashable) -> Iterator[None]:
    """Make the plans for `problem` inside. While one rank measures them, the others wait."""
    name = cache.entry_name("wisdom", problem, pyfftw.__version__, cpu_identity())
    with cache.making(name):
        if wisdom := cache.read(name):
            pyfftw.import_wisdom([part.encode() for part in json.loads(wisdom)])
        yield
        if not wisdom:
            cache.write(name, json.dumps([part.decode() for part in pyfftw.export_wisdom()]).encode())
