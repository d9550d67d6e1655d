import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels.fft import balance
from kernels.fft.layout import pencil_lengths, sphere
from kernels.fft.options import CHOICES
from kernels.fft.process_grid import arrange, dimensions
from tests.benchmarks.fft_layouts import imbalance, layout_for, middle_imbalance, traffic, transposes
from tests.support import ROOT

SHAPE = (96, 96, 96)
LENGTHS = pencil_lengths(sphere(SHAPE), SHAPE)
QUICK = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def layout_of(ranks, **knobs):
    return layout_for(LENGTHS, SHAPE, [0] * ranks, **{"grid_shape": "square", **knobs})


def makespan(bins, weights, speeds):
    return (np.bincount(bins, weights, len(speeds)) / speeds).max()


@pytest.mark.parametrize(
    ("ranks", "size"), [(1, (1, 1)), (7, (2, 3)), (12, (3, 4)), (13, (3, 4)), (4096, (64, 64))]
)
def test_a_square_grid_has_the_reports_columns_and_rows(ranks, size):
    assert dimensions("square", ranks) == size


def test_auto_takes_one_column_until_the_planes_run_short():
    assert [dimensions("auto", ranks, 96) for ranks in (2, 24, 25)] == [(1, 2), (1, 24), (5, 5)]


@pytest.mark.parametrize(
    ("grid_shape", "message"),
    [("2x2", "needs 4 to 5 ranks, not 7; choose auto or 2x3"), ("0x7", "unknown grid_shape"), (7, "unknown")],
)
def test_a_grid_that_does_not_fit_is_refused(grid_shape, message):
    with pytest.raises(ValueError, match=message):
        dimensions(grid_shape, 7)


def test_ranks_fill_the_columns_in_order_or_odd_ones_first():
    assert arrange(2, 3, "sequential", [0] * 7).columns == ((0, 1, 2, 3), (4, 5, 6))
    assert arrange(2, 3, "odd_even", [0] * 6).columns == ((1, 3, 5), (0, 2, 4))


@QUICK
@given(st.integers(1, 7), st.integers(1, 7), st.sampled_from(CHOICES["placement"]), st.data())
def test_every_rank_is_in_one_column_and_one_row(columns, rows, placement, data):
    ranks = columns * rows + data.draw(st.integers(0, columns - 1))
    nodes = data.draw(st.lists(st.integers(0, 4), min_size=ranks, max_size=ranks))
    grid = arrange(columns, rows, placement, nodes)
    assert sorted(itertools.chain(*grid.columns)) == sorted(itertools.chain(*grid.rows)) == list(range(ranks))
    assert [column[:rows] for column in grid.columns] == list(zip(*grid.rows, strict=False))[:columns]


@pytest.mark.parametrize(("placement", "local"), [("packed", 0), ("packed_rows", 1)])
def test_packing_keeps_a_transpose_within_nodes_however_the_ranks_were_dealt(placement, local):
    nodes = np.random.default_rng(0).permutation(64) // 16
    *_, leaving = traffic(layout_for(LENGTHS, SHAPE, nodes, grid_shape="8x8", placement=placement), nodes)
    assert leaving[local] == 0 < leaving[1 - local]


def test_odd_ranks_first_sends_both_transposes_between_nodes():
    nodes = np.arange(64) // 8
    sequential, odd_even = (
        traffic(layout_for(LENGTHS, SHAPE, nodes, grid_shape="8x8", placement=placement), nodes)[2]
        for placement in ("sequential", "odd_even")
    )
    assert sequential[0] == 0 < odd_even[0]
    assert odd_even[1] < sequential[1]


@pytest.mark.parametrize("placement", CHOICES["placement"])
@pytest.mark.parametrize("ranks", [6, 11, 13, 61])
def test_the_first_transpose_stays_in_columns_and_the_second_in_rows(ranks, placement):
    layout = layout_of(ranks, placement=placement)
    for (senders, receivers, _), groups in zip(
        transposes(layout), (layout.grid.columns, layout.grid.rows), strict=True
    ):
        group_of = {rank: index for index, members in enumerate(groups) for rank in members}
        assert [group_of[rank] for rank in senders] == [group_of[rank] for rank in receivers]


def test_spare_ranks_sit_out_only_the_middle_pass():
    layout = layout_of(11)
    spares = {column[-1] for column in layout.grid.columns[:2]}
    assert set(layout.pencil_owner) == set(layout.last_owner.ravel()) == set(range(11))
    assert set(layout.middle_owner.ravel()) == set(range(11)) - spares


@pytest.mark.parametrize("side", [2, 4, 7])
def test_a_process_grid_cuts_the_messages_from_n_squared_to_n_to_the_three_halves(side):
    ranks = side * side
    original, gridded = (
        traffic(layout_of(ranks, grid_shape=name), [0] * ranks)[0] for name in ("global", "square")
    )
    assert original == 2 * ranks * (ranks - 1)
    assert gridded == 2 * ranks * (side - 1)


def test_each_balancer_gains_where_the_report_says():
    regular, irregular = (
        {method: imbalance(layout_of(ranks, balance=method)) for method in CHOICES["balance"]}
        for ranks in (64, 13)
    )
    assert regular["kk"] < regular["round_robin"] / 5
    assert irregular["multifit"] < irregular["kk"] / 5


@pytest.mark.parametrize("ranks", [13, 16, 64])
def test_the_default_balance_evens_out_the_middle_pass_too(ranks):
    layout, dealt = layout_of(ranks), layout_of(ranks, balance="round_robin")
    assert imbalance(layout) < 0.01 < imbalance(dealt)
    assert middle_imbalance(layout) <= middle_imbalance(dealt) + 1e-12


def test_differencing_gives_the_textbook_partitions():
    # Two ways, it misses the perfect split by 2; the greedy rule misses by 4.
    weights = np.array([8, 7, 6, 5, 4])
    assert sorted(np.bincount(balance.karmarkar_karp(weights, [1, 1]), weights)) == [14, 16]
    assert sorted(np.bincount(balance.karmarkar_karp(weights, [1, 1, 1]), weights)) == [8, 11, 11]


@QUICK
@given(
    st.lists(st.integers(1, 50), min_size=1, max_size=6), st.lists(st.integers(1, 3), min_size=2, max_size=3)
)
def test_the_balancers_stay_within_their_proven_bounds(weights, speeds):
    weights, alike = np.array(weights), [1] * len(speeds)
    ways = list(itertools.product(range(len(speeds)), repeat=len(weights)))
    for method, bins, bound in [("kk", alike, 4 / 3), ("multifit", speeds, 1.4)]:
        best = min(makespan(way, weights, bins) for way in ways)
        assert makespan(balance.share(method, weights, bins), weights, bins) <= bound * best


def test_a_layout_for_4096_ranks_needs_no_mpi():
    script = (
        "import sys; from tests.benchmarks.fft_layouts import *; shape = (256,) * 3\n"
        "layout = layout_for(pencil_lengths(sphere(shape), shape), shape, [n // 128 for n in range(4096)])\n"
        "print(len(set(layout.pencil_owner)), 'mpi4py' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split() == [
        "4096",
        "False",
    ]
