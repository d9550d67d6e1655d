"""How a solver tells the tuner about its knobs (public).

A package registers a `Declaration` under the entry point group `pretune.solvers`. The module that
holds it is imported by the tuner, so it must not load MPI, numba or FFTW.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

__all__ = ["Declaration", "Knob", "Problem", "Regions", "Value"]

Value = bool | int | float | str


@dataclass(frozen=True, kw_only=True)
class Knob:
    """A flag that changes speed and never the answer. `grid_shape` is the flag `--grid-shape`."""

    help: str
    default: Value | None = None  # None: the solver works it out from the rank count
    choices: tuple[Value, ...] = ()  # empty: any value that `why_infeasible` accepts


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is to be solved, and where."""

    input: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # fixed flags: {"grid": 96} is --grid 96
    cores_per_node: int = 1
    max_nodes: int = 1
    is_local: bool = True  # whether the runs get the CPU and memory of the machine that asks


@dataclass(frozen=True, kw_only=True)
class Regions:
    """The size of a two-region problem, from which the RMT procedure starts."""

    blocks: int
    sectors: int


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A solver, run as `python -m MODULE [INPUT] --FLAG VALUE...`, that prints step lines."""

    module: str
    knobs: Mapping[str, Knob]
    # The values to try when a campaign names no knobs. May include the tuner's own, such as `ranks`.
    default_space: Callable[[Problem], Mapping[str, Sequence[Value]]]
    # Why a configuration cannot run, or None. It gets the knobs that the campaign sets, with `ranks`
    # and `nodes` always among them. Called for every configuration, so it must be quick.
    why_infeasible: Callable[[Mapping[str, Value], Problem], str | None]
    # Checks the input and the options, raising ValueError with the place and the fix, and returns
    # every file that a run reads. They are copied side by side into each run's folder.
    validate: Callable[[Problem], Sequence[Path]]
    # Flags that cut a run down to a trial; the production run does not get them.
    trial_options: Mapping[str, Value] = field(default_factory=dict)
    # How closely the `check` values of two configurations must agree.
    check_rtol: float = 1e-9
    check_atol: float = 0.0
    regions: Callable[[Problem], Regions] | None = None
