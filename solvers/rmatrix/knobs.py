"""What the tuner needs to know about this solver. Loads neither MPI, numba nor scipy."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from kernels import isa, memory
from kernels.rmatrix.partition import METHODS
from solvers.common.errors import InputError, suggest
from solvers.declaration import Declaration, Knob, Problem, Regions, Value
from solvers.rmatrix import layout
from solvers.rmatrix.case import read_case
from solvers.rmatrix.channels import Channels
from solvers.rmatrix.discretisation import discretise


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The knobs' values for one run."""

    inner_ranks: int | None = None
    pes_per_sector: int | None = None
    inner_threads: int = 1
    outer_threads: int = 1
    balance: str = "tree"
    matvec: str = "fused"
    exchange: str = "nonblocking"
    memory: str = "main"
    isa: str = "native"


KNOBS = {
    "inner_ranks": Knob(help="ranks of the inner region, which come first (default: to balance the regions)"),
    "pes_per_sector": Knob(help="ranks that divide one outer sector's channels (default: to suit the grid)"),
    "inner_threads": Knob(help="threads of each inner rank", default=Settings.inner_threads),
    "outer_threads": Knob(help="threads of each outer rank", default=Settings.outer_threads),
    "balance": Knob(help="how blocks are assigned to inner ranks", default=Settings.balance, choices=METHODS),
    "matvec": Knob(
        help="the inner dipole product: a fused loop, real BLAS or complex BLAS",
        default=Settings.matvec,
        choices=("fused", "dgemm", "zgemv"),
    ),
    "exchange": Knob(
        help="how outer ranks swap halos and coupled channels",
        default=Settings.exchange,
        choices=("nonblocking", "sendrecv"),
    ),
    "memory": Knob(help=memory.HELP, default=Settings.memory, choices=memory.MODES),
    "isa": Knob(help="the instruction set of the compiled loops", default=Settings.isa, choices=isa.NAMES),
}

OPTIONS: dict[str, tuple[type, str]] = {
    "json": (Path, "write the results here"),
    "steps": (int, "stop after this many steps"),
    "checkpoint": (Path, "save the wavefunction here when the run stops"),
    "checkpoint_every": (int, "save it also at every Nth step"),
    "restart": (Path, "continue from this checkpoint, which any layout may have written"),
    "timing_dir": (Path, "the folder for timing_inner and timing_outer0 (default: the current one)"),
    "profile": (bool, "print where the first rank's time went"),
}
COUNTS = ("inner_ranks", "pes_per_sector", "inner_threads", "outer_threads", "steps", "checkpoint_every")

_MAX_THREADS = 1024
_POINTS_PER_SECTOR = 64  # below this, halos cost about as much as the sector's own points
_FEWEST_KRYLOV_VECTORS = 7


@dataclass(frozen=True)
class _Size:
    blocks: int
    channels: int
    points: int
    solutions: int


def why_invalid_count(values: Mapping[str, Any]) -> str | None:
    for name in COUNTS:
        value = values.get(name)
        if value is not None and (type(value) is not int or value < 1):
            return f"{name} must be a whole number of at least 1, not {value!r}"
        if name.endswith("threads") and (value or 0) > _MAX_THREADS:
            return f"{name} must be at most {_MAX_THREADS}, not {value}"
    return None


def _size(problem: Problem) -> _Size:
    if problem.input is None:
        raise InputError("the rmatrix solver needs a case; add 'input: case.yaml' to the workload")
    try:
        changed = problem.input.stat().st_mtime_ns
    except OSError:
        changed = 0  # read_case says what is wrong
    return _measure(problem.input, changed)


@functools.lru_cache(maxsize=16)
def _measure(path: Path, changed: int) -> _Size:
    case, document = read_case(path)
    channels = Channels(case)
    return _Size(channels.block_count, channels.count, discretise(case, document).points, len(case.solutions))


def _validate(problem: Problem) -> list[Path]:
    _size(problem)
    options = {name.replace("-", "_"): value for name, value in problem.options.items()}
    for name, value in options.items():
        if name not in OPTIONS | KNOBS:
            raise InputError(f"rmatrix has no option '{name}'; {suggest(name, OPTIONS | KNOBS)}")
        if name in KNOBS and KNOBS[name].choices and value not in KNOBS[name].choices:
            raise InputError(
                f"{name} cannot be '{value}'; {suggest(str(value), map(str, KNOBS[name].choices))}"
            )
    if reason := why_invalid_count(options):
        raise InputError(reason)
    if "checkpoint_every" in options and "checkpoint" not in options:
        raise InputError("the option checkpoint_every needs a file; add the option checkpoint")
    if "restart" in options and not (
        (path := Path(str(options["restart"]))).is_absolute() and path.is_file()
    ):
        raise InputError(
            "the option restart must be a checkpoint's full path, as each run has its own folder"
        )
    return [problem.input] if problem.input else []


def _why_infeasible(knobs: Mapping[str, Value], problem: Problem) -> str | None:
    values: dict[str, Any] = {name.replace("-", "_"): value for name, value in problem.options.items()}
    values |= knobs
    size = _size(problem)
    reason = why_invalid_count(values) or layout.why_infeasible(
        values["ranks"], values.get("inner_ranks"), values.get("pes_per_sector"), size.points
    )
    if reason or not problem.is_local:
        return reason
    least = 16 * _FEWEST_KRYLOV_VECTORS * size.solutions * size.channels * size.points
    if least > values["nodes"] * psutil.virtual_memory().total:
        return f"the case needs over {least / 2**30:.0f} GiB of memory"
    return isa.why_unavailable(values.get("isa", Settings.isa)) or memory.why_unavailable(
        values.get("memory", Settings.memory)
    )


def _regions(problem: Problem) -> Regions:
    """Sectors take at most half the cores, which leaves room for inner ranks and for dividing channels."""
    size, cores = _size(problem), problem.cores_per_node * problem.max_nodes
    return Regions(blocks=size.blocks, sectors=max(1, min(size.points // _POINTS_PER_SECTOR, cores // 2)))


def _default_space(problem: Problem) -> dict[str, Sequence[Value]]:
    size, cores = _size(problem), problem.cores_per_node * problem.max_nodes
    space: dict[str, Sequence[Value]]
    if cores < 4:
        # Too few to divide a region: the solver's own layout, which can share a rank, does best.
        space = {"ranks": list(range(1, cores + 1))}
    else:
        sectors = _regions(problem).sectors
        most = min(cores - sectors, 4 * size.blocks)
        space = {
            "inner_ranks": sorted({max(1, round(most / 2 ** (half / 2))) for half in range(16)}),
            "pes_per_sector": [
                pes for pes in (1, 2, 3, 4, 6, 8) if pes * sectors < cores and pes <= size.channels
            ],
            "balance": KNOBS["balance"].choices,
            "exchange": KNOBS["exchange"].choices,
        }
    space["matvec"] = KNOBS["matvec"].choices
    if problem.is_local:
        space["memory"] = memory.available()
    fixed = {name.replace("-", "_") for name in problem.options}
    return {name: values for name, values in space.items() if name not in fixed}


DECLARATION = Declaration(
    module="solvers.rmatrix",
    knobs=KNOBS,
    default_space=_default_space,
    why_infeasible=_why_infeasible,
    validate=_validate,
    trial_options={"steps": 30},
    check_rtol=1e-9,
    check_atol=1e-11,
    regions=_regions,
)
