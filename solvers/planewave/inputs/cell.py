"""Reads a `.cell` file: lattice, atoms, k-points, pseudopotentials and Hubbard U."""

import itertools
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError
from solvers.common.text import as_path
from solvers.planewave.inputs import geometry, gth, leftovers, units
from solvers.planewave.inputs.geometry import KPoint, Matrix, Vector
from solvers.planewave.inputs.keywords import Entry, KeywordFile, Line

DEFAULT_KPOINT_SPACING = 0.05 / units.ANGSTROM
MAX_KPOINTS = 100_000
MIN_DISTANCE = 0.2  # bohr; closer than this, an atom was listed twice or the unit is wrong
_LABEL = re.compile(r"([A-Za-z]{1,2})([:_]\w+|\d+)?")


@dataclass(frozen=True)
class Atom:
    species: str  # the element, with any label: Fe or Fe:1
    fractional: Vector
    line: Line


@dataclass(frozen=True)
class HubbardSite:
    atom: int
    angular_momentum: int
    u: float


@dataclass(frozen=True)
class Cell:
    lattice: Matrix
    atoms: list[Atom]
    kpoints: list[KPoint]
    potentials: dict[str, gth.Pseudopotential]  # by species
    hubbard: list[HubbardSite]
    files: list[Path]  # the pseudopotential files that were read
    notes: list[str]

    @property
    def volume(self) -> float:
        return geometry.volume(self.lattice)

    @property
    def electrons(self) -> int:
        return sum(self.potentials[atom.species].charge for atom in self.atoms)


def read_cell(path: Path, family: str) -> Cell:
    """`family` (PADE or PBE) chooses the pseudopotentials that the file does not name."""
    file = KeywordFile(path)
    lattice_block = file.take_block("lattice_cart", "lattice_abc")
    positions_block = file.take_block("positions_frac", "positions_abs")
    potentials_block, hubbard_block = file.take_block("species_pot"), file.take_block("hubbard_u")
    sampling = file.take_either_form(*_kpoint_names("mp_grid", "mp_spacing", "list"))
    offset = file.take(*_kpoint_names("mp_offset"))
    notes = leftovers.review(file)
    if not lattice_block:
        raise InputError(f"{path}: has no lattice; add %block lattice_cart or %block lattice_abc")
    if not positions_block:
        raise InputError(f"{path}: has no atoms; add %block positions_frac or %block positions_abs")

    lattice = _lattice(lattice_block)
    atoms = _atoms(positions_block, lattice)
    _require_apart(atoms, lattice)
    if sampling and sampling.keyword.endswith("list"):
        kpoints = _listed_kpoints(sampling, offset, file)
    else:
        kpoints = _grid_kpoints(sampling, offset, lattice, path)
    if not sampling:
        notes.append(f"{path}: names no k-points, so kpoints_mp_spacing is 0.05 1/ang, as in CASTEP")
    potentials, files = _potentials(potentials_block, atoms, family, path.parent)
    hubbard = _hubbard(hubbard_block, atoms, potentials) if hubbard_block else []
    return Cell(lattice, atoms, kpoints, potentials, hubbard, files, notes)


def _lattice(block: Entry) -> Matrix:
    rows, unit = block.rows_and_unit(units.LENGTH)
    values = [row.number(word) for row in rows for word in row.words]
    if block.keyword == "lattice_cart":
        if len(values) != 9:
            raise block.error(f"needs three vectors of three numbers, not {len(values)} numbers")
        lattice = [[unit * x for x in values[start : start + 3]] for start in (0, 3, 6)]
    else:
        if len(values) != 6 or min(values) <= 0 or max(values[3:]) >= 180:
            raise block.error("needs three positive lengths, then three angles between 0 and 180 degrees")
        a, b, c = (unit * length for length in values[:3])
        cos_alpha, cos_beta, cos_gamma = (math.cos(angle * units.DEGREE) for angle in values[3:])
        sin_gamma = math.sin(values[5] * units.DEGREE)
        y = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        z = math.sqrt(max(0.0, 1 - cos_beta**2 - y**2))
        lattice = [[a, 0, 0], [b * cos_gamma, b * sin_gamma, 0], [c * cos_beta, c * y, c * z]]
    lengths = [math.hypot(*vector) for vector in lattice]
    if not all(MIN_DISTANCE < length < 1e4 for length in lengths):
        raise block.error(f"has sides of {', '.join(f'{x:.3g}' for x in lengths)} bohr; check the unit")
    if geometry.volume(lattice) < 1e-4 * math.prod(lengths):
        raise block.error("encloses no volume; the three vectors must not lie in one plane")
    return lattice


