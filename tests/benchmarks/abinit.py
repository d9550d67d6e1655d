"""Writes a plane-wave problem as ABINIT's input, and reads its answer."""

import os
import re

import numpy as np

from solvers.planewave.inputs import gth

FUNCTIONAL_NUMBERS = {"LDA": 2, "PBE": 11}
COMMAND = ["abinit", "run.abi"]


def environment():
    return {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def write_input(system, folder, extra=""):
    """The same grid, k-points, bands and tolerance. Nothing is written to disk but the log."""
    cell, parameters = system.cell, system.parameters
    species = list(cell.potentials)
    functional = FUNCTIONAL_NUMBERS[parameters.functional]
    for index, potential in enumerate(cell.potentials.values()):
        (folder / f"{index}.psp").write_text(_pseudopotential(potential, functional))
    variables = {
        "acell": "3*1.0",
        "rprim": _rows(cell.lattice),
        "natom": len(cell.atoms),
        "ntypat": len(species),
        "znucl": _rows([[_atomic_number(potential) for potential in cell.potentials.values()]]),
        "typat": _rows([[species.index(atom.species) + 1] for atom in cell.atoms]),
        "xred": _rows([atom.fractional for atom in cell.atoms]),
        "pseudos": '"' + ", ".join(f"{index}.psp" for index in range(len(species))) + '"',
        "ixc": functional,
        "ecut": parameters.cutoff,
        "ngfft": _rows([system.grid]),
        "nband": system.bands,
        "kptopt": 0,
        "nkpt": len(cell.kpoints),
        "kpt": _rows([point.fractional for point in cell.kpoints]),
        "wtk": _rows([[point.weight] for point in cell.kpoints]),
        "nstep": parameters.max_cycles,
        "toldfe": parameters.energy_tolerance * len(cell.atoms),
    }
    variables |= {"occopt": 7, "tsmear": parameters.smearing} if parameters.smearing else {"occopt": 1}
    variables |= {"nsym": 1, "chkprim": 0, "optforces": 2, "optstress": 0}
    variables |= dict.fromkeys(["prtwf", "prtden", "prteig", "prtebands", "prtgsr"], 0)
    lines = [f"{name} {value}" for name, value in variables.items()]
    (folder / "run.abi").write_text("\n".join([*lines, extra, ""]))


def read_output(folder):
    """Energy, forces and the number of SCF cycles of a converged run."""
    text = (folder / "run.abo").read_text()
    assert "etot is converged" in text, text[-2000:]
    forces = re.search(r"cartesian forces \(hartree/bohr\) at end:\n(.*?) frms", text, re.DOTALL)[1]
    return {
        "energy_ha": float(re.findall(r"total_energy\s*:\s*(\S+)", text)[-1]),
        "forces_ha_per_bohr": np.array(forces.split(), float).reshape(-1, 4)[:, 1:].tolist(),
        "cycles": len(re.findall(r"^ ETOT", text, re.MULTILINE)),
    }


def _atomic_number(potential):
    return gth.elements().index(potential.element) + 1


def _rows(rows):
    return "\n".join(" ".join(f"{value:.15g}" for value in row) for row in rows)


def _pseudopotential(potential, functional):
    """ABINIT's format 10, which holds the whole of h, with no spin–orbit terms."""
    channels = potential.channels or [gth.Channel(1.0, ())]
    rows = [
        [_atomic_number(potential), potential.charge, 0],
        [10, functional, len(channels) - 1, 0, 2001, 0],
        [potential.local_radius, len(potential.local_coefficients), *potential.local_coefficients],
        [len(channels)],
    ]
    for angular_momentum, channel in enumerate(channels):
        triangle = [row[index:] for index, row in enumerate(channel.coupling)]
        rows += [[channel.radius, len(triangle), *(triangle[0] if triangle else [])], *triangle[1:]]
        if angular_momentum:
            rows += [[0] * len(row) for row in triangle]
    return f"{potential.name}\n{_rows(rows)}\n"
