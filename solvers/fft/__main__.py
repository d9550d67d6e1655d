"""Apply a local potential to a block of bands: sphere to real space, multiply, and back."""

import argparse
import os
import statistics
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kernels import memory
from kernels.fft import Options
from kernels.timing import timer
from solvers.common.errors import InputError
from solvers.common.mpi import MPI
from solvers.common.runtime import Parser, emit, require_writable, run_program, write_json
from solvers.fft.knobs import KNOBS, SIZES, bytes_needed, checked_grid, checked_size

if TYPE_CHECKING:
    from solvers.fft.problem import BandBlock

WORLD = MPI.COMM_WORLD


def main() -> None:
    arguments = _parse()
    if arguments.json:
        require_writable(arguments.json)
    block = _set_up(arguments)
    # Compile and plan on one band, so that even a run of one step is timed fairly.
    block.transform.apply_potential(block.bands[:1], block.potential, block.result[:1])

    timer.depth = arguments.timing_depth
    timer.reset()
    WORLD.Barrier()
    times = []
    for step in range(1, arguments.steps + 1):
        started = time.perf_counter()
        block.step()
        with timer.section("wait for other ranks", communication=True):
            seconds = WORLD.allreduce(time.perf_counter() - started, MPI.MAX)
        if step == 1 and arguments.steps > 1:
            # Buffers and connections are used for the first time.
            emit(step=step, seconds=seconds, warmup=True)
            timer.reset()
        else:
            emit(step=step, seconds=seconds)
            times.append(seconds)
    _report(arguments, block, statistics.median(times))


def _parse() -> argparse.Namespace:
    parser = Parser(prog="python -m solvers.fft", description=__doc__)
    for name, text in {
        "grid": "points along each axis, one size or three; the sphere is |G| < N/4",
        "bands": "bands in the block",
        "steps": "times to apply the potential",
        "timing_depth": "0 times communication only, 1 each call, 2 each pass",
    }.items():
        parser.add_argument(
            "--" + name.replace("_", "-"),
            type=int,
            nargs="+" if name == "grid" else None,
            default=SIZES[name][0],
            metavar="N",
            help=f"{text} (default: {SIZES[name][0]})",
        )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the result here")
    parser.add_knobs(KNOBS)
    arguments = parser.parse_args()
    arguments.grid = checked_grid(arguments.grid)
    for name in ("bands", "steps", "timing_depth"):
        checked_size(name, getattr(arguments, name))
    return arguments


def _set_up(arguments: argparse.Namespace) -> "BandBlock":
    # No step uses BLAS, which would start a thread for every CPU on every rank when numpy is first imported.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from solvers.fft.problem import BandBlock

    try:
        options = Options.from_knobs(vars(arguments))
        _require_memory(arguments)
        if options.batch:
            options = replace(options, batch=min(options.batch, arguments.bands))
        return BandBlock(WORLD, arguments.grid, arguments.bands, options)
    except ValueError as error:
        raise InputError(str(error)) from None


def _require_memory(arguments: argparse.Namespace) -> None:
    node = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    present = WORLD.allreduce(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / node.size)
    node.Free()
    needed = bytes_needed(arguments.grid, arguments.bands, arguments.batch)
    if WORLD.bcast(needed > present):
        raise InputError(
            f"--grid and --bands need {needed / 2**30:,.0f} GiB, and these nodes have "
            f"{present / 2**30:,.0f}; reduce one of them, or use more nodes"
        )


def _report(arguments: argparse.Namespace, block: "BandBlock", step_seconds: float) -> None:
    transform, grid = block.transform, block.transform.grid
    share, table, profile = timer.communication_share(), timer.table(), timer.profile()
    share = WORLD.allreduce(share) / WORLD.size
    check = block.check()
    emit(check={"checksum": check})
    placed = WORLD.allgather(transform.arena.report())
    in_hbm, spilled = (sum(report[key] or 0 for report in placed) for key in ("hbm_bytes", "spilled_bytes"))
    working = transform.allocated_bytes() - 2 * block.bands.nbytes
    result = {
        "seconds_per_band": step_seconds / arguments.bands,
        "plane_waves": block.plane_waves,
        "check": check,
        "ranks": WORLD.size,
        "process_grid": f"{len(grid.columns)}x{len(grid.rows)}" if grid else "global",
        "engine": transform.engine,
        "batch": transform.batch,
        "exchanges": transform.exchanges,
        "communication_share": share,
        "profile": profile,
        "working_bytes_per_rank": WORLD.allreduce(working, MPI.MAX),
        "memory": {
            "mode": arguments.memory,
            "hbm_bytes": in_hbm,
            "spilled_bytes": spilled,
            "tiers": memory.describe(),
        },
    }
    if WORLD.rank == 0:
        _summarise(arguments, result, table)
    if arguments.json:
        write_json(arguments.json, result)


def _summarise(arguments: argparse.Namespace, result: dict[str, Any], table: str) -> None:
    print(
        f"{result['seconds_per_band'] * 1e3:.4g} ms a band for {result['plane_waves']:,} plane waves "
        f"(process grid {result['process_grid']}, {result['engine']}, batch {result['batch']}); "
        f"{result['communication_share']:.1%} in communication"
    )
    if arguments.memory in ("hbm", "staged"):
        fast, slow = (f"{result['memory'][key] / 2**20:.1f} MiB" for key in ("hbm_bytes", "spilled_bytes"))
        print(f"{fast} in high-bandwidth memory, {slow} spilled to main memory")
    if arguments.timing_depth > 1:
        print(table)


if __name__ == "__main__":
    run_program(main)