def _atoms(block: Entry, lattice: Matrix) -> list[Atom]:
    is_absolute = block.keyword == "positions_abs"
    rows, unit = block.rows_and_unit(units.LENGTH) if is_absolute else (block.rows or (), 1.0)
    dual = geometry.dual(lattice)
    atoms = []
    for row in rows:
        if len(row.words) < 4:
            raise row.error(f"expected an element and three coordinates, not '{row.text}'")
        position = [unit * row.number(word) for word in row.words[1:4]]
        extras = re.sub(
            r"(?i)label\s*[=:]?\s*\S+|(spin|magmom)\s*[=:]?\s*-?0\.?0*(?!\S)", "", " ".join(row.words[4:])
        )
        if extras.strip():
            raise row.error(f"'{extras.strip()}' is not supported (no spin, no mixtures); remove it")
        fractional = [geometry.dot(position, vector) for vector in dual] if is_absolute else position
        atoms.append(Atom(_species(row), [x % 1 for x in fractional], row))
    if not atoms:
        raise block.error("lists no atoms; add one a line, as 'Si 0.0 0.0 0.0'")
    return atoms


def _species(row: Line) -> str:
    word = row.words[0]
    if word.isdecimal() and 0 < int(word) <= len(gth.elements()):
        return gth.elements()[int(word) - 1]
    match = _LABEL.fullmatch(word)
    if not match:
        raise row.error(f"'{word}' is not an element; write a symbol such as Fe, or Fe:1 with a label")
    return match[1].capitalize() + (match[2] or "").lower()


def _element(species: str) -> str:
    return re.split(r"[:_\d]", species)[0]


def _require_apart(atoms: list[Atom], lattice: Matrix) -> None:
    """Sorts the atoms into boxes, so that a large cell does not cost the square of its size."""
    counts = [max(1, int(1 / (MIN_DISTANCE * math.hypot(*normal)))) for normal in geometry.dual(lattice)]
    boxes: dict[tuple[int, ...], list[Atom]] = {}
    for atom in atoms:
        near = [
            [(int(x * count) + step) % count for step in (0, 1, -1)]
            for x, count in zip(atom.fractional, counts, strict=True)
        ]
        for other in (other for box in itertools.product(*near) for other in boxes.get(box, [])):
            gap = [(x - y + 0.5) % 1 - 0.5 for x, y in zip(atom.fractional, other.fractional, strict=True)]
            if math.hypot(*(geometry.dot(gap, axis) for axis in zip(*lattice, strict=True))) < MIN_DISTANCE:
                raise atom.line.error(f"this atom lies on the one at {other.line.place}; move or remove one")
        boxes.setdefault(tuple(steps[0] for steps in near), []).append(atom)


def _kpoint_names(*endings: str) -> list[str]:
    return [f"{start}_{ending}" for ending in endings for start in ("kpoints", "kpoint")]


def _grid_kpoints(sampling: Entry | None, offset: Entry | None, lattice: Matrix, path: Path) -> list[KPoint]:
    if sampling and sampling.keyword.endswith("grid"):
        divisions = sampling.integers(3, least=1)
    else:
        spacing = sampling.quantity(units.INVERSE_LENGTH) if sampling else DEFAULT_KPOINT_SPACING
        wanted = (math.hypot(*normal) / spacing for normal in geometry.dual(lattice))
        divisions = [max(1, math.ceil(min(count, 2 * MAX_KPOINTS) - 1e-9)) for count in wanted]
    if math.prod(divisions) > MAX_KPOINTS:
        place = sampling.place if sampling else path
        raise InputError(
            f"{place}: asks for more than {MAX_KPOINTS:,} k-points; give a coarser kpoints_mp_grid"
        )
    return geometry.monkhorst_pack(divisions, offset.numbers(3) if offset else (0, 0, 0))


