"""pytest-benchmark timings of the layouts and the balancers, for 1,097,911 plane waves."""

import pytest

from kernels.fft.layout import pencil_lengths, sphere
from tests.benchmarks.fft_layouts import layout_for

SHAPE = (256, 256, 256)


@pytest.fixture(scope="module")
def lengths():
    return pencil_lengths(sphere(SHAPE), SHAPE)


@pytest.mark.parametrize(
    ("ranks", "grid_shape", "balance", "placement"),
    [
        (4096, "global", "round_robin", "sequential"),
        (4096, "global", "kk", "sequential"),
        (4096, "square", "kk", "odd_even"),
        (4093, "square", "multifit", "packed"),
    ],
)
def test_laying_out_a_large_run(benchmark, lengths, ranks, grid_shape, balance, placement):
    nodes = [rank // 128 for rank in range(ranks)]
    layout = benchmark(
        layout_for, lengths, SHAPE, nodes, grid_shape=grid_shape, balance=balance, placement=placement
    )
    assert len(set(layout.pencil_owner)) == ranks
