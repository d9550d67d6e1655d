"""Small problems, written to files and solved in this process."""

import json
from pathlib import Path

import numpy as np
from mpi4py import MPI

from solvers.planewave import knobs
from solvers.planewave.inputs.system import read_system
from solvers.planewave.kohn_sham import KohnSham
from solvers.planewave.layout import Layout
from solvers.planewave.scf import SelfConsistency

# NAME.json is the answer of ABINIT 9.6.2, from the input that tests.benchmarks.abinit writes.
CASES = Path(__file__).with_name("cases")


def silicon(kpoints="1 1 1", move=(0, 0, 0), more=""):
    """Two atoms in a cell with no symmetry. `move` pushes them apart, in fractional coordinates."""
    x, y, z = move
    return f"""
        %block lattice_cart
        0.1 2.7 2.8
        2.6 0.0 2.7
        2.7 2.75 0.2
        %endblock lattice_cart
        %block positions_frac
        Si {0.01 - x} {0.02 - y} {-z}
        Si {0.29 + x} {0.22 + y} {0.24 + z}
        %endblock positions_frac
        kpoints_mp_grid {kpoints}
        {more}
    """


def write(folder, cell, param, name="case"):
    (folder / f"{name}.param").write_text(param)
    path = folder / f"{name}.cell"
    path.write_text(cell)
    return path


def start(path, communicator=MPI.COMM_SELF, **chosen):
    system = read_system(path)
    layout = Layout(communicator, system.grid, knobs.resolve(chosen, system, communicator.size))
    return SelfConsistency(KohnSham(system, layout))


def converge(loop):
    while not loop.is_converged:
        assert len(loop.cycles) < loop.problem.system.parameters.max_cycles, loop.cycles[-3:]
        loop.cycle()
    return loop


def errors(loop, path):
    """From the answer stored beside `path`: in the energy per atom, and the largest in a force."""
    reference, forces = json.loads(path.with_suffix(".json").read_text()), loop.problem.forces()
    energy = abs(loop.cycles[-1].energy - reference["energy_ha"]) / len(forces)
    # A reference without forces is a perfect crystal.
    return energy, np.abs(forces - reference.get("forces_ha_per_bohr", 0)).max()
