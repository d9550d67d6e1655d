import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from solvers.common.errors import InputError
from solvers.planewave.inputs import geometry, gth, units
from solvers.planewave.inputs.system import read_system
from tests.solvers.planewave.support import silicon, write
from tests.support import require_package

PARAM = "cut_off_energy : 200 eV\n"
CUBE = "%block lattice_abc\n5 5 5\n90 90 90\n%endblock lattice_abc\n"
CP2K_ENTRY = """
# a comment
Si MINE ALIAS
    2    2
     0.45    1    -7.0
    2
     0.42    2     5.9    -1.2
                           3.2
     0.48    1     2.7
"""


def atoms(*rows):
    return CUBE + "\n".join(["%block positions_frac", *rows, "%endblock positions_frac\n"])


def block(name, *rows):
    return "\n".join([f"%block {name}", *rows, f"%endblock {name}\n"])


def test_every_way_of_writing_a_cell_gives_the_same_system(tmp_path):
    plain = read_system(
        write(tmp_path, atoms("Si 0 0 0", "C 0.25 0.5 0.75") + "kpoints_mp_grid 2 2 2", PARAM)
    )
    side = 5 * units.ANGSTROM
    cell = (
        f"\ufeff! comment\r\n%BLOCK Lattice_Cart # here too\r\n BOHR\r\n"
        f"{side} 0 0\r\n0 {side} 0\r\n0,0,{side}\r\n"
        "%ENDBLOCK LATTICE_CART\r\n%block POSITIONS_ABS\r\nnm\r\nsi\t0 0 0 SPIN=0.0\r\n"
        "6 1/8 2.5d-1 -0.125 label=x ; last\r\n%end block\r\nKPOINT_MP_SPACING = 0.1 1/ang\r\n"
    )
    other = read_system(
        write(tmp_path, cell, "CUT_OFF_ENERGY=2.0D5meV\nTask\tsingle_point", "other").with_suffix("")
    )
    assert np.allclose(other.cell.lattice, plain.cell.lattice)
    assert np.allclose([atom.fractional for atom in other.cell.atoms], [[0, 0, 0], [0.25, 0.5, 0.75]])
    assert other.cell.potentials == plain.cell.potentials
    assert other.cell.kpoints == plain.cell.kpoints
    assert other.parameters.cutoff == pytest.approx(200 / 27.211386245988)
    assert (other.bands, other.grid) == (plain.bands, plain.grid)


def test_an_abc_lattice_has_its_lengths_and_angles_with_a_along_x(tmp_path):
    cell = block("lattice_abc", "bohr", "7 8 9", "70 80 100") + block("positions_frac", "Si 0 0 0")
    a, b, c = lattice = np.array(read_system(write(tmp_path, cell, PARAM)).cell.lattice)
    assert np.linalg.norm(lattice, axis=1) == pytest.approx([7, 8, 9])
    assert np.degrees(np.arccos([b @ c / 72, a @ c / 63, a @ b / 56])) == pytest.approx([70, 80, 100])
    assert (a[1], a[2], b[2]) == (0, 0, 0)


