"""Cases that several test files share, and a way to run one in this process."""

import copy

from mpi4py import MPI

from solvers.common.yamlfile import Document
from solvers.rmatrix import observables
from solvers.rmatrix.case import Case
from solvers.rmatrix.knobs import Settings
from solvers.rmatrix.simulation import Simulation

HYDROGEN = {"charge": 1, "photon_energy": 0.9, "intensity": 1e15, "cycles": 2, "l_max": 3}

# An S ion with P and S states above it: all three potentials act, and blocks have one to four channels.
ION = {
    "states": [
        {"energy": 0.0, "angular_momentum": 0},
        {"energy": 0.35, "angular_momentum": 1},
        {"energy": 0.5, "angular_momentum": 0},
    ],
    "multipoles": [
        {"between": [1, 2], "moment": 0.7},
        {"between": [2, 3], "moment": -0.5},
        {"between": [2, 2], "rank": 2, "moment": 0.6},
    ],
}


def simulate(case, comm=MPI.COMM_SELF, **knobs):
    document = Document("case", copy.deepcopy(case))
    return Simulation(document.validate(Case), document, Settings(**knobs), comm)


def finish(simulation):
    while simulation.steps_done < simulation.model.steps:
        simulation.step()
    return observables.populations(simulation)


def solve(case, **knobs):
    with simulate(case, **knobs) as simulation:
        return finish(simulation)[0] | {"initial_energy": simulation.plan.initial_energy}
