"""The files that go with a seed name."""

import os
from dataclasses import dataclass
from pathlib import Path

from solvers.common.text import as_path
from solvers.planewave.inputs.keywords import KeywordFile
from tuner.campaign.load import Campaign
from tuner.workload.castep.param import line_index, plain_lines


@dataclass(frozen=True)
class Seed:
    folder: Path
    name: str

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.name}.{suffix}"


def find_seed(campaign: Campaign) -> Seed:
    """`input` is the seed name, any of its files, or a folder with one `.cell` file."""
    given = campaign.spec.workload.input or "."
    path = Path(os.path.abspath(campaign.folder / os.path.expanduser(given)))
    names = [path.name, *([path.stem] if path.suffix in (".cell", ".param", ".castep") else [])]
    for seed in (Seed(path.parent, name) for name in names):
        if os.path.isfile(seed.file("cell")):
            return seed
    if not os.path.isdir(path):
        raise campaign.error(
            "workload.input", f"{seed.file('cell')} does not exist; paths are relative to the campaign"
        )
    cells = sorted(path.glob("*.cell"))
    if len(cells) != 1:
        found = f"has {', '.join(cell.name for cell in cells)}" if cells else "has no .cell file"
        raise campaign.error("workload.input", f"{path} {found}; give the seed name, as in input: al3x3")
    return Seed(path, cells[0].stem)


def read_cell(seed: Seed) -> tuple[str, dict[str, Path]]:
    """The cell's text, and the pseudopotential files that it names, by their names in a run's folder.

    A name that is no file here is left to CASTEP: a library, a definition, or a file in $PSPOT_DIR.
    """
    block = KeywordFile(seed.file("cell")).entries.get("species_pot")
    lines, potentials = plain_lines(seed.file("cell")), dict[str, Path]()
    for row in (block.rows or ()) if block else ():
        given = row.text.split()[-1].strip("'\"")
        path = seed.folder / as_path(given)
        if os.path.isfile(path):
            if potentials.setdefault(path.name, path) != path:
                raise row.error(f"{given} has the same name as {potentials[path.name]}; rename one")
            lines[line_index(row)] = lines[line_index(row)].replace(given, Path(given).name)
    return "\n".join(lines) + "\n", potentials