def test_harmless_keywords_get_a_note_and_switched_off_ones_pass(tmp_path):
    param = PARAM + "opt_strategy speed\nspin_polarized : false\ncharge 0.0\nwrite_cell_structure T"
    system = read_system(write(tmp_path, silicon(more="symmetry_generate"), param))
    notes = system.parameters.notes + system.cell.notes
    assert [re.search(r"(\w+) is ignored", note)[1] for note in notes] == [
        "opt_strategy",
        "write_cell_structure",
        "symmetry_generate",
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("spin_polarized : true", r"param:2: spin_polarized: .*spin is not supported"),
        ("SPIN 2", "spin: would change the physics"),
        ("nelectrons 9", "param:2: nelectrons: .*neutral; .*give 8 electrons, so remove it or make it 8"),
        ("nup 5\nndown 3", "nup: .*spin is not supported.*make it 4"),
        ("nspins 2", "nspins: .*make it 1"),
        ("elec_temp 300 K", "use smearing_width"),
        ("spin_polarized", "spin is not supported"),
        ("xc_functional sX-LDA\nnlxc_div_corr_on true", "nlxc_div_corr_on: would change"),
        ("dipole_correction static", "dipole corrections"),
        ("charge -1", "charge: .*neutral"),
        ("sedc_apply true", "sedc_apply: .*dispersion"),
        ("task GeometryOptimization", "task: 'GeometryOptimization' is not supported"),
        ("xc_functional B3LYP", "xc_functional: 'B3LYP' is not supported; choose from LDA"),
        ("smearing_scheme FermiDirac", "smearing_scheme: 'FermiDirac'"),
        ("smearing_width 0", "at least 1e-5 eV; for no smearing write 'fix_occupancy"),
        ("smearing_width -1", "greater than zero"),
        ("mix_charge_amp 80", "param:2: mix_charge_amp: must be at most 2"),
        ("smearing_width 1 furlong", "unknown unit 'furlong'"),
        ("smearing_width nan", "expected a number"),
        ("nband 8", "unknown keyword; did you mean 'nbands'"),
        ("nbands 3", "3 bands cannot hold 8 electrons"),
        ("nbands 4.5", "whole numbers"),
        ("nbands 400", "too few for 400 bands"),
        ("nbands 8\nnextra_bands 2", "conflicts with nbands"),
        ("cut_off_energy 300", r"param:2: cut_off_energy: is already given at .*param:1"),
        ("fix_occupancy perhaps", "true or false"),
        ("grid_scale 0.5", "cannot hold the wavefunctions"),
        ("grid_scale 1e9", "needs a grid of over"),
        ("mix_charge_gmax 1e200", "param:2: mix_charge_gmax: 1e200 is too large"),
        ("mix_history_length 1e30", "too large"),
        ("perc_extra_bands 1e308", "too large"),
        (block("xc_definition", "LDA 0.5", "PBE 0.5"), "cannot be mixed"),
        ("%block devel_code\nx", "never closed"),
    ],
)
def test_a_bad_param_file_is_refused_with_the_place_and_the_name(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_system(write(tmp_path, silicon(), PARAM + lines))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (CUBE, "has no atoms"),
        (block("positions_frac", "Si 0 0 0"), "has no lattice"),
        (block("lattice_abc", "5 5 5", "120 120 120") + block("positions_frac", "Si 0 0 0"), "no volume"),
        (atoms("Si 0 0"), "cell:6: .*three coordinates"),
        (atoms("Xx 0 0 0"), "no potential is shipped for 'Xx'"),
        (atoms("Fe 0 0 0 SPIN=0.5"), "'SPIN=0.5' is not supported"),
        (atoms("Si 0 0 0", "Si 0.999 1 0"), "cell:7: .*lies on the one at .*cell:6"),
        (atoms("Si 0 0 0") + "kpoints_mp_grid 2 0 2", "at least 1"),
        (atoms("Si 0 0 0") + "kpoints_mp_spacing 1e-9", "more than 100,000 k-points"),
        (atoms("Si 0 0 0") + block("kpoints_list", "0 0 0 0.5"), "sum to 1"),
        (atoms("Si 0 0 0") + block("kpoints_list", ".25 0 0 1") + "symmetry_generate", "not be unfolded"),
        (atoms("Si 0 0 0") + block("species_pot", "Si Si_00.usp"), "neither a file nor .*GTH-PBE-q4"),
        (atoms("Si 0 0 0") + block("hubbard_u", "Si d: 2"), "has no d electrons"),
        (atoms("Si 0 0 0") + block("hubbard_u", "Si 2 p: 2"), "has 1 atoms of Si"),
        (atoms("Si 0 0 0") + block("external_efield", "0 0 0.1"), "external_efield: would change"),
        (atoms("Si 0 0 0") + block("hubbard_alpha", "Si 1 p: 0.1"), "hubbard_alpha: would change"),
        (atoms("Si 0 0 0") + "%block a\n%endblock b", "expected '%endblock a'"),
    ],
)
def test_a_bad_cell_file_is_refused_with_the_place_and_the_name(tmp_path, cell, message):
    with pytest.raises(InputError, match=message):
        read_system(write(tmp_path, cell, PARAM))


def test_a_keyword_at_its_harmless_value_changes_nothing(tmp_path):
    param = """nelectrons 8.0
        nup 4
        ndown 4
        nspins 1
        charge 0.0d0
        elec_temp 0 K
        sedc_apply .false.
        sedc_s6_g06 0.75
        dipole_correction none
        dipole_dir z
        relativistic_treatment koelling-harmon
        nlxc_div_corr_on true"""
    cell = atoms("Si 0 0 0", "Si .25 .25 .25") + block("kpoints_list", "0 0 0 1")
    more = block("hubbard_alpha", "ev", "Si 1 p: 0.0") + block("external_efield", "hartree/a0/e", "0 0 0e0")
    plain = read_system(write(tmp_path, cell, PARAM))
    other = read_system(write(tmp_path, cell + more + "kpoints_mp_offset 0 0 0", PARAM + param))
    assert (other.bands, other.grid, other.cell) == (plain.bands, plain.grid, plain.cell)


def test_the_one_grid_is_the_finer_of_the_two_that_castep_would_use(tmp_path):
    def grid(lines):
        return read_system(write(tmp_path, silicon(), PARAM + lines)).grid

    assert grid("fine_grid_scale 3") == grid("grid_scale 3\nfine_grid_scale 1") > grid("")


def test_fixed_occupations_need_an_even_number_of_electrons(tmp_path):
    with pytest.raises(InputError, match="fix_occupancy: needs an even number of electrons, not 3"):
        read_system(write(tmp_path, atoms("Al 0 0 0"), PARAM + "fix_occupancy true"))


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, data):
    more = block("species_pot", "Si si.gth") + block("hubbard_u", "eV", "Si 1 p: 2")
    param = (
        PARAM + "perc_extra_bands 20\n" + block("xc_definition", "SHF-LDA 1.0", "nlxc_screening_length 0.5")
    )
    texts = [silicon("2 1 1", more=more), param, CP2K_ENTRY]
    which = data.draw(st.integers(0, 2))
    words = re.split(r"(\s+)", texts[which])
    junk = [
        "",
        "\n",
        ",",
        ":",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "1/0",
        "inf",
        "é",
        "%block",
        "Si",
        "²",
        "9" * 400,
    ]
    words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(junk))
    texts[which] = "".join(words)
    (tmp_path / "si.gth").write_text(texts[2])
    try:
        system = read_system(write(tmp_path, *texts[:2]))
    except InputError as error:
        assert str(tmp_path) in str(error)
    else:
        assert 2 * system.bands >= system.cell.electrons > 0
        assert np.isfinite([atom.fractional for atom in system.cell.atoms]).all()


