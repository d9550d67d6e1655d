import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels.rmatrix.partition import METHODS, assign


def imbalance(units, costs, ranks, method):
    return assign(units, costs, ranks, method).loads(costs, ranks).max() * ranks / (units @ costs)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.integers(1, 12), st.floats(0.1, 100)), min_size=1, max_size=30),
    st.integers(1, 80),
    st.sampled_from(METHODS),
)
def test_every_row_goes_to_one_rank_and_no_rank_has_two_pieces_of_a_block(blocks, ranks, method):
    units, costs = map(np.array, zip(*blocks, strict=True))
    assignment = assign(units, costs, ranks, method)
    assert assignment.units.min() > 0 and 0 <= assignment.rank.min() <= assignment.rank.max() < ranks
    for block, count in enumerate(units):
        pieces = assignment.pieces_of(block)
        rows = [assignment.first[each] + row for each in pieces for row in range(assignment.units[each])]
        assert rows == list(range(count))
        assert len(set(assignment.rank[pieces])) == len(pieces)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("each", [2, 3, 4, 5, 16, 100])
def test_ten_thousand_blocks_come_within_five_percent_of_a_hidden_perfect_packing(method, each):
    random, ranks = np.random.default_rng(each), 10_000 // each
    loads = random.permutation(random.dirichlet([2] * each, ranks).ravel())
    units = random.integers(5, 50, len(loads))
    assert imbalance(units, loads / units, ranks, method) <= 1.05


@pytest.mark.parametrize("ranks", [7, 640, 3712, 9999, 12_800])
def test_the_tree_balances_ten_thousand_uneven_blocks_on_any_rank_count(ranks):
    units = np.random.default_rng(1).integers(5, 51, 10_000)
    assert imbalance(units, units.astype(float), ranks, "tree") <= 1.05


@pytest.mark.parametrize("seed", range(12))
def test_a_few_blocks_come_within_five_percent_of_the_best_of_all_packings(seed):
    loads = np.random.default_rng(seed).uniform(1, 10, 8)
    owners = np.array(list(itertools.product(range(3), repeat=8)))
    best = np.max([(owners == rank) @ loads for rank in range(3)], axis=0).min()
    assert assign(np.ones(8, int), loads, 3, "work").loads(loads, 3).max() <= 1.05 * best


def test_only_the_tree_splits_a_large_block_while_small_ones_share_a_rank():
    units, costs = np.array([30, *[1] * 10]), np.ones(11)
    tree = assign(units, costs, 4, "tree")
    assert tree.loads(costs, 4).tolist() == [10] * 4
    assert len(tree.pieces_of(0)) == 3 and len(set(tree.rank[tree.block > 0])) == 1
    assert imbalance(units, costs, 4, "work") == 3


def test_evening_out_communication_limits_the_blocks_of_a_rank():
    units, costs = np.array([*[20] * 3, *[1] * 20]), np.ones(23)
    assert np.bincount(assign(units, costs, 4, "work").rank).max() == 20
    assert np.bincount(assign(units, costs, 4, "communication").rank).max() == round(23 / 4) + 1


@pytest.mark.parametrize("method", METHODS)
def test_spare_ranks_go_to_the_largest_blocks(method):
    assignment = assign(np.array([12, 4, 8]), np.ones(3), 6, method)
    assert np.bincount(assignment.block).tolist() == [3, 1, 2]


@pytest.mark.parametrize("method", METHODS)
def test_neighbouring_blocks_stay_together_when_that_costs_no_balance(method):
    assert assign(np.full(12, 3), np.ones(12), 4, method).rank.tolist() == sorted([0, 1, 2, 3] * 3)


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="tree, work, communication"):
        assign(np.ones(3, int), np.ones(3), 2, "huffman")
