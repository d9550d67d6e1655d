import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy import integrate, special

from solvers.planewave.atom import solve_atom
from solvers.planewave.crystal import Crystal
from solvers.planewave.gaussians import radial_transform, solid_harmonics
from solvers.planewave.inputs import gth
from solvers.planewave.inputs.cell import read_cell
from solvers.planewave.mixing import PulayMixer, kerker
from solvers.planewave.occupations import fill
from solvers.planewave.parallel import Team
from solvers.planewave.terms import functionals
from solvers.planewave.terms.ewald import ewald
from tests.solvers.planewave.support import CASES, write

DENSITIES = np.geomspace(1e-9, 30, 40)


def slope(function, x, step=1e-5):
    return (function(x * (1 + step)) - function(x * (1 - step))) / (2 * step * x)


@pytest.mark.parametrize("functional", [functionals.lda, lambda n: functionals.screened_exchange(n, 0.76)])
def test_a_local_potential_is_the_derivative_of_its_energy(functional):
    assert functional(DENSITIES)[1] == pytest.approx(
        slope(lambda n: functional(n)[0], DENSITIES), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("reduced_gradient", [0.3, 1.0, 4.0])
def test_both_derivatives_of_pbe_are_those_of_its_energy(reduced_gradient):
    sigma = (6.19 * reduced_gradient) ** 2 * DENSITIES ** (8 / 3)
    _, by_density, by_sigma = functionals.pbe(DENSITIES, sigma)
    assert by_density == pytest.approx(slope(lambda n: functionals.pbe(n, sigma)[0], DENSITIES), rel=1e-7)
    assert by_sigma == pytest.approx(slope(lambda s: functionals.pbe(DENSITIES, s)[0], sigma), rel=1e-5)


@pytest.mark.parametrize("density", [1e-7, 1e-4, 0.03, 2.0])
def test_screened_exchange_of_the_gas_is_the_integral_over_two_fermi_spheres(density):
    fermi = (3 * math.pi**2 * density) ** (1 / 3)

    def integrand(q):
        overlap = math.pi / 12 * (4 * fermi + q) * (2 * fermi - q) ** 2
        return 4 * math.pi * q * q * overlap * 4 * math.pi / (q * q + 0.76**2)

    expected = -integrate.quad(integrand, 0, 2 * fermi, epsabs=0)[0] / (2 * math.pi) ** 6
    assert functionals.screened_exchange(np.array([density]), 0.76)[0][0] / expected == pytest.approx(
        1, rel=1e-9
    )


@pytest.mark.parametrize("momentum", range(4))
def test_harmonics_and_radial_transforms_match_their_definitions(momentum):
    directions = np.random.default_rng(1).normal(size=(9, 3))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    harmonics = solid_harmonics(momentum, directions)
    legendre = special.eval_legendre(momentum, directions @ directions.T)
    assert harmonics.T @ harmonics == pytest.approx((2 * momentum + 1) / (4 * math.pi) * legendre)
    r, q = np.linspace(0, 8, 2001), 1.7
    for power in range(4):
        values = (
            r ** (momentum + 2 * power + 2) * np.exp(-(r**2) / 0.5) * special.spherical_jn(momentum, q * r)
        )
        assert q**momentum * radial_transform(momentum, power, 0.5, np.array(q * q)) == pytest.approx(
            np.trapezoid(values, r)
        )


def test_ewald_gives_the_madelung_energy_of_a_bcc_wigner_crystal(tmp_path):
    cell = "%block lattice_abc\nbohr\n4 4 4\n90 90 90\n%endblock\n"
    cell += "%block positions_frac\nH 0 0 0\nH .5 .5 .5\n%endblock"
    energy, _ = ewald(Crystal(read_cell(write(tmp_path, cell, ""), "PADE")), Team(MPI.COMM_SELF))
    assert energy / 2 * (3 * 32 / (4 * math.pi)) ** (1 / 3) == pytest.approx(-0.895929255682, abs=1e-11)


def test_ewald_forces_are_the_slope_of_its_energy():
    crystal, team = Crystal(read_cell(CASES / "bn_triclinic.cell", "PBE")), Team(MPI.COMM_SELF)
    move = 1e-5 * np.array([[1.0, -2, 0.5], [0.3, 1, 2]])
    work = np.sum(ewald(crystal, team)[1] * (move @ crystal.lattice))
    crystal.positions -= move
    before = ewald(crystal, team)[0]
    crystal.positions += 2 * move
    assert (before - ewald(crystal, team)[0]) / 2 == pytest.approx(work, rel=1e-6)


def test_smearing_holds_the_electrons_and_makes_the_free_energy_variational():
    rng = np.random.default_rng(2)
    energies, weights = np.sort(rng.uniform(0, 0.2, (3, 9))), np.array([0.5, 0.3, 0.2])

    def free_energy(levels):
        filling = fill(levels, weights, 7, 0.02)
        return weights @ (filling.occupations * levels).sum(axis=1) + filling.entropy_term

    occupations, shift = fill(energies, weights, 7, 0.02).occupations, 1e-6 * rng.normal(size=(3, 9))
    assert weights @ occupations.sum(axis=1) == pytest.approx(7, abs=1e-12)
    change = (free_energy(energies + shift) - free_energy(energies - shift)) / 2
    assert change == pytest.approx(weights @ (occupations * shift).sum(axis=1), rel=1e-6)


def test_the_density_of_states_is_the_slope_of_the_electron_count():
    energies, weights = np.linspace(-0.3, 0.3, 24).reshape(12, 2).T, np.array([0.25, 0.75])
    filling = fill(energies, weights, 9, 0.03)
    below, above = (
        weights @ special.erfc((energies - filling.fermi_level - shift) / 0.03).sum(axis=1)
        for shift in (-1e-6, 1e-6)
    )
    assert filling.density_of_states == pytest.approx((above - below) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(("wavevector", "history", "converges"), [(0, 1, False), (1, 1, True), (0, 20, True)])
def test_kerker_or_pulay_tames_charge_sloshing_that_simple_mixing_cannot(wavevector, history, converges):
    g2 = np.linspace(0.1, 9, 12)
    mixer = PulayMixer(0.8 * kerker(g2, wavevector), 1 / g2, history)
    error = np.ones(12)
    for _ in range(18):
        error = mixer.next_input(error, -(1 + 1 / g2) * error)
    assert (np.abs(error).max() < 1e-6) == converges


@pytest.mark.parametrize("element", ["H", "O", "Mg", "Fe", "Ce", "Au"])
def test_a_pseudo_atom_is_neutral_with_normalised_orbitals(element):
    r = np.linspace(0, 25, 5000)
    for potential in gth.shipped(element).values():
        atom = solve_atom(potential)
        assert atom.density_transform(np.zeros(1))[0] == pytest.approx(potential.charge, rel=1e-5)
        for orbital in atom.orbitals:
            assert np.trapezoid((r * orbital.radial(r)) ** 2, r) == pytest.approx(1, rel=1e-6)
