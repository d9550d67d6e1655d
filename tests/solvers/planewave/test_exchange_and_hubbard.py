"""Both terms against sums written from their definitions, with no FFT and no matrix form."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import special

from solvers.planewave.atom import solve_atom
from solvers.planewave.hamiltonian import Hamiltonian
from solvers.planewave.projectors import Separable
from tests.solvers.planewave.support import converge, silicon, start, write

SMALL = "cut_off_energy 45 eV\nnbands 5\nsmearing_width 3 eV\n"
EXCHANGE = "xc_functional sX-LDA\n"
U_ON_SILICON = "%block hubbard_u\nSi p: 3\nSi 2 s: 1.5\n%endblock hubbard_u"
U_ON_IRON = "%block hubbard_u\nFe d: 4\nSi p: 2\n%endblock\n%block species_pot\nFe GTH-PADE-q8\n%endblock"


def whole_zone(problem):
    """(k, weight, occupations, Miller indices, coefficients) with neither time reversal nor half spheres."""
    for state, point in zip(problem.states, problem.system.cell.kpoints, strict=True):
        k, miller, bands = np.array(point.fractional), state.basis.miller, state.bands
        filled = problem.filling.occupations[state.index]
        if point.is_gamma:
            others = miller.any(axis=1)
            yield (
                k,
                point.weight,
                filled,
                np.vstack([miller, -miller[others]]),
                np.hstack([bands, bands[:, others].conj()]),
            )
        else:
            yield k, point.weight / 2, filled, miller, bands
            yield -k, point.weight / 2, filled, -miller, bands.conj()


def direct_exchange(problem):
    crystal, energy = problem.crystal, 0.0
    for k, k_weight, k_filled, k_miller, k_bands in whole_zone(problem):
        for q, q_weight, q_filled, q_miller, q_bands in whole_zone(problem):
            pair_densities = defaultdict(complex)
            for g, at_g in zip(k_miller, k_bands.T, strict=True):
                for h, at_h in zip(q_miller, q_bands.T, strict=True):
                    pair_densities[tuple(g - h)] += np.outer(at_g, at_h.conj())
            for g, pairs in pair_densities.items():
                wavevector = (k - q + g) @ crystal.reciprocal
                coulomb = 4 * math.pi / (wavevector @ wavevector + 0.76**2) / crystal.volume
                # Two spins, each with half the occupation, and each pair counted twice.
                energy -= k_weight * q_weight * coulomb * (k_filled / 2) @ np.abs(pairs) ** 2 @ (q_filled / 2)
    return energy


def direct_hubbard(problem):
    """Complex harmonics, and radial integrals by quadrature."""
    crystal, energy, r = problem.crystal, 0.0, np.linspace(0, 25, 2500)
    for site in problem.system.cell.hubbard:
        shell = site.angular_momentum
        radial = solve_atom(crystal.potentials[site.atom]).outermost(shell).radial(r)
        matrix = np.zeros((2 * shell + 1,) * 2, complex)
        for k, weight, filled, miller, bands in whole_zone(problem):
            x, y, z = vectors = ((miller + k) @ crystal.reciprocal).T
            lengths = np.linalg.norm(vectors, axis=0)
            transform = np.trapezoid(r * r * radial * special.spherical_jn(shell, np.outer(lengths, r)), r)
            common = 4 * math.pi / math.sqrt(crystal.volume) * transform
            common = common * np.exp(-2j * math.pi * (miller + k) @ crystal.positions[site.atom])
            angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
            orbitals = [common * special.sph_harm_y(shell, m, *angles) for m in range(-shell, shell + 1)]
            for occupation, band in zip(filled, bands, strict=True):
                for m, left in enumerate(orbitals):
                    for n, right in enumerate(orbitals):
                        matrix[m, n] += weight * occupation / 2 * np.vdot(left, band) * np.vdot(band, right)
        energy += 2 * site.u / 2 * np.trace(matrix - matrix @ matrix).real
    return energy


def assert_is_derivative(problem, operators, energy):
    """dE = 2 Re Σ w f ⟨δψ|V|ψ⟩ for a random change δψ of every band."""
    rng, step, expected, changes = np.random.default_rng(3), 1e-5, 0.0, []
    for state, operator in zip(problem.states, operators, strict=True):
        basis, images = state.basis, np.empty_like(state.bands)
        change = rng.normal(size=images.shape) + 1j * rng.normal(size=images.shape)
        basis.make_real(change)
        no_potential = np.zeros_like(problem.fields.to_points(problem.output.charge[None])[0])
        Hamiltonian(basis, no_potential, [operator]).apply(state.bands, images)
        images -= basis.kinetic * state.bands
        expected += 2 * problem.band_weights(state) @ (change.conj() * images).real @ basis.multiplicity
        changes.append(change)
    energies = []
    for move in (step, -2 * step):
        for state, change in zip(problem.states, changes, strict=True):
            state.bands += move * change
        energies.append(energy(problem))
    assert abs(expected) > 1e-3
    assert (energies[0] - energies[1]) / (2 * step) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kpoints", ["1 1 1", "3 1 1", "1 2 1\nkpoints_mp_offset 0.5 0.25 0"])
def test_exchange_is_the_direct_sum_and_its_potential_is_the_derivative(tmp_path, kpoints):
    loop = start(write(tmp_path, silicon(kpoints), SMALL + EXCHANGE), threads=2)
    assert loop.cycle().terms["exchange"] == pytest.approx(direct_exchange(loop.problem), rel=1e-11)
    assert_is_derivative(loop.problem, [state.exchange for state in loop.problem.states], direct_exchange)
    loop.close()


@pytest.mark.parametrize("kpoints", ["1 1 1", "3 2 1"])
def test_hubbard_u_is_the_direct_sum_and_its_potential_is_the_derivative(tmp_path, kpoints):
    cell = silicon(kpoints, more=U_ON_IRON).replace("Si 0.01", "Fe 0.01")
    loop = start(write(tmp_path, cell, "cut_off_energy 90 eV\nsmearing_width 1 eV"))
    problem = loop.problem
    assert loop.cycle().terms["hubbard"] == pytest.approx(direct_hubbard(problem), rel=1e-8)
    coupling = problem.hubbard.coupling(problem.output.hubbard)
    assert_is_derivative(
        problem, [Separable(state.orbitals, coupling) for state in problem.states], direct_hubbard
    )


@pytest.mark.parametrize(
    ("kpoints", "more", "functional"),
    [("2 1 1", U_ON_SILICON, "PBE"), ("1 1 1", U_ON_SILICON, "sX-LDA"), ("2 1 1", "", "sX-LDA")],
    ids=["PBE+U", "sX-LDA+U", "sX-LDA"],
)
def test_forces_are_the_slope_of_the_self_consistent_energy(tmp_path, kpoints, more, functional):
    """This holds only if every potential in H is the derivative of the energy that is reported."""
    param = f"cut_off_energy 70 eV\nxc_functional {functional}\nsmearing_width 1.5 eV\nnbands 8\n"
    param += "elec_energy_tol 1e-10 eV\nmax_scf_cycles 60"
    move, energies, work = 2e-5 * np.array([1, -2, 1.5]), [], 0.0
    for sign in (-1, 1):
        loop = converge(start(write(tmp_path, silicon(kpoints, sign * move, more), param)))
        energies.append(loop.cycles[-1].energy)
        work += [-1, 1] @ loop.problem.forces() @ (move @ loop.problem.crystal.lattice)
        loop.close()
    assert energies[0] - energies[1] == pytest.approx(work, rel=2e-5)
