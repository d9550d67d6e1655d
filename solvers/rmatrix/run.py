"""A whole run: restart, steps, checkpoints and results."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kernels.timing import timer
from solvers.common.errors import InputError
from solvers.common.runtime import emit, write_json
from solvers.common.together import on_first_rank
from solvers.rmatrix import checkpoint, observables
from solvers.rmatrix.case import read_case
from solvers.rmatrix.knobs import Settings
from solvers.rmatrix.reporting import StepReporter
from solvers.rmatrix.simulation import Simulation


def run(arguments: Namespace, settings: Settings) -> None:
    world = MPI.COMM_WORLD
    case, document = on_first_rank(world, lambda: read_case(arguments.case))
    if arguments.checkpoint:
        on_first_rank(world, lambda: checkpoint.require_savable(arguments.checkpoint))
    with Simulation(case, document, settings, world) as simulation:
        if arguments.restart:
            checkpoint.restore(simulation, arguments.restart)
        if world.rank == 0:
            print(_introduction(simulation), flush=True)
        profile = _propagate(simulation, arguments)
        if arguments.checkpoint:
            try:
                checkpoint.save(simulation, arguments.checkpoint)
            except InputError:
                _report(simulation, profile, arguments.json)  # the results may yet be saved
                raise
        _report(simulation, profile, arguments.json)


def _report(simulation: Simulation, profile: list[str], path: Path | None) -> None:
    solutions = observables.populations(simulation)
    ground = sum(solution["ground_population"] for solution in solutions) / len(solutions)
    check = {"ground_population": ground, **observables.probe(simulation)}
    emit(check=check)
    if simulation.comm.rank == 0:
        print("\n".join([*map(_summary, solutions), *profile]), flush=True)
    if path:
        every = {"solutions": solutions} if "solutions" in simulation.model.case.model_fields_set else {}
        write_json(path, {**solutions[0], **every, "check": check, **_description(simulation)})


def _propagate(simulation: Simulation, arguments: Namespace) -> list[str]:
    """Returns the profile's table, if one was asked for."""
    remaining = simulation.model.steps - simulation.steps_done
    timer.depth = 2 if arguments.profile else 0
    reporter = StepReporter(simulation, arguments.timing_dir)
    for taken in range(1, min(remaining, arguments.steps or remaining) + 1):
        simulation.step()
        reporter.record()
        if taken == 1:
            timer.reset()
        if arguments.checkpoint_every and simulation.steps_done % arguments.checkpoint_every == 0:
            checkpoint.save(simulation, arguments.checkpoint)
            reporter.restart_clock()
    reporter.close()
    return [timer.table()] if arguments.profile else []


def _description(simulation: Simulation) -> dict[str, Any]:
    model, layout, grid = simulation.model, simulation.plan.layout, simulation.model.grid
    return {
        "steps": simulation.steps_done,
        "total_steps": model.steps,
        "initial_energy": simulation.plan.initial_energy,
        "blocks": model.channels.block_count,
        "channels": model.channels.count,
        "grid_points": grid.points,
        "numerics": {
            "boundary": grid.boundary,
            "splines": grid.splines,
            "radius": grid.radius,
            "grid_spacing": grid.spacing,
            "absorber_width": grid.absorber_width or None,
            "time_step": model.time_step,
            "arnoldi_order": model.order,
        },
        "layout": asdict(simulation.settings)
        | {
            "ranks": simulation.comm.size,
            "inner_ranks": layout.inner_ranks,
            "pes_per_sector": layout.pes_per_sector,
            "sectors": layout.sectors,
        },
        "memory": simulation.arena.report(),
    }


def _introduction(simulation: Simulation) -> str:
    model, layout = simulation.model, simulation.plan.layout
    sharing = " (shared with the first sector)" if layout.first_outer == 0 else ""
    return (
        f"{model.channels.block_count} blocks, {model.channels.count} channels, "
        f"{model.grid.points} grid points from r = {model.grid.boundary:.4g} to {model.grid.radius:.5g}\n"
        f"{model.steps} steps of {model.time_step:.4g}, Arnoldi order {model.order}\n"
        f"inner ranks {layout.inner_ranks}{sharing}, sectors {layout.sectors}, "
        f"ranks per sector {layout.pes_per_sector}"
    )


def _summary(solution: dict[str, Any]) -> str:
    ionised = solution["ionisation_yield"]
    outcome = "stopped before the pulse's end" if ionised is None else f"ionisation yield {ionised:.6e}"
    ground, drift = solution["ground_population"], solution["norm"] - 1
    return f"ground population {ground:.8f}, {outcome}, norm - 1 = {drift:.1e}"
