import json

import numpy as np
import pytest

from tests.solvers.rmatrix import convergence, whole_space
from tests.solvers.rmatrix.cases import (
    HYDROGEN,
    ION,
    PULSE_KEYS,
    assert_close,
    finish,
    numbers,
    simulate,
    solve,
)
from tests.solvers.rmatrix.plain import Plain
from tests.support import shared

P_ION = {
    "states": [{"energy": 0.0, "angular_momentum": 1}, {"energy": 0.6, "angular_momentum": 0}],
    "multipoles": [{"between": [2, 1], "moment": 0.6}, {"between": [1, 1], "rank": 2, "moment": -0.4}],
    "radius": 1.5,
}
SHORT = HYDROGEN | {"l_max": 2}
INDEPENDENT = {
    "strong field": HYDROGEN | {"intensity": 1e16, "phase": 0.7},
    "below threshold, elliptical": HYDROGEN | {"photon_energy": 0.4, "intensity": 2e14, "ellipticity": -0.5},
    "screened": HYDROGEN | {"screening": [{"strength": 1, "decay": 2.1}], "photon_energy": 1.2},
    "negative ion": HYDROGEN | {"charge": 0, "screening": [{"strength": 2, "decay": 0.8}]},
    "excited, m = 1": HYDROGEN | {"charge": 2, "initial": {"n": 2, "l": 1, "m": 1}},
    "three states": SHORT | {"ion": ION},
    "three states, elliptical": SHORT | {"ion": ION, "ellipticity": 0.6, "cycles": 1},
    "P ion and p electron": SHORT | {"ion": P_ION, "charge": 2, "initial": {"n": 2, "l": 1}},
    "P ion, m = -1, circular": SHORT | {"ion": P_ION, "initial": {"m": -1}, "ellipticity": 1, "cycles": 1},
}


@pytest.mark.parametrize("name", ["h_one_photon", "h_resonant", "h_circular"])
def test_default_settings_give_the_reference_populations(name):
    reference = json.loads(shared("reference/tdse.json").read_text())[name]
    result = solve({key: reference[key] for key in PULSE_KEYS})
    for key in ("ground_population", "population_by_l"):
        assert_close(result[key], reference[key], 1e-6)
    assert_close(result["norm"], 1, 1e-11)


@pytest.mark.parametrize("case", INDEPENDENT.values(), ids=INDEPENDENT)
def test_an_independent_whole_space_propagation_agrees(case):
    result, expected = solve(case), whole_space.solve(case, radius=56, width=4, cutoff=100)
    assert expected["ground_population"] < 0.995
    for key in ("initial_energy", "ground_population", "population_by_l", "population_by_ion_state"):
        assert_close(result[key], expected[key], 1e-6)
    last_dipole = result["dipole"]["e1"][-1], result["dipole"]["e2"][-1]
    assert_close(last_dipole, [*expected["last_dipole"], 0][:2], 1e-5)
    assert_close(result["norm"], 1, 1e-11)


def test_the_ionisation_yield_leaves_out_the_same_bound_states_as_the_whole_space():
    # Without a Coulomb tail there are few bound states, so a box holds them all.
    well = {"charge": 0, "screening": [{"strength": 2, "decay": 0.4, "power": 0}]}
    case = HYDROGEN | well | {"ion": ION, "l_max": 1, "photon_energy": 1.1}
    result, expected = solve(case), whole_space.solve(case, radius=80, width=4, cutoff=100)
    assert result["ionisation_yield"] < 0.9 * (1 - result["ground_population"])
    assert_close(result["ionisation_yield"], expected["ionisation_yield"], 1e-6)


def test_excitation_to_rydberg_states_beyond_the_boundary_is_not_ionisation():
    result = solve(HYDROGEN | {"photon_energy": 0.45, "intensity": 1e10, "cycles": 30, "l_max": 1})
    assert result["outer_population"] > 0.1 * (1 - result["ground_population"])
    assert result["ionisation_yield"] < 1e-3 * (1 - result["ground_population"])


