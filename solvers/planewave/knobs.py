"""The solver's knobs and options, and what the tuner needs to know of them."""

import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from solvers.common.errors import InputError, suggest
from solvers.declaration import Declaration, Knob, Problem, Value
from solvers.fft import knobs as fft
from solvers.planewave.inputs.system import System, read_system

KNOBS = {
    "kpoint_groups": Knob(
        help="groups of ranks that share out the k-points (default: as many as stay evenly loaded)"
    ),
    **fft.KNOBS,
    "threads": Knob(help="threads on each rank, for the transforms, BLAS and exchange", default=1),
    "reduce": Knob(
        help="how sums over ranks are made",
        default="in-place",
        choices=("in-place", "buffered", "non-blocking"),
    ),
    "share": Knob(
        help="whether the wavefunctions that exchange needs are held once a node or copied to every rank",
        default="shared",
        choices=("shared", "copied"),
    ),
}
OPTIONS = ("fft_grid", "cycles", "profile", "json")
TRIAL_CYCLES = 4
# The time that each doubling of a group adds in transposes, as a share. It only orders the candidates.
_COST_OF_DOUBLING = 0.1


def resolve(chosen: Mapping[str, Any], system: System, ranks: int) -> dict[str, Any]:
    """A value for every knob. Raises InputError if they cannot run here."""
    given = {name: chosen[name] for name in KNOBS if chosen.get(name) is not None}
    knobs = {name: knob.default for name, knob in KNOBS.items()} | given
    if reason := _why_not(given | {"ranks": ranks}, system, Problem()):
        raise InputError(reason)
    if "batch" in given:
        # Buffers are sized by the batch, however few the bands.
        knobs["batch"] = min(given["batch"], system.solved_bands)
    return knobs | {"kpoint_groups": _groups(given, system, ranks)}


def check_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in OPTIONS and name not in KNOBS:
            raise InputError(
                f"the planewave solver has no option '{name}'; {suggest(name, [*OPTIONS, *KNOBS])}"
            )
        if value is None:
            continue
        if name == "fft_grid" and not (
            isinstance(value, list) and len(value) == 3 and all(map(_is_count, value))
        ):
            raise InputError(f"fft_grid needs three whole numbers above zero, not {value!r}")
        if name == "cycles" and not _is_count(value):
            raise InputError(f"cycles must be a whole number above zero, not {value!r}")
        if name == "profile" and not isinstance(value, bool):
            raise InputError(f"profile must be true or false, not {value!r}")


def _is_count(value: Any) -> bool:
    return type(value) is int and value > 0


def _groups(knobs: Mapping[str, Any], system: System, ranks: int) -> int:
    if "kpoint_groups" in knobs:
        return knobs["kpoint_groups"]
    points = len(system.cell.kpoints)

    def cost(groups: int) -> tuple[bool, float]:
        does_not_fit = fft.why_infeasible({**knobs, "ranks": ranks // groups}, Problem(is_local=False))
        slowest = math.ceil(points / groups) * groups
        return bool(does_not_fit), slowest * (1 + _COST_OF_DOUBLING * math.log2(ranks // groups))

    return min((groups for groups in range(1, min(ranks, points) + 1) if ranks % groups == 0), key=cost)


def _why_not(knobs: Mapping[str, Any], system: System, problem: Problem) -> str | None:
    ranks, points = knobs["ranks"], len(system.cell.kpoints)
    groups = _groups(knobs, system, ranks)
    if not _is_count(groups) or ranks % groups or groups > points:
        return (
            f"kpoint_groups must divide the {ranks} ranks and be at most the {points} k-points, "
            f"not {groups!r}; leave it out, or choose another"
        )
    for name in ("reduce", "share"):
        if name in knobs and knobs[name] not in KNOBS[name].choices:
            return f"unknown {name} {knobs[name]!r}; choose from {', '.join(map(str, KNOBS[name].choices))}"
    return fft.why_infeasible({**knobs, "ranks": ranks // groups}, problem)


def _options(problem: Problem) -> dict[str, Any]:
    return {flag.replace("-", "_"): value for flag, value in problem.options.items()}


def _system(problem: Problem) -> System:
    if problem.input is None:
        raise InputError("the planewave solver needs a structure; add 'input: NAME.cell'")
    return _read_once(problem.input, tuple(_options(problem).get("fft_grid") or ()))


@functools.lru_cache(maxsize=8)
def _read_once(path: Path, grid: tuple[int, ...]) -> System:
    return read_system(path, grid)


def _validate(problem: Problem) -> Sequence[Path]:
    _read_once.cache_clear()  # the files may have changed since the last campaign
    check_options(_options(problem))
    return _system(problem).files


def _why_infeasible(knobs: Mapping[str, Value], problem: Problem) -> str | None:
    return _why_not({**_options(problem), **knobs}, _system(problem), problem)


def _default_space(problem: Problem) -> Mapping[str, Sequence[Value]]:
    system, cores = _system(problem), problem.cores_per_node * problem.max_nodes
    space = fft.machine_space(problem)
    del space["batch"]  # the automatic batch already follows the layout
    most = min(len(system.cell.kpoints), cores)
    if most > 1:
        # Rank counts in the space are powers of two or whole nodes.
        counts = [n for n in range(1, most + 1) if problem.cores_per_node * 2**20 % n == 0]
        space["kpoint_groups"] = sorted({1, *counts[-4:]})
    if cores > 1:
        space["reduce"] = ["in-place", "non-blocking"]
        if system.has_exchange:
            space["share"] = KNOBS["share"].choices
    return {name: values for name, values in space.items() if name not in _options(problem)}


DECLARATION = Declaration(
    module="solvers.planewave",
    knobs=KNOBS,
    default_space=_default_space,
    why_infeasible=_why_infeasible,
    validate=_validate,
    trial_options={"cycles": TRIAL_CYCLES},
    check_rtol=1e-9,
)
