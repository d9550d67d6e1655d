"""pytest-benchmark timings of the plane-wave solver's inner parts."""

import numpy as np
import pytest

from solvers.planewave.hamiltonian import Hamiltonian
from tests.solvers.planewave.support import CASES, silicon, start, write


@pytest.mark.parametrize("name", ["formaldehyde", "fev"], ids=["real", "complex"])
def test_applying_the_hamiltonian(benchmark, name):
    problem = start(CASES / f"{name}.cell").problem
    state = problem.states[0]
    potential = problem.fields.to_points(problem.input.charge[None])[0]
    hamiltonian, images = (
        Hamiltonian(state.basis, potential, state.pseudopotential),
        np.empty_like(state.bands),
    )
    benchmark(hamiltonian.apply, state.bands, images)
    matrix = state.basis.partial_overlap(state.bands, images)
    assert np.allclose(matrix, matrix.conj().T) and np.abs(matrix).max() > 0.1


@pytest.mark.parametrize(
    ("functional", "more"),
    [("LDA", ""), ("PBE", "%block hubbard_u\nSi p: 2\n%endblock"), ("sX-LDA", "")],
    ids=["LDA", "PBE+U", "sX-LDA"],
)
def test_a_second_scf_cycle(benchmark, tmp_path, functional, more):
    param = f"cut_off_energy 200 eV\nfix_occupancy true\nxc_functional {functional}"
    path = write(tmp_path, silicon("2 2 1", more=more), param)

    def after_one_cycle():
        loop = start(path, share="copied")
        loop.cycle()
        return (loop,), {}

    def cycle(loop):
        loop.cycle()
        return loop.cycles

    first, second = benchmark.pedantic(cycle, setup=after_one_cycle, rounds=5)
    assert second.error < first.error