def _listed_kpoints(block: Entry, offset: Entry | None, file: KeywordFile) -> list[KPoint]:
    if offset and any(offset.numbers(3)):
        raise offset.error(f"cannot shift {block.keyword}; remove one")
    rows = [row.numbers(4) for row in block.rows or ()]
    if not rows or min(row[3] for row in rows) <= 0 or abs(sum(row[3] for row in rows) - 1) > 1e-3:
        raise block.error("must be a block of 'k1 k2 k3 weight' lines whose positive weights sum to 1")
    points = geometry.fold_time_reversal(KPoint(tuple(row[:3]), row[3]) for row in rows)
    symmetry = file.entries.get("symmetry_generate") or file.entries.get("symmetry_ops")
    if symmetry and not all(point.is_gamma for point in points):
        raise symmetry.error(f"is not used, so {block.keyword} would not be unfolded; give kpoints_mp_grid")
    return points


def _potentials(
    block: Entry | None, atoms: list[Atom], family: str, folder: Path
) -> tuple[dict[str, gth.Pseudopotential], list[Path]]:
    rows: dict[str, Line] = {}
    for row in (block.rows or ()) if block else ():
        if len(row.words) not in (2, 3):
            raise row.error(f"'{row.text}' is not supported; write 'Si GTH-PBE-q4' or 'Si FILE [NAME]'")
        if rows.setdefault(_species(row), row) is not row:
            raise row.error(f"{_species(row)} is already given; remove one")
    potentials: dict[str, gth.Pseudopotential] = {}
    files: dict[str, Path] = {}
    for atom in atoms:
        if atom.species in potentials:
            continue
        element = _element(atom.species)
        choice = rows.get(atom.species) or rows.get(element)
        wanted = choice.words[1] if choice else f"GTH-{family}"
        path = _find_file(folder, wanted) if choice else None
        if choice and path:
            if files.setdefault(path.name, path) != path:
                raise choice.error(f"two different files are called {path.name}; rename one")
            potentials[atom.species] = gth.read_cp2k(path, element, " ".join(choice.words[2:]), family)
        else:
            potentials[atom.species] = _shipped(element, wanted, choice or atom.line)
    return potentials, list(files.values())


def _find_file(folder: Path, name: str) -> Path | None:
    # The tuner copies every input into one folder, so a file may have lost its own.
    given = as_path(name)
    return next((path for path in (folder / given, folder / given.name) if os.path.isfile(path)), None)


def _shipped(element: str, wanted: str, line: Line) -> gth.Pseudopotential:
    shipped = gth.shipped(element)
    key = wanted.lower().replace("-lda", "-pade")
    for name, potential in shipped.items():
        if key in (name.lower(), name.lower().rpartition("-")[0]):
            return potential
    if not shipped:
        raise line.error(f"no potential is shipped for '{element}'; check it, or name a file in species_pot")
    raise line.error(
        f"'{wanted}' is neither a file nor a shipped potential for {element}; "
        f"in species_pot name a GTH file in CP2K's format, or one of {', '.join(shipped)}"
    )


def _hubbard(
    block: Entry, atoms: list[Atom], potentials: dict[str, gth.Pseudopotential]
) -> list[HubbardSite]:
    rows, unit = block.rows_and_unit(units.ENERGY)
    values: dict[tuple[int, int], float] = {}
    for row in rows:
        match = re.fullmatch(r"(?i)\S+\s+(\d*)\s*((?:[spdf]\s*[:=]\s*\S+\s*)+)", row.text)
        if not match:
            raise row.error(f"expected 'Fe d: 2.5' or, for one atom, 'Fe 1 d: 2.5', not '{row.text}'")
        species = _species(row)
        chosen = [i for i, atom in enumerate(atoms) if species in (atom.species, _element(atom.species))]
        if not chosen or not 1 <= int(match[1] or 1) <= len(chosen):
            raise row.error(f"the cell has {len(chosen)} atoms of {species}; name one that is there")
        for letter, word in re.findall(r"([spdf])\s*[:=]\s*(\S+)", match[2].lower()):
            shell, u = gth.SHELL_LETTERS.index(letter), unit * row.number(word)
            for index in [chosen[int(match[1]) - 1]] if match[1] else chosen:
                potential = potentials[atoms[index].species]
                if u and not any(potential.electrons[shell : shell + 1]):
                    raise row.error(f"{species} ({potential.name}) has no {letter} electrons; remove that U")
                values[index, shell] = u
    return [HubbardSite(atom, shell, u) for (atom, shell), u in sorted(values.items()) if u]
