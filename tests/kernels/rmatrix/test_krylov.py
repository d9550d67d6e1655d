import numpy as np
import pytest

from kernels.rmatrix import krylov

SOLUTIONS, STRIDE, LENGTH, PROJECTIONS = 2, 24, 16, (-1, 2)
SPAN = 2 * SOLUTIONS * STRIDE
SIZE = SPAN * len(PROJECTIONS)
SEGMENTS = np.array([(SPAN * index, STRIDE, LENGTH, m) for index, m in enumerate(PROJECTIONS)])


def vectors(work):
    """[vector, segment, solution, place], with the gaps between lines."""
    planes = work.reshape(-1, len(PROJECTIONS), SOLUTIONS, 2, STRIDE)
    return planes[..., 0, :] + 1j * planes[..., 1, :]


@pytest.mark.parametrize("count", range(1, 8))
def test_any_number_of_vectors_combine_and_turn_and_the_gaps_are_left_alone(count):
    random = np.random.default_rng(count)
    work, turns = random.normal(size=count * SIZE), random.normal(size=SOLUTIONS)
    coefficients = random.normal(size=(SOLUTIONS, 2 * count)).view(complex)
    before = vectors(work)
    krylov.combine(0, 2, work, SIZE, SEGMENTS, coefficients, turns)
    expected = np.einsum("sj,jcsp,cs->csp", coefficients, before, np.exp(1j * np.outer(PROJECTIONS, turns)))
    assert np.allclose(vectors(work)[0, ..., :LENGTH], expected[..., :LENGTH], rtol=0, atol=1e-13)
    assert (vectors(work)[..., LENGTH:] == before[..., LENGTH:]).all()


def test_a_wave_s_far_tail_becomes_zero_rather_than_denormal():
    work = np.full(SIZE, 1e-200)
    krylov.combine(0, 2, work, SIZE, SEGMENTS, np.ones((SOLUTIONS, 1), complex), np.zeros(SOLUTIONS))
    assert not vectors(work)[..., :LENGTH].any()


def test_the_recurrence_is_that_of_lanczos_and_survives_a_vector_of_zeros():
    work = np.random.default_rng(0).normal(size=3 * SIZE)
    previous, current, image = vectors(work)[..., :LENGTH]
    sums = np.array([[[9.0, 0.0], [1.0, 0.0]], [[4.0, 6.0], [0.0, 0.0]]])
    krylov.recur(0, 2, work, SIZE, 1, SEGMENTS, sums)
    following = vectors(work)[2, ..., :LENGTH]
    assert np.allclose(following[:, 0], (image / 2 - 1.5 * current / 2 - 2 * previous / 3)[:, 0])
    assert not following[:, 1].any()


def test_runs_of_any_length_are_copied_and_nothing_else():
    source, target = np.arange(100.0), np.zeros(40)
    krylov.copy_runs(source, 10, target, 2, np.array([(0, 0, 4), (30, 5, 19), (70, 30, 0)]))
    assert target.tolist() == [0, 0, *range(10, 14), 0, *range(40, 59), *[0] * 14]
