"""pytest-benchmark timings of the R-matrix solver's steps and of its block assignment."""

import pytest

from kernels.rmatrix.partition import METHODS, assign
from solvers.rmatrix import observables
from tests.benchmarks.rmatrix_speed import CIRCULAR, INFRARED, SEVERAL_STATES, uneven_blocks
from tests.solvers.rmatrix.cases import simulate

STEPS = {
    "linear": (INFRARED, "fused"),
    "circular": (CIRCULAR, "fused"),
    **{f"ion-{matvec}": (SEVERAL_STATES, matvec) for matvec in ("fused", "dgemm", "zgemv")},
}


@pytest.mark.parametrize(("case", "matvec"), STEPS.values(), ids=STEPS)
def test_a_time_step(benchmark, case, matvec):
    with simulate(case, matvec=matvec) as simulation:
        benchmark.pedantic(simulation.step, rounds=15, warmup_rounds=2)
        (result,) = observables.populations(simulation)
    assert result["norm"] == pytest.approx(1, abs=1e-11)
    assert result["population_by_l"][1] > 0


@pytest.mark.parametrize("method", METHODS)
def test_assigning_ten_thousand_blocks(benchmark, method):
    units, costs = uneven_blocks()
    loads = benchmark(assign, units, costs, 2560, method).loads(costs, 2560)
    assert loads.max() <= 1.05 * loads.mean()
