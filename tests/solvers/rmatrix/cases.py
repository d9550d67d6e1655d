"""Cases that several test files share, and a way to run one in this process."""

import copy
import json

import numpy as np
from mpi4py import MPI

from solvers.common.yamlfile import Document
from solvers.rmatrix import observables
from solvers.rmatrix.case import Case
from solvers.rmatrix.knobs import Settings
from solvers.rmatrix.simulation import Simulation

PULSE_KEYS = ("charge", "photon_energy", "intensity", "cycles", "ellipticity", "l_max")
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
# Small, yet it uses every part: uneven blocks, a turning field, two solutions and the absorber.
EVERYTHING = HYDROGEN | {
    "l_max": 2,
    "cycles": 1,
    "ellipticity": 0.6,
    "ion": ION,
    "absorber": True,
    "solutions": [{}, {"intensity": 3e15, "phase": 1.0}],
    "numerics": {"boundary": 14, "splines": 24, "grid_spacing": 0.35, "radius": 84, "absorber_width": 62},
}


def validated(case):
    document = Document("case", copy.deepcopy(case))
    return document.validate(Case), document


def simulate(case, comm=MPI.COMM_SELF, **knobs):
    return Simulation(*validated(case), Settings(**knobs), comm)


def finish(simulation):
    while simulation.steps_done < simulation.model.steps:
        simulation.step()
    return observables.populations(simulation)


def solve(case, **knobs):
    with simulate(case, **knobs) as simulation:
        return finish(simulation)[0] | {"initial_energy": simulation.plan.initial_energy}


def write(folder, case):
    """JSON is YAML."""
    (folder / "case.yaml").write_text(json.dumps(case))
    return folder / "case.yaml"


def numbers(result):
    """Every number of a result, in order."""
    if isinstance(result, dict | list):
        return np.hstack(
            [numbers(each) for each in (result.values() if isinstance(result, dict) else result)]
        )
    return np.array([] if result is None else result, float)


def assert_close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)
