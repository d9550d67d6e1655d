"""An MPI program: runs each job of a JSON file on its own ranks, and writes the answers beside it."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from solvers.rmatrix import checkpoint, observables
from tests.solvers.rmatrix.cases import numbers, simulate


def advance(job, comm, saved):
    """One step from the job's checkpoint. The answer holds every output and the whole wavefunction."""
    with simulate(job["case"], comm, **job["knobs"]) as simulation:
        checkpoint.restore(simulation, Path(job["start"]))
        simulation.step()
        outputs = numbers(observables.populations(simulation))
        checkpoint.save(simulation, saved)
        layout = simulation.plan.layout
        return {
            "numbers": [*outputs, *np.fromfile(saved, offset=256)] if comm.rank == 0 else None,
            "layout": [layout.inner_ranks, layout.sectors, layout.pes_per_sector],
        }


if __name__ == "__main__":
    world, jobs = MPI.COMM_WORLD, Path(sys.argv[1])
    answers = []
    for job in json.loads(jobs.read_text()):
        comm = world.Split(0 if world.rank < job["ranks"] else MPI.UNDEFINED)
        if comm:
            answers.append(advance(job, comm, jobs.with_name("saved")))
        # Spare ranks sleep; a blocking call would have them take turns with those at work.
        request = world.Ibarrier()
        while not request.Test():
            time.sleep(0.02)
    if world.rank == 0:
        jobs.with_name("answers.json").write_text(json.dumps(answers))
