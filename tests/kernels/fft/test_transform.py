import threading

import numpy as np
import pytest
from mpi4py import MPI

from kernels import isa
from kernels.fft import Options
from kernels.fft.layout import sphere
from kernels.fft.transform import Transform
from tests.kernels.fft.dense import Problem, half_of, shifted_ellipsoid, whole_grid
from tests.kernels.fft.two_nodes import allocated_by

ALONE = MPI.COMM_SELF
SHAPE = (15, 20, 21)


def error_of(problem, **knobs):
    return problem.error(ALONE, problem.transform(ALONE, Options(**knobs)))


def lengths(n, *, slow):
    return [pytest.param(size, marks=[pytest.mark.slow] * slow) for size in n]


@pytest.mark.parametrize(
    "n",
    lengths([1, 2, 7, 11, 26, 27, 45, 96, 128, 360], slow=False)
    + lengths([*range(28, 45), 169, 1024], slow=True),
)
def test_lines_of_any_length_match_numpy(n):
    shape = (3, 4, n)
    assert error_of(Problem(shape, sphere(shape), count=2)) < 1e-12


@pytest.mark.parametrize("gamma", [False, True])
@pytest.mark.parametrize("engine", ["codelets", "fftw"])
def test_plane_waves_may_fill_the_grid_up_to_the_nyquist_frequency(engine, gamma):
    shape = (4, 5, 6)
    miller = half_of(whole_grid(shape), shape) if gamma else whole_grid(shape)
    assert error_of(Problem(shape, miller, gamma=gamma), engine=engine) < 1e-12


def test_a_size_with_a_large_prime_factor_goes_to_fftw():
    problem = Problem((17, 6, 19), shifted_ellipsoid((17, 6, 19)))
    transform = problem.transform(ALONE)
    assert transform.engine == "fftw"
    assert problem.error(ALONE, transform) < 1e-12


def test_no_plane_waves_and_no_bands_are_no_error():
    assert error_of(Problem((3, 4, 4), np.zeros((0, 3), int))) == 0
    transform = Transform(ALONE, SHAPE, sphere(SHAPE))
    assert transform.to_real(transform.new_bands(0)).shape == (0, np.prod(SHAPE))


def test_the_sphere_of_grid_96_is_that_of_the_report():
    assert len(sphere((96, 96, 96))) == 57_747


@pytest.mark.parametrize("grid_shape", ["auto", "global"])
def test_a_band_of_nans_leaves_no_trace_in_the_next_call(grid_shape):
    problem = Problem(SHAPE, shifted_ellipsoid(SHAPE))
    transform = problem.transform(ALONE, Options(grid_shape=grid_shape))
    assert np.isnan(transform.apply_potential(transform.new_bands(3) + np.nan, transform.new_field())).all()
    assert problem.error(ALONE, transform) < 1e-12


def test_the_output_may_overlap_the_input():
    problem = Problem(SHAPE, shifted_ellipsoid(SHAPE))
    transform = problem.transform(ALONE, Options(batch=1))
    block = transform.new_bands(6)
    block[:5] = problem.bands[:, transform.owned]
    transform.apply_potential(block[:5], problem.potential[transform.points], block[1:])
    np.testing.assert_allclose(block[1:], problem.applied[:, transform.owned], rtol=0, atol=1e-12)


@pytest.mark.parametrize("knobs", [{}, {"threads": 2}, {"grid_shape": "global"}, {"engine": "fftw"}], ids=str)
@pytest.mark.parametrize("gamma", [False, True])
def test_no_step_allocates(knobs, gamma):
    shape = (64, 64, 64)
    miller = half_of(sphere(shape), shape) if gamma else sphere(shape)
    transform = Transform(ALONE, shape, miller, Options(**knobs), gamma=gamma)
    bands, field, weights = transform.new_bands(3), transform.new_field(), np.ones(3)
    values = transform.to_real(bands)

    def step():
        transform.apply_potential(bands, field, bands)
        transform.add_density(bands, weights, field)
        transform.from_real(transform.to_real(bands, values), bands)

    # Python's own small objects; a single band of this grid takes 137 kB or more.
    assert allocated_by(transform, step) < 32_000


def test_another_k_point_adds_only_its_own_tables():
    shape = (64, 64, 64)
    first = Transform(ALONE, shape, sphere(shape))
    buffers = first.arena.allocated_bytes()
    second = Transform(ALONE, shape, sphere(shape)[1:])
    assert second.arena is first.arena
    assert second.points is first.points
    assert second.arena.allocated_bytes() == buffers


def test_each_thread_transforms_a_share_of_the_tiles(monkeypatch):
    transform = Transform(ALONE, SHAPE, sphere(SHAPE), Options(threads=3))
    kernel, shares = transform._plan._last.kernel, {}
    monkeypatch.setattr(
        kernel, "run", lambda sweep, member, tiles: shares.update({threading.get_ident(): tiles})
    )
    transform.to_real(transform.new_bands(1))
    assert sorted(map(list, shares.values())) == np.arange(15).reshape(3, 5).tolist()


@pytest.mark.parametrize(
    ("shape", "miller", "gamma", "message"),
    [
        ((4, 4), [[0, 0, 0]], False, "three positive sizes"),
        ((4, 0, 4), [[0, 0, 0]], False, "three positive sizes"),
        ((4, 4, 4), [[0.5, 0, 0]], False, "must be integers"),
        ((4, 4, 4), [[2, 0, 0], [-2, 0, 0]], False, "use a larger grid"),
        ((4, 4, 4), [[1, 0, 0], [-1, 0, 0]], True, "only one of G and -G"),
    ],
)
def test_a_bad_problem_is_refused_with_the_fix(shape, miller, gamma, message):
    with pytest.raises(ValueError, match=message):
        Transform(ALONE, shape, miller, gamma=gamma)


def test_arrays_that_compiled_code_would_overrun_are_refused():
    transform = Transform(ALONE, SHAPE, sphere(SHAPE))
    bands, field = transform.new_bands(2), transform.new_field()
    for arguments, message in [
        ((bands[:, 1:], field), "bands must be complex128"),
        ((bands, field[1:]), "potential must be float64"),
        ((bands, field + 1j), "potential must be float64"),
        ((bands, field, bands[:1]), "out must be a writable"),
        ((bands, field, np.asfortranarray(bands)), "out must be a writable"),
    ]:
        with pytest.raises(ValueError, match=message):
            transform.apply_potential(*arguments)


def test_an_instruction_set_that_the_cpu_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(isa, "cpu_flags", lambda: frozenset({"avx"}))
    with pytest.raises(
        ValueError, match=r"no AVX512 instructions; for isa choose from native, baseline, avx$"
    ):
        Transform(ALONE, (5, 5, 5), [[0, 0, 0]], Options(isa="avx512"))
