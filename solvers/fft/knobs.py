"""The knobs of the transform, and what the tuner needs to know of `solvers.fft`.

`KNOBS`, `why_infeasible` and `machine_space` suit any solver built on `kernels.fft`.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kernels import isa, memory
from kernels.fft import process_grid
from kernels.fft.options import CHOICES, Options
from solvers.common.errors import InputError, suggest
from solvers.declaration import Declaration, Knob, Problem, Value

_HELP = {
    "threads": "threads on each rank, across the transforms and the copies",
    "grid_shape": "the process grid: auto, square, global (no grid), or CxR such as 2x3",
    "placement": "how ranks fill the grid: in order, odd ones first, or columns or rows packed into nodes",
    "balance": "how planes and pencils are shared: by swaps, round robin, Karmarkar-Karp or MULTIFIT",
    "copy": "how the indirect copies are written",
    "exchange": "transposes: in shared memory within a node, by blocking messages, or overlapped with work",
    "batch": "bands in each message (default: 4 to 16, as many as stay in cache)",
    "engine": "what does the one-dimensional transforms: generated vector code, or FFTW",
    "memory": memory.HELP,
    "isa": "the instruction set of the compiled loops",
}
KNOBS = {
    name: Knob(help=text, default=getattr(Options, name), choices=CHOICES.get(name, ()))
    for name, text in _HELP.items()
}

# The whole-number flags that define the problem: default, least, greatest.
SIZES = {"grid": (96, 1, 1024), "bands": (16, 1, 10**6), "steps": (5, 1, 10**9), "timing_depth": (1, 0, 9)}


def why_infeasible(knobs: Mapping[str, Value], problem: Problem) -> str | None:
    """`knobs["ranks"]` is the number of ranks that share one transform."""
    try:
        options = Options.from_knobs(knobs)
        process_grid.dimensions(options.grid_shape, int(knobs["ranks"]))
    except ValueError as error:
        return str(error)
    if problem.is_local:
        return isa.why_unavailable(options.isa) or memory.why_unavailable(options.memory)
    return None


def machine_space(problem: Problem) -> dict[str, Sequence[Value]]:
    """The rank counts, thread counts and transform knobs that are worth trying on this machine."""
    cores = problem.cores_per_node
    counts = sorted({cores, *(2**power for power in range(cores.bit_length()))})
    space: dict[str, Sequence[Value]] = {"threads": [count for count in counts if count <= 8]}
    if problem.max_nodes > 1:
        space["nodes"] = [2**power for power in range(problem.max_nodes.bit_length())]
        space["ranks_per_node"] = counts[-4:]
        space["placement"] = CHOICES["placement"]
    else:
        space["ranks"] = counts
    if cores * problem.max_nodes >= 4:
        space["grid_shape"] = ["auto", "square", "global"]
    if cores * problem.max_nodes >= 2:
        space["exchange"] = CHOICES["exchange"]
    space["batch"] = [1, 4, 16]
    space["memory"] = memory.available() if problem.is_local else ["main"]
    return space


def checked_size(name: str, value: Any) -> int:
    _, least, greatest = SIZES[name]
    if type(value) is not int or not least <= value <= greatest:
        raise InputError(f"{name} must be a whole number from {least} to {greatest:,}, not {value!r}")
    return value


def checked_grid(grid: Any) -> tuple[int, int, int]:
    sizes = list(grid) if isinstance(grid, list | tuple) else [grid]
    if len(sizes) not in (1, 3):
        raise InputError(f"grid takes one size or three, not {len(sizes)}")
    nx, ny, nz = (checked_size("grid", size) for size in sizes * (3 // len(sizes)))
    return nx, ny, nz


def bytes_needed(shape: Sequence[int], bands: int, batch: int | None) -> float:
    """Roughly, over all ranks: two blocks of bands, the potential, its indices and the pencils."""
    return math.prod(shape) * (2 * 16 * bands * math.pi / 48 + 8 + 4 + math.pi * min(bands, batch or 4))


def _validate(problem: Problem) -> Sequence[Path]:
    if problem.input is not None:
        raise InputError(f"{problem.input}: the fft solver reads no file; remove input and set options")
    for flag, value in problem.options.items():
        name = flag.replace("-", "_")
        if name == "grid":
            checked_grid(value)
        elif name in SIZES:
            checked_size(name, value)
        elif name in KNOBS:
            Options.from_knobs({name: value})
        elif name != "json":
            raise InputError(f"the fft solver has no option '{flag}'; {suggest(flag, [*SIZES, *KNOBS])}")
    return []


def _why_infeasible(knobs: Mapping[str, Value], problem: Problem) -> str | None:
    fixed = {flag.replace("-", "_"): value for flag, value in problem.options.items()}
    return why_infeasible({**fixed, **knobs}, problem)


def _default_space(problem: Problem) -> Mapping[str, Sequence[Value]]:
    space = machine_space(problem) | {"engine": CHOICES["engine"]}
    fixed = {flag.replace("-", "_") for flag in problem.options}
    return {name: values for name, values in space.items() if name not in fixed}


DECLARATION = Declaration(
    module="solvers.fft",
    knobs=KNOBS,
    default_space=_default_space,
    why_infeasible=_why_infeasible,
    validate=_validate,
    check_rtol=1e-10,
)
