import numpy as np
import pytest

from solvers.rmatrix.angular import six_j, three_j
from solvers.rmatrix.channels import Channels
from solvers.rmatrix.stencil import BAND_TOP, EDGE_POINTS, central_matrix, closure
from tests.solvers.rmatrix.cases import HYDROGEN, ION, assert_close, simulate, validated
from tests.solvers.rmatrix.whole_space import clebsch_gordan


@pytest.mark.parametrize(("a", "b", "c"), [(1, 1, 0), (2, 1, 2), (3, 2, 4), (7, 1, 8)])
def test_three_j_symbols_match_coefficients_from_ladder_operators(a, b, c):
    for (i, j, k), value in np.ndenumerate(clebsch_gordan(a, b, c)):
        symbol = three_j(a, b, c, i - a, j - b, c - k)
        assert_close((-1) ** ((a - b + k - c) % 2) * np.sqrt(2 * c + 1) * symbol, value, 1e-12)


@pytest.mark.parametrize("n", [2, 400])
def test_six_j_symbols_are_orthonormal_up_to_the_largest_l(n):
    inner = range(n - 2, n + 3)
    matrix = np.array(
        [[np.sqrt((2 * x + 1) * (2 * y + 1)) * six_j(n, 2, x, n, 2, y) for x in inner] for y in inner]
    )
    assert_close(matrix @ matrix.T, np.eye(5), 1e-12)


def test_the_closure_at_the_boundary_is_symmetric_and_adds_little_stiffness():
    edge = closure(1.0)
    kinetic = central_matrix(200) / 2
    kinetic[:EDGE_POINTS, :EDGE_POINTS] += edge.correction
    assert_close(kinetic, kinetic.T, 1e-14)
    assert edge.boundary_weight > 0
    assert 0 < np.linalg.eigvalsh(kinetic).min() < np.linalg.eigvalsh(kinetic).max() < 1.2 * BAND_TOP / 2


def test_a_linear_field_gives_a_chain_of_blocks_and_any_other_a_triangle():
    assert Channels(validated(HYDROGEN)[0]).block_count == 4
    assert Channels(validated(HYDROGEN | {"ellipticity": 0.1})[0]).block_count == 1 + 2 + 3 + 4


def test_an_ion_with_several_states_gives_uneven_blocks():
    channels = Channels(validated(HYDROGEN | {"ion": ION, "ellipticity": 1})[0])
    assert set(np.diff(channels.first_channel)) == {1, 3, 4}


def test_memory_grows_linearly_with_the_channels_and_with_the_grid():
    def bytes_a_number(l_max, length):
        numerics = {"boundary": 20, "radius": 20 + length, "grid_spacing": 0.4, "arnoldi_order": 12}
        with simulate(HYDROGEN | {"ellipticity": 1, "l_max": l_max, "numerics": numerics}) as simulation:
            model = simulation.model
            return simulation.arena.allocated_bytes() / (model.channels.count * model.grid.points)

    base = bytes_a_number(5, 400)
    assert 0.8 * base < bytes_a_number(19, 400) <= 1.02 * base
    assert 0.8 * base < bytes_a_number(5, 4000) <= 1.02 * base
