"""python -m solvers.rmatrix case.yaml"""

import os
from argparse import Namespace
from os.path import realpath
from pathlib import Path

from kernels import isa, memory
from solvers.common.errors import InputError
from solvers.common.mpi import MPI
from solvers.common.runtime import Parser, require_writable, run_program
from solvers.rmatrix.knobs import COUNTS, KNOBS, OPTIONS, Settings, why_invalid_count


def _parse() -> Namespace:
    parser = Parser(
        prog="python -m solvers.rmatrix",
        description="An atom in a laser pulse, by the time-dependent R-matrix method.",
        allow_abbrev=False,
    )
    parser.add_argument("case", type=Path, help="the case, in YAML")
    for name, (kind, text) in OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        if kind is bool:
            parser.add_argument(flag, action="store_true", help=text)
        else:
            parser.add_argument(flag, type=kind, metavar="N" if kind is int else "PATH", help=text)
    parser.set_defaults(timing_dir=Path())
    parser.add_knobs(KNOBS)
    return parser.parse_args()


def _check_outputs(arguments: Namespace) -> None:
    """A checkpoint may replace the one that the run started from. Nothing else may be overwritten."""
    for output, others in (("json", ("case", "restart", "checkpoint")), ("checkpoint", ("case",))):
        if path := getattr(arguments, output):
            require_writable(path)
            for name in others:
                if (other := getattr(arguments, name)) and realpath(other) == realpath(path):
                    raise InputError(f"{path}: is the {name} file; name another file for --{output}")


def main() -> None:
    arguments = _parse()
    if reason := why_invalid_count({name: getattr(arguments, name) for name in COUNTS}):
        raise InputError(reason)
    if arguments.checkpoint_every and not arguments.checkpoint:
        raise InputError("--checkpoint-every needs a file; add --checkpoint PATH")
    _check_outputs(arguments)
    settings = Settings(**{name: getattr(arguments, name) for name in KNOBS})
    # Nodes may differ, and all ranks must stop together.
    lacking = isa.why_unavailable(settings.isa) or memory.why_unavailable(settings.memory) or ""
    if lacking := MPI.COMM_WORLD.allreduce(lacking, op=max):
        raise InputError(f"{lacking}; choose another value of --isa or --memory")

    # numba reads both of these when it is imported.
    isa.select(settings.isa)
    os.environ["NUMBA_NUM_THREADS"] = str(max(settings.inner_threads, settings.outer_threads))
    from solvers.rmatrix.run import run

    run(arguments, settings)


if __name__ == "__main__":
    run_program(main)
