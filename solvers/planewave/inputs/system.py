"""A whole problem: a `.cell` file, the `.param` file beside it, and what follows from the two."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError
from solvers.planewave.inputs import geometry, leftovers
from solvers.planewave.inputs.cell import Cell, read_cell
from solvers.planewave.inputs.param import Parameters, read_param

MAX_GRID_POINTS = 2**31


@dataclass(frozen=True)
class System:
    cell: Cell
    parameters: Parameters
    bands: int
    grid: geometry.Shape
    files: list[Path]

    @property
    def solved_bands(self) -> int:
        """With fixed occupations a few empty bands are always kept, or a small gap would stall the SCF."""
        if self.parameters.smearing is not None:
            return self.bands
        occupied = self.cell.electrons // 2
        return max(self.bands, occupied + max(2, occupied // 32))

    @property
    def wave_radius(self) -> float:
        """The largest |k + G| of a wavefunction."""
        return math.sqrt(2 * self.parameters.cutoff)

    @property
    def plane_waves(self) -> int:
        """About how many there are at one k-point."""
        return round(self.cell.volume * self.wave_radius**3 / (6 * math.pi**2))

    def least_bytes(self, whole_copies: int) -> float:
        """A lower bound over all ranks: the bands, their copies for exchange, and the grid."""
        real_numbers = sum(1 if point.is_gamma else 2 for point in self.cell.kpoints) * self.plane_waves
        return 8 * (real_numbers * self.bands * (1 + whole_copies) + 4 * math.prod(self.grid))

    @property
    def has_exchange(self) -> bool:
        return self.parameters.functional == "sX-LDA"

    @property
    def screening(self) -> float:
        """The wavevector that screens non-local exchange."""
        fermi_wavevector = (3 * math.pi**2 * self.cell.electrons / self.cell.volume) ** (1 / 3)
        return self.parameters.screening or math.sqrt(4 * fermi_wavevector / math.pi)


def read_system(path: Path, grid: Sequence[int] | None = None) -> System:
    """`path` is SEED.cell, or SEED as CASTEP takes it."""
    if path.suffix.lower() == ".param":
        path = path.with_suffix(".cell")
    elif path.suffix.lower() != ".cell":
        path = Path(f"{path}.cell")
    param_path = path.with_suffix(".PARAM" if path.suffix.isupper() else ".param")
    if not os.path.isfile(path):
        raise InputError(f"{path}: there is no such file; name a .cell file with a .param file beside it")
    parameters = read_param(param_path)
    cell = read_cell(path, parameters.family)
    leftovers.require_neutral(parameters.electron_counts, cell.electrons)

    radius = math.sqrt(2 * parameters.cutoff)
    reaches = geometry.highest_index(cell.lattice, parameters.grid_scale * radius)
    if (math.prod(grid) if grid else 8 * math.prod(reaches)) > MAX_GRID_POINTS:
        place = "--fft-grid" if grid else f"{param_path}: cut_off_energy"
        raise InputError(
            f"{place}: needs a grid of over {MAX_GRID_POINTS:,} points; check the value and unit"
        )
    a, b, c = grid or geometry.grid_for_sphere(cell.lattice, parameters.grid_scale * radius)
    # Half an index for the k-point, on either side.
    least = [2 * math.floor(reach + 0.5) + 1 for reach in geometry.highest_index(cell.lattice, radius)]
    if any(size < needed for size, needed in zip((a, b, c), least, strict=True)):
        place = "--fft-grid" if grid else f"{param_path}: grid_scale"
        raise InputError(
            f"{place}: a grid of {a} {b} {c} cannot hold the wavefunctions; "
            f"it needs at least {' '.join(map(str, least))}"
        )
    files = [path, param_path, *cell.files]
    system = System(cell, parameters, parameters.count_bands(cell.electrons), (a, b, c), files)
    if system.plane_waves < 2 * system.solved_bands:
        raise InputError(
            f"{param_path}: cut_off_energy: gives about {system.plane_waves} plane waves, "
            f"too few for {system.bands} bands; raise it, or check its unit"
        )
    return system
