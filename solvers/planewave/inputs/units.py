"""The units that CASTEP's files may name, as factors to Hartree atomic units (CODATA 2018)."""

import math

BOHR_IN_ANGSTROM = 0.529177210903
HARTREE_IN_EV = 27.211386245988
HARTREE_IN_JOULE = 4.3597447222071e-18
AVOGADRO = 6.02214076e23

ANGSTROM = 1 / BOHR_IN_ANGSTROM
EV = 1 / HARTREE_IN_EV

# The first unit of each table is the one meant when none is written.
LENGTH = {
    "ang": ANGSTROM,
    "angstrom": ANGSTROM,
    "a": ANGSTROM,
    "bohr": 1.0,
    "a0": 1.0,
    "nm": 10 * ANGSTROM,
    "cm": 1e8 * ANGSTROM,
    "m": 1e10 * ANGSTROM,
}
INVERSE_LENGTH = {f"1/{name}": 1 / size for name, size in LENGTH.items()} | {
    f"{name}-1": 1 / size for name, size in LENGTH.items()
}
ENERGY = {
    "ev": EV,
    "mev": 1e-3 * EV,
    "ha": 1.0,
    "hartree": 1.0,
    "mha": 1e-3,
    "ry": 0.5,
    "rydberg": 0.5,
    "mry": 5e-4,
    "j": 1 / HARTREE_IN_JOULE,
    "erg": 1e-7 / HARTREE_IN_JOULE,
    "kj/mol": 1e3 / AVOGADRO / HARTREE_IN_JOULE,
    "kcal/mol": 4184 / AVOGADRO / HARTREE_IN_JOULE,
    "k": 1.380649e-23 / HARTREE_IN_JOULE,
    "thz": 6.62607015e-22 / HARTREE_IN_JOULE,
    "cm-1": 1 / 219474.6313632,
}
DEGREE = math.pi / 180