@pytest.mark.parametrize(("charge", "omega", "ellipticity"), [(1, 0.7, 0), (1, 1.5, 1), (2, 3.2, 0)])
def test_a_weak_field_gives_the_analytic_photoionisation_cross_section(charge, omega, ellipticity):
    alpha, cycles, intensity = 1 / 137.035999, 30, 1e10
    values = charge, omega, intensity, cycles, ellipticity, 1
    result = solve(dict(zip(PULSE_KEYS, values, strict=True)) | {"absorber": True})
    photons = intensity / 3.50944758e16 / (8 * np.pi * alpha) * 3 / 8 * (2 * np.pi * cycles / omega) / omega
    threshold = charge**2 / 2
    k = np.sqrt(omega / threshold - 1)
    coulomb = np.exp(-4 * np.arctan(k) / k) / -np.expm1(-2 * np.pi / k)
    stobbe = 2**9 * np.pi**2 * alpha / (3 * charge**2) * (threshold / omega) ** 4 * coulomb
    assert result["ionisation_yield"] / photons == pytest.approx(stobbe, rel=0.01)


def test_a_slow_weak_field_induces_the_dipole_of_hydrogen_s_polarisability():
    omega = 0.05
    dipole = solve(HYDROGEN | {"photon_energy": omega, "intensity": 1e8, "cycles": 1, "l_max": 1})["dipole"]
    phase, peak = omega * np.array(dipole["time"]), np.sqrt(1e8 / 3.50944758e16)
    # sin²(x/2) cos x has three harmonics, and the polarisability is 9/2 + 319 ω²/12 + O(ω⁴).
    harmonics = {0: -0.25, 1: 0.5, 2: -0.25}
    expected = sum(w * np.cos(n * phase) * (4.5 + 319 / 12 * (n * omega) ** 2) for n, w in harmonics.items())
    assert_close(np.array(dipole["e1"]) / peak, -expected, 0.06)


def test_the_absorber_takes_the_outgoing_wave_and_changes_neither_ground_state_nor_yield():
    case = HYDROGEN | {"cycles": 16, "intensity": 2e14, "l_max": 2}
    whole = solve(case)
    cut = solve(case | {"absorber": True, "numerics": {"radius": 100, "absorber_width": 60}})
    assert cut["absorbed_population"] > 0.01 * cut["ionisation_yield"]
    assert_close(cut["norm"], 1, 1e-11)
    for key in ("ground_population", "ionisation_yield"):
        assert_close(cut[key], whole[key], 1e-6)


def test_solutions_propagated_at_once_are_those_propagated_singly():
    numerics = {"radius": 60, "grid_spacing": 0.25, "splines": 36, "time_step": 0.1, "arnoldi_order": 24}
    case = SHORT | {"ellipticity": 0.5, "numerics": numerics}
    changes = [{}, {"intensity": 0}, {"phase": 1.0, "ellipticity": -1, "intensity": 3e15}]
    with simulate(case | {"solutions": changes}) as simulation:
        together = finish(simulation)
    assert_close(together[1]["ground_population"], 1, 1e-9)
    for change, result in zip(changes, together, strict=True):
        # The knots follow the strongest pulse, so the bases differ a little.
        with simulate(case | change) as simulation:
            assert_close(numbers(result), numbers(finish(simulation)[0]), 1e-7)


def test_halving_the_step_divides_the_error_by_sixteen():
    duration = 2 * np.pi * SHORT["cycles"] / SHORT["photon_energy"]
    coarse, medium, fine = (
        solve(SHORT | {"numerics": {"time_step": duration / steps, "grid_spacing": 0.4, "splines": 24}})
        for steps in (40, 80, 160)
    )
    key = "ground_population"
    assert (coarse[key] - medium[key]) / (medium[key] - fine[key]) == pytest.approx(16, rel=0.1)


def test_rmt_s_usual_step_and_spacing_are_stable():
    result = solve(
        SHORT | {"numerics": {"time_step": 0.01, "grid_spacing": 0.08, "boundary": 20, "radius": 60}}
    )
    assert_close(result["population_by_l"], solve(SHORT)["population_by_l"], 1e-6)


@pytest.mark.parametrize("ellipticity", [0, 0.6])
def test_the_yardstick_for_speed_takes_the_same_steps(ellipticity):
    with simulate(SHORT | {"ion": ION, "cycles": 1, "ellipticity": ellipticity}) as simulation:
        plain = Plain(simulation.model)
        for _ in range(12):
            simulation.step()
            assert_close(simulation.dipoles[-1][0], plain.step(), 1e-11)
        assert abs(simulation.dipoles[-1][0]) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("case", convergence.CASES, ids=lambda case: "-".join(map(str, case.values())))
def test_default_settings_are_converged(case):
    assert convergence.difference(case) < 1e-6
