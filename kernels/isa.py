"""Which vector instruction sets this CPU has, and which one the compiled loops use.

Imports neither numba nor numpy. The transforms take the instruction set as an option. For loops compiled by
numba, call `select(name)` once, before anything imports it (so before `kernels.jit`); without that they are
compiled for `native`. Libraries such as FFTW and BLAS choose their own instructions.
"""

import functools
import itertools
import os
import platform
import sys
from pathlib import Path

NAMES = ("native", "baseline", "avx", "avx2", "avx512")

# LLVM's name for each level, the features added to it, and the /proc/cpuinfo flags that it needs.
_X86_LEVELS = {
    "baseline": ("x86-64", "", ()),
    "avx": ("x86-64-v2", "+avx", ("avx",)),
    "avx2": ("x86-64-v3", "", ("avx2", "fma", "bmi2")),
    "avx512": ("x86-64-v4", "-prefer-256-bit", ("avx512f", "avx512dq", "avx512vl", "avx512bw", "avx512cd")),
}
_IDENTIFYING = ("vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features", "cpu")
_selected = "native"


@functools.cache
def cpu_identity() -> tuple[tuple[str, str], ...]:
    """What tells one model of CPU from another, for caches that unlike nodes may share."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            fields = [line.partition(":") for line in itertools.takewhile(str.strip, lines)]
    except OSError:
        fields = []
    named = ((name.strip(), value.strip()) for name, _, value in fields)
    return (("machine", platform.machine()), *(field for field in named if field[0] in _IDENTIFYING))


@functools.cache
def cpu_flags() -> frozenset[str]:
    return frozenset(dict(cpu_identity()).get("flags", "").split())


def why_unavailable(name: str) -> str | None:
    """Why this CPU cannot run the instruction set, or None."""
    if name not in NAMES:
        return f"unknown isa '{name}'; choose from {', '.join(NAMES)}"
    if name != "native" and not cpu_flags().issuperset(_X86_LEVELS[name][2]):
        return f"this CPU has no {name.upper()} instructions"
    return None


def available() -> tuple[str, ...]:
    return tuple(name for name in NAMES if why_unavailable(name) is None)


def require(name: str) -> None:
    if reason := why_unavailable(name):
        raise ValueError(f"{reason}; for isa choose from {', '.join(available())}")


def target(name: str) -> tuple[str, str] | None:
    """LLVM's CPU name and feature string; None means those of the host."""
    if name == "native":
        return None
    return _X86_LEVELS[name][:2] if platform.machine() == "x86_64" else ("generic", "")


def level_of(name: str) -> str:
    """The name, with `native` replaced by the highest level that this CPU has."""
    return available()[-1] if name == "native" else name


def vector_doubles(name: str) -> int:
    """How many doubles one vector register holds."""
    return {"baseline": 2, "avx": 4, "avx2": 4, "avx512": 8}[level_of(name)]


def select(name: str) -> None:
    """Have numba compile for this instruction set from now on. Raises ValueError if the CPU lacks it."""
    global _selected
    require(name)
    if name == _selected:
        return
    if "numba" in sys.modules:
        raise RuntimeError("the instruction set must be selected before numba is imported")
    _selected = name
    for variable, value in zip(
        ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"), target(name) or (None, None), strict=True
    ):
        if value is None:
            os.environ.pop(variable, None)
        else:
            os.environ[variable] = value
