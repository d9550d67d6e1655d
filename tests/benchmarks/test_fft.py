"""pytest-benchmark timings of the transform on one rank."""

import ctypes.util

import numpy as np
import pytest
from mpi4py import MPI

from kernels import isa
from kernels.fft import Options
from kernels.fft.layout import sphere
from kernels.fft.transform import Transform
from kernels.timing import Timer
from tests.kernels.fft.dense import Problem, half_of
from tests.support import require_package

SHAPE = (64, 64, 64)
KNOBS = [{}, {"engine": "fftw"}, {"grid_shape": "global"}, {"threads": 2}, {"copy": "loop"}]
KNOBS += [{"isa": level} for level in ("baseline", "avx2") if level in isa.available()]


@pytest.fixture(scope="module")
def problem():
    return Problem(SHAPE, sphere(SHAPE), count=4)


def prepared(problem, **knobs):
    transform = problem.transform(MPI.COMM_SELF, Options(**knobs))
    return transform, np.ascontiguousarray(problem.bands[:, transform.owned])


def time_the_potential(benchmark, problem, **knobs):
    transform, bands = prepared(problem, **knobs)
    potential = problem.potential[transform.points]
    out = transform.apply_potential(bands, potential)
    benchmark(transform.apply_potential, bands, potential, out)
    assert abs(out - problem.applied[:, transform.owned]).max() < 1e-12


@pytest.mark.parametrize("knobs", KNOBS, ids=lambda knobs: "-".join(map(str, knobs.values())) or "default")
def test_applying_the_potential(benchmark, problem, knobs):
    time_the_potential(benchmark, problem, **knobs)


def test_applying_the_potential_to_real_bands(benchmark):
    time_the_potential(benchmark, Problem(SHAPE, half_of(sphere(SHAPE), SHAPE), gamma=True, count=4))


def test_adding_the_density(benchmark, problem):
    transform, bands = prepared(problem)
    density = np.ones(len(transform.points))
    transform.add_density(bands, problem.weights, density)
    assert np.allclose(density, problem.density[transform.points])
    benchmark(transform.add_density, bands, problem.weights, density)


def test_going_to_real_space_and_back(benchmark, problem):
    transform, bands = prepared(problem)
    values = transform.to_real(bands)
    out = transform.from_real(values)
    benchmark(lambda: transform.from_real(transform.to_real(bands, values), out))
    assert abs(out - bands).max() < 1e-12


def test_planning_another_k_point(benchmark, problem):
    prepared(problem)
    assert len(benchmark(Transform, MPI.COMM_SELF, SHAPE, problem.miller).owned) == len(problem.miller)


@pytest.mark.parametrize("level", [1, 2], ids=["recorded", "skipped"])
def test_a_thousand_timed_sections(benchmark, level):
    timer = Timer()

    def sections():
        for _ in range(1000):
            with timer.section("routine", level):
                pass

    benchmark(sections)
    assert ("routine" in timer.profile()) == (level == 1)


def test_spfft_and_the_dense_peers_give_the_same_answer():
    require_package("libspfft-dev", present=bool(ctypes.util.find_library("spfft")))
    from tests.benchmarks.fft_peers import contenders, measure

    found, _ = contenders()
    assert {"pretune", "SpFFT", "dense pyFFTW"} <= set(measure(found, grid=12, count=2, rounds=1))
