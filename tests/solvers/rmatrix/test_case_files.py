import pytest

from solvers.common.errors import InputError
from solvers.rmatrix.case import read_case
from solvers.rmatrix.knobs import Settings
from solvers.rmatrix.simulation import make_plan
from tests.solvers.rmatrix.cases import HYDROGEN, finish, simulate

GOOD = "charge: 1\nphoton_energy: 0.8\nintensity: 1e14\ncycles: 2\nl_max: 2\n"
STATES = "ion:\n  states:\n  - {energy: 0, angular_momentum: 0}\n  - {energy: 1, angular_momentum: 1}\n"
MOMENTS = GOOD + STATES + "  multipoles:\n  - {between: [1, 2], moment: 1}\n"


def plan(folder, text, encoding="utf-8"):
    (folder / "case.yaml").write_text(text, encoding)
    return make_plan(*read_case(folder / "case.yaml"), Settings(), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "charge: is missing; add it"),
        ("- 1", "must be a set of 'key: value' lines"),
        (GOOD + "elipticity: 1", ":6: elipticity: unknown key; did you mean 'ellipticity'"),
        (GOOD + "numerics: {timestep: 1}", ":6: numerics.timestep: unknown key; did you mean 'time_step'"),
        (GOOD + "solutions:\n- {}\n- {intesity: 1}", ":8: solutions.intesity: .*did you mean 'intensity'"),
        (GOOD + "cycles: 3", ":6: 'cycles' is already given on line 4"),
        (GOOD + "ellipticity: 2", ":6: ellipticity: must be less than or equal to 1, not 2"),
        (GOOD.replace("1e14", "1e14 W/cm2"), ":3: intensity: must be a valid number"),
        (GOOD.replace("1e14", ".nan"), ":3: intensity: must be a finite number"),
        (GOOD.replace("1e14", "-1"), ":3: intensity: must be greater than or equal to 0"),
        (GOOD.replace("cycles: 2", "cycles: 0"), ":4: cycles: must be greater"),
        (GOOD.replace("l_max: 2", "l_max: 2.5"), ":5: l_max: must be a valid integer"),
        (GOOD.replace("l_max: 2", "l_max: true"), ":5: l_max: must be a valid integer"),
        (
            GOOD.replace("charge: 1", "charge: 0"),
            ":1: charge: the potential does not bind .*raise the charge",
        ),
        (GOOD.replace("0.8", "0.00001"), ":2: photon_energy: .*check the pulse's units"),
        (GOOD.replace("0.8", "100000"), ":2: photon_energy: .*check the pulse's units"),
        (GOOD + "initial: {l: 1}", ":6: initial.l: must be below n = 1"),
        (GOOD + "initial: {m: 1}", ":6: initial.m: must be from 0 to 0"),
        (GOOD + "initial: {total_l: 1}", ":6: initial.total_l: must be from 0 to 0"),
        (GOOD + STATES.replace("energy: 1", "energy: -1"), ":9: ion.states: .*put the lowest first"),
        (MOMENTS.replace("[1, 2]", "[0, 1]"), ":11: ion.multipoles: 'between' must name states from 1 to 2"),
        (MOMENTS.replace("[1, 2]", "[2, 2]"), ":11: ion.multipoles: .*forbid a rank-1 moment"),
        (MOMENTS + "  - {between: [2, 1], moment: 1}", ":12: ion.multipoles: is already given"),
        (GOOD + "numerics: {absorber_width: 9}", ":6: numerics.absorber_width: .*add 'absorber: true'"),
        (GOOD + "numerics:\n  radius: 10", ":7: numerics.radius: must be above"),
        (GOOD + "numerics:\n  radius: 1e7\n  grid_spacing: 0.01", ":7: numerics.radius: the grid would have"),
        (GOOD + "numerics:\n  boundary: 4", ":7: numerics.boundary: .*set a larger boundary"),
        (GOOD + "numerics:\n  time_step: 5", ":7: numerics.time_step: is too long to follow the field"),
        (GOOD + "numerics:\n  time_step: 0.5\n  grid_spacing: 0.08", ":7: numerics.time_step: is unstable"),
        (GOOD + "numerics:\n  time_step: 0.5\n  splines: 200", ":7: numerics.time_step: is unstable"),
        (GOOD + "numerics:\n  grid_spacing: 8", ":7: numerics.grid_spacing: .*make it below"),
    ],
)
def test_a_bad_case_names_the_file_the_line_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"case\.yaml.*{message}"):
        plan(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows_is_read(tmp_path, encoding):
    text = f"# W/cm²\n{GOOD}".replace("\n", "\r\n")
    assert plan(tmp_path, text, encoding).initial_energy == pytest.approx(-0.5, abs=1e-9)


@pytest.mark.parametrize(("charge", "n", "momentum"), [(1, 3, 0), (1, 3, 2), (10, 1, 0), (0.3, 2, 1)])
def test_default_settings_hold_any_hydrogen_like_state(tmp_path, charge, n, momentum):
    text = GOOD.replace("charge: 1", f"charge: {charge}") + f"initial: {{n: {n}, l: {momentum}}}"
    text = text.replace("0.8", str(charge**2 / n**2)).replace("1e14", "1e8")
    assert plan(tmp_path, text).initial_energy == pytest.approx(-0.5 * (charge / n) ** 2, rel=1e-8)


def test_a_step_that_turns_out_unstable_is_caught():
    case = HYDROGEN | {"numerics": {"time_step": 0.12, "arnoldi_order": 8}}
    with simulate(case) as simulation, pytest.raises(InputError, match=r"step \d+ is unstable.*shorten the"):
        finish(simulation)


def test_a_case_too_large_for_the_memory_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match=r"needs .* GiB on a node .*use more nodes"):
        simulate(HYDROGEN | {"l_max": 60, "ellipticity": 1, "intensity": 1e6, "numerics": {"radius": 5e6}})


@pytest.mark.parametrize("change", [{"l_max": 0}, {"intensity": 0}], ids=str)
def test_a_case_in_which_nothing_can_happen_stays_in_its_ground_state(change):
    with simulate(HYDROGEN | {"cycles": 0.5} | change) as simulation:
        (result,) = finish(simulation)
    assert result["ground_population"] == pytest.approx(1, abs=1e-9)
    assert result["ionisation_yield"] < 1e-9
