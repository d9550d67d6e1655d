"""Kohn-Sham DFT in plane waves: the energy and forces of the structure in a CASTEP .cell file."""

import argparse
import os
from pathlib import Path

from solvers.common.errors import InputError
from solvers.common.mpi import MPI
from solvers.common.runtime import Parser, require_writable, run_program
from solvers.common.together import on_every_rank
from solvers.planewave import knobs
from solvers.planewave.inputs.system import System, read_system

WORLD = MPI.COMM_WORLD


def main() -> int:
    arguments = _parse()
    knobs.check_options({name: getattr(arguments, name) for name in knobs.OPTIONS})
    # Nodes may differ in their files, CPUs and memory, and all ranks must stop together.
    system = on_every_rank(WORLD, lambda: read_system(arguments.cell, arguments.fft_grid))
    chosen = on_every_rank(WORLD, lambda: knobs.resolve(vars(arguments), system, WORLD.size))
    _require_memory(system, chosen["share"])
    if arguments.json:
        require_writable(arguments.json)
        if arguments.json.resolve() in [path.resolve() for path in system.files]:
            raise InputError(f"{arguments.json}: is an input; name another file for --json")

    # BLAS reads these when numpy is first imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(chosen["threads"])
    from solvers.planewave.run import run

    return run(system, chosen, cycles=arguments.cycles, json=arguments.json, profile=arguments.profile)


def _parse() -> argparse.Namespace:
    parser = Parser(prog="python -m solvers.planewave", description=__doc__, allow_abbrev=False)
    parser.add_argument("cell", type=Path, help="SEED.cell, with SEED.param beside it")
    parser.add_argument(
        "--fft-grid", type=int, nargs=3, metavar="N", help="the grid (default: the smallest without aliasing)"
    )
    parser.add_argument(
        "--cycles", type=int, metavar="N", help="a trial: exactly N SCF cycles, converged or not"
    )
    parser.add_argument("--profile", action="store_true", help="print the time spent in each routine")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the result here")
    parser.add_knobs(knobs.KNOBS)
    return parser.parse_args()


def _require_memory(system: System, share: str) -> None:
    node = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    present = WORLD.allreduce(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / node.size)
    copies = WORLD.allreduce(int(share == "copied" or node.rank == 0)) if system.has_exchange else 0
    node.Free()
    needed = system.least_bytes(copies)
    if WORLD.bcast(needed > present):
        raise InputError(
            f"{system.files[0]}: needs over {needed / 2**30:,.0f} GiB, and these nodes have "
            f"{present / 2**30:,.0f}; use more nodes, or fewer k-points or a lower cut-off"
        )


if __name__ == "__main__":
    run_program(main)
