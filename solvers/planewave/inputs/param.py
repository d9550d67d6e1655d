"""Reads a `.param` file. Defaults are CASTEP's, but for the grid, which is free of aliasing."""

import math
from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError
from solvers.planewave.inputs import leftovers, units
from solvers.planewave.inputs.keywords import Entry, KeywordFile, Line

DEFAULT_SCREENING = 0.76  # 1/bohr
_FUNCTIONALS = {"LDA": "LDA", "CA-PZ": "LDA", "PBE": "PBE", "sX-LDA": "sX-LDA", "SHF-LDA": "sX-LDA"}
_PLAIN = {"": 1.0}


@dataclass(frozen=True)
class Mixing:
    amplitude: float
    kerker_wavevector: float
    history: int  # 1: no Pulay extrapolation


@dataclass(frozen=True)
class Parameters:
    functional: str
    cutoff: float
    grid_scale: float
    smearing: float | None  # None: fixed occupations
    # These three can be judged only once the electrons are known.
    bands: Entry | None
    fix_occupancy: Entry | None
    electron_counts: list[Entry]
    screening: float | None  # None: the Thomas–Fermi wavevector of the mean density
    energy_tolerance: float  # for each atom
    convergence_window: int
    max_cycles: int
    mixing: Mixing
    notes: list[str]

    @property
    def family(self) -> str:
        """The pseudopotentials that were fitted with this functional."""
        return "PBE" if self.functional == "PBE" else "PADE"

    def count_bands(self, electrons: int) -> int:
        occupied = math.ceil(electrons / 2)
        if self.fix_occupancy and self.smearing is None and electrons % 2:
            raise self.fix_occupancy.error(f"needs an even number of electrons, not {electrons}; remove it")
        if self.bands is None:
            return occupied if self.smearing is None else occupied + max(4, math.ceil(0.2 * occupied))
        if self.bands.keyword == "nbands":
            count = self.bands.integer(least=1)
        elif self.bands.keyword == "nextra_bands":
            count = occupied + self.bands.integer(least=0)
        else:
            count = occupied + math.ceil(occupied * self.bands.quantity(_PLAIN, zero_allowed=True) / 100)
        if count < occupied:
            raise self.bands.error(
                f"{count} bands cannot hold {electrons} electrons; give {occupied} or more"
            )
        return count


def read_param(path: Path) -> Parameters:
    file = KeywordFile(path)

    def quantity(name: str, table: dict[str, float], default: float, zero_allowed: bool = False) -> float:
        entry = file.take(name)
        return entry.quantity(table, zero_allowed) if entry else default

    def integer(name: str, least: int, default: int) -> int:
        entry = file.take(name)
        return entry.integer(least) if entry else default

    if task := file.take("task"):
        task.choice({"SinglePoint": None, "Energy": None})
    fix_occupancy = file.take("fix_occupancy")
    is_fixed = fix_occupancy is not None and fix_occupancy.truth()
    if (scheme := file.take("smearing_scheme")) and not is_fixed:
        scheme.choice({"Gaussian": None})
    width = _smearing_width(file.take("smearing_width"), is_fixed)
    mixer = file.take("mixing_scheme")
    # Every scheme reaches the same answer, and Broyden's is close kin to Pulay's.
    scheme_name = (
        mixer.choice({name: name for name in ("Pulay", "Broyden", "Kerker", "Linear")}) if mixer else ""
    )
    kerker = quantity("mix_charge_gmax", units.INVERSE_LENGTH, 1.5 / units.ANGSTROM, zero_allowed=True)
    history = integer("mix_history_length", 1, 20)
    mixing = Mixing(
        amplitude=_amplitude(file.take("mix_charge_amp")),
        kerker_wavevector=0.0 if scheme_name == "Linear" else kerker,
        history=1 if scheme_name in ("Kerker", "Linear") else history,
    )
    functional, screening = _functional(file)
    parameters = Parameters(
        functional=functional,
        cutoff=quantity("cut_off_energy", units.ENERGY, 0.0),
        # One grid serves as both of CASTEP's.
        grid_scale=max(quantity("grid_scale", _PLAIN, 2.0), quantity("fine_grid_scale", _PLAIN, 0.0)),
        smearing=width,
        bands=file.take("nbands", "nextra_bands", "perc_extra_bands"),
        fix_occupancy=fix_occupancy,
        electron_counts=list(filter(None, map(file.take, ("nelectrons", "nup", "ndown", "nspins")))),
        screening=screening,
        energy_tolerance=quantity("elec_energy_tol", units.ENERGY, 1e-5 * units.EV),
        convergence_window=integer("elec_convergence_win", 2, 3),
        max_cycles=integer("max_scf_cycles", 1, 30),
        mixing=mixing,
        notes=leftovers.review(file, has_exchange=functional == "sX-LDA"),
    )
    if not parameters.cutoff:
        raise InputError(f"{path}: has no cut-off; add a line such as 'cut_off_energy : 500 eV'")
    if mixer and scheme_name == "Broyden":
        parameters.notes.append(f"{mixer.place}: mixing_scheme Broyden is replaced by Pulay")
    return parameters


def _smearing_width(entry: Entry | None, is_fixed: bool) -> float | None:
    width = entry.quantity(units.ENERGY, zero_allowed=True) if entry else 0.2 * units.EV
    if is_fixed:
        return None
    # Any narrower, and rounding in the Fermi level would lose electrons.
    if entry and width < 1e-5 * units.EV:
        raise entry.error("must be at least 1e-5 eV; for no smearing write 'fix_occupancy : true'")
    return width


def _amplitude(entry: Entry | None) -> float:
    amplitude = entry.quantity(_PLAIN) if entry else 0.8
    if entry and amplitude > 2:
        raise entry.error(f"must be at most 2, or the density grows without limit; try 0.5, not {entry.text}")
    return amplitude


def _functional(file: KeywordFile) -> tuple[str, float | None]:
    screening: float | None = DEFAULT_SCREENING
    if averaging := file.take("nlxc_k_scrn_averaging_scheme", "k_scrn_averaging_scheme"):
        screening = averaging.choice({"AVE_DEN": None})
    entry = file.take_either_form("xc_functional", "xc_definition")
    if entry is None or entry.rows is None:
        return (entry.choice(_FUNCTIONALS) if entry else "LDA"), screening
    functionals = []
    for row in entry.rows:
        name, *rest = row.text.replace(":", " ").replace("=", " ").split() or [""]
        value = Line(row.place, name, " ".join(rest))
        if name.lower() == "nlxc_screening_length":
            screening = value.quantity(_PLAIN | units.INVERSE_LENGTH)
        elif name.lower() == "nlxc_screening_function":
            value.choice({"Thomas-Fermi": None})
        else:
            functionals.append(Line(row.place, entry.keyword, name).choice(_FUNCTIONALS))
            if value.numbers(1) != [1]:
                raise value.error("functionals cannot be mixed; give one, with weight 1.0")
    if len(functionals) != 1:
        raise entry.error("functionals cannot be mixed; give one, with weight 1.0")
    return functionals[0], screening
