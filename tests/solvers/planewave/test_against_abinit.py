import json
import math
import subprocess

import pytest

from solvers.planewave import basis, eigensolver, scf
from solvers.planewave.inputs.system import read_system
from solvers.planewave.terms import nonlocal_potential
from tests.benchmarks import abinit
from tests.solvers.planewave.support import CASES, converge, errors, start, write
from tests.support import require_package, shared

SLOW = ("al_slab", "vc_skewed")  # their grid sizes need transforms of their own compiled


def assert_agrees(path):
    loop = converge(start(path))
    energy, force = errors(loop, path)
    assert energy < 1e-8 and force < 1e-5
    return loop


@pytest.mark.parametrize(
    "name", ["si2", "si8_displaced", "al4", "tin2", pytest.param("si64", marks=pytest.mark.slow)]
)
def test_the_reference_cases_agree_term_by_term_on_the_default_grid(name):
    path = shared(f"reference/dft/{name}.cell")
    reference, loop = json.loads(path.with_suffix(".json").read_text()), assert_agrees(path)
    assert list(loop.problem.system.grid) == reference["fft_grid"]
    ours, theirs = loop.cycles[-1].terms, reference["terms_ha"]
    assert [loop.problem.kinetic_energy(), ours["hartree"], ours["xc"], ours["local"]] == pytest.approx(
        [theirs["kinetic"], theirs["hartree"], theirs["xc"], theirs["local_psp"] + theirs["psp_core"]],
        rel=1e-4,
    )
    assert ours["ewald"] == pytest.approx(theirs["Ewald energy"], rel=1e-9)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in SLOW))
        for path in sorted(CASES.glob("*.cell"))
    ],
)
def test_other_elements_and_cell_shapes_agree(path):
    assert_agrees(path)


@pytest.mark.parametrize("name", ["gaas", "formaldehyde"])
def test_the_paths_for_large_systems_give_the_same_answer(monkeypatch, name):
    monkeypatch.setattr(nonlocal_potential, "MANY_ATOMS", 1)
    monkeypatch.setattr(basis, "BLOCK", 4)
    monkeypatch.setattr(basis, "_PANEL", 50)
    monkeypatch.setattr(eigensolver, "_SUBSPACE_ROWS", 12)
    assert_agrees(CASES / f"{name}.cell")


def test_a_left_handed_cell_is_the_same_crystal(tmp_path):
    """ABINIT refuses these, so the reference is the cell with two of its vectors swapped."""
    path = CASES / "gaas.cell"
    cell = path.read_text().replace("0.00 2.83 2.83\n2.83 0.00 2.83", "2.83 0.00 2.83\n0.00 2.83 2.83")
    cell = cell.replace("0.27 0.25", "0.25 0.27")
    loop = converge(start(write(tmp_path, cell, path.with_suffix(".param").read_text())))
    energy, force = errors(loop, path)
    assert energy < 1e-8 and force < 1e-5


def test_loose_bands_do_not_stall_the_density_across_a_small_gap(monkeypatch):
    monkeypatch.setattr(scf, "_BAND_SHARE", 0.1)
    assert len(assert_agrees(shared("reference/dft/si8_displaced.cell")).cycles) < 22


def test_charge_does_not_slosh_along_a_long_metallic_cell(tmp_path):
    """With the floor under Kerker's factor that suits an insulator, this takes over 70 cycles."""
    atoms = "\n".join(f"Al {i % 2 / 2} {i % 2 / 2} {i / 16 + 0.003 * math.sin(i):.10f}" for i in range(16))
    cell = (
        "%block lattice_abc\n2.86 2.86 32.4 90 90 90\n%endblock\n"
        f"%block positions_frac\n{atoms}\n%endblock\nkpoints_mp_grid 1 1 1"
    )
    param = "cut_off_energy 120\nnbands 32\nsmearing_width 0.1\nelec_energy_tol 1e-9\nmax_scf_cycles 50"
    loop = converge(start(write(tmp_path, cell, param)))
    assert loop.cycles[-1].energy == pytest.approx(-33.776857347351, abs=1e-8)  # from ABINIT


def test_abinit_still_gives_a_stored_answer(tmp_path):
    require_package("abinit", program="abinit")
    abinit.write_input(read_system(CASES / "gaas.cell"), tmp_path)
    subprocess.run(abinit.COMMAND, cwd=tmp_path, env=abinit.environment(), capture_output=True, check=True)
    stored = json.loads((CASES / "gaas.json").read_text())
    assert abinit.read_output(tmp_path)["energy_ha"] == pytest.approx(stored["energy_ha"], abs=1e-9)
