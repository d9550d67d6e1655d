"""The transform on many ranks, against dense numpy.fft. The ranks may share cores, so no time is judged."""

import itertools
import json

import pytest
from mpi4py import MPI

from kernels.fft import Options
from tests.kernels.fft.dense import VALUES, problems
from tests.support import ROOT, run_mpi

EVERY_COUNT = [[13], [11, 2], [8, 5], [7, 6], [4, 3, 1]]
THOROUGH = [False, pytest.param(True, marks=pytest.mark.slow, id="each knob alone")]


def launch(ranks, module, *arguments, env=None):
    command = ["-m", "mpi4py", "-m", f"tests.kernels.fft.{module}", json.dumps(arguments)]
    env = {"MPIR_CVAR_POLLS_BEFORE_YIELD": "10", **(env or {})}
    return json.loads(run_mpi(ranks, *command, env=env, cwd=ROOT, timeout=3000).stdout)


@pytest.fixture(scope="module", autouse=True)
def warm_cache():
    """While one rank compiles or plans, a dozen others would spin on the same cores."""
    changes = [{"isa": level} for level in VALUES["isa"]] + [{"engine": "fftw"}]
    for problem, grid_shape, knobs in itertools.product(problems(), ("1x1", "global"), changes):
        transform = problem.transform(MPI.COMM_SELF, Options(grid_shape=grid_shape, **knobs))
        assert problem.error(MPI.COMM_SELF, transform) < 1e-12


def assert_all_right(results, counts):
    assert [result for result in results if not result["error"] < 1e-12] == []
    for ranks in counts:
        for name, values in VALUES.items():
            assert {result[name] for result in results if result["ranks"] == ranks} == set(values)


@pytest.mark.parametrize("thorough", THOROUGH)
def test_every_knob_matches_numpy_on_1_to_8_11_and_13_ranks(thorough):
    results = launch(13, "dense", EVERY_COUNT, thorough)
    assert_all_right(results, [*range(1, 9), 11, 13])
    used = {name for result in results for name in result["exchanges"]}
    assert used == {"none", "shared", "blocking", "overlap"}
    assert any(result["fewest"] == 0 for result in results)


@pytest.mark.parametrize("thorough", THOROUGH)
def test_every_knob_matches_numpy_on_simulated_nodes(thorough):
    results = launch(7, "dense", [[7]], thorough, env={"MPIR_CVAR_NUM_CLIQUES": "3"})
    assert_all_right(results, [7])
    spanning = [result for result in results if result["grid_shape"] in ("global", "1x7")]
    assert "shared" not in {name for result in spanning for name in result["exchanges"]}


@pytest.fixture(scope="module")
def on_two_nodes():
    return launch(4, "two_nodes", env={"MPIR_CVAR_NUM_CLIQUES": "2"})


def test_the_node_map_comes_from_mpi(on_two_nodes):
    assert on_two_nodes["nodes"] == [0, 1, 0, 1]


def test_packing_keeps_the_chosen_transpose_in_shared_memory(on_two_nodes):
    assert on_two_nodes["exchanges"]["packed"] == ["shared", "blocking"]
    assert on_two_nodes["exchanges"]["packed_rows"] == ["blocking", "shared"]


def test_k_points_of_growing_size_take_turns_with_one_set_of_buffers(on_two_nodes):
    assert max(on_two_nodes["k_point_errors"]) < 1e-12


@pytest.mark.parametrize("exchange", VALUES["exchange"])
def test_working_memory_falls_with_the_rank_count(on_two_nodes, exchange):
    one, two, four = on_two_nodes["working_bytes"][exchange]
    assert one > two > four
    assert four < 0.55 * one


def test_no_step_on_many_ranks_allocates(on_two_nodes):
    assert on_two_nodes["allocated_by_steps"] < 32_000