def test_hubbard_u_goes_to_a_species_or_to_one_of_its_atoms(tmp_path):
    cell = atoms("Fe 0 0 0", "O .5 0 0", "Fe:b .5 .5 0") + block(
        "hubbard_u", "Ha", "Fe d: 0.1", "Fe 2 d:0.2 p: 0.3"
    )
    sites = read_system(write(tmp_path, cell, PARAM)).cell.hubbard
    assert [(site.atom, site.angular_momentum, site.u) for site in sites] == [
        (0, 2, 0.1),
        (2, 1, 0.3),
        (2, 2, 0.2),
    ]


def test_screening_is_given_or_that_of_the_mean_density(tmp_path):
    def screening(lines):
        return read_system(write(tmp_path, atoms("Si 0 0 0"), PARAM + lines)).screening

    assert screening("xc_functional sX-LDA") == 0.76
    assert screening(block("xc_definition", "SHF-LDA 1.0", "NLXC_SCREENING_LENGTH 0.5")) == 0.5
    rs = (3 * (5 * units.ANGSTROM) ** 3 / (16 * math.pi)) ** (1 / 3)
    assert screening("nlxc_k_scrn_averaging_scheme AVE_DEN") == pytest.approx(
        1.5632 / math.sqrt(rs), rel=1e-4
    )


@pytest.mark.parametrize(
    ("divisions", "kept"), [((1, 1, 1), 1), ((2, 2, 2), 4), ((3, 3, 3), 14), ((4, 3, 1), 6)]
)
def test_time_reversal_halves_a_monkhorst_pack_grid(divisions, kept):
    points = geometry.monkhorst_pack(divisions, (0, 0, 0))
    assert len(points) == kept
    assert any(point.is_gamma for point in points) == all(q % 2 for q in divisions)
    assert [point.weight * math.prod(divisions) for point in points] == pytest.approx(
        [1 if point.is_gamma else 2 for point in points]
    )


def test_the_default_valences_are_the_documented_ones():
    charges = dict(H=1, B=3, C=4, N=5, O=6, Mg=2, Al=3, Si=4, Ti=12, V=13, Fe=16, Ga=3, As=5)  # noqa: C408
    for element, charge in charges.items():
        for family in ("PADE", "PBE"):
            assert next(p for name, p in gth.shipped(element).items() if family in name).charge == charge


def test_the_shipped_table_equals_the_published_file():
    published = Path("/usr/share/cp2k/GTH_POTENTIALS")
    require_package("cp2k-data", present=published.exists())
    for element in ("H", "O", "Mg", "Si", "Ti", "Fe", "Ga", "Ce", "Au"):
        for name, potential in gth.shipped(element).items():
            assert potential == gth.read_cp2k(published, element, name, "")


def test_a_users_file_is_read_even_after_it_was_copied_beside_the_cell(tmp_path):
    (tmp_path / "si.gth").write_text(
        CP2K_ENTRY + CP2K_ENTRY.replace("MINE ALIAS", "OTHER").replace("0.45", "0.5")
    )
    system = read_system(write(tmp_path, silicon(more=block("species_pot", "Si pots/si.gth alias")), PARAM))
    channels = (gth.Channel(0.42, ((5.9, -1.2), (-1.2, 3.2))), gth.Channel(0.48, ((2.7,),)))
    assert system.cell.potentials["Si"] == gth.Pseudopotential("Si", "MINE", (2, 2), 0.45, (-7.0,), channels)
    assert [path.name for path in system.files] == ["case.cell", "case.param", "si.gth"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CP2K_ENTRY.replace("Si", "Ge"), "no entry for Si"),
        (CP2K_ENTRY * 2, "follow the file with one of MINE"),
        (CP2K_ENTRY.replace("2.7", ""), "gth:9: .*ends too soon"),
        (CP2K_ENTRY + "0.01", "left over"),
        (CP2K_ENTRY.replace("2.7", "2.7e300"), "too large"),
        (CP2K_ENTRY.replace("0.42", "1e-200"), "radius must be from 0.01 to 10"),
        (CP2K_ENTRY.replace("    2\n     0.42", "NLCC 1\n0.42"), "'NLCC' terms are not supported"),
    ],
)
def test_a_bad_pseudopotential_file_is_refused(tmp_path, text, message):
    (tmp_path / "si.gth").write_text(text)
    with pytest.raises(InputError, match=message):
        read_system(write(tmp_path, silicon(more=block("species_pot", "Si si.gth")), PARAM))
