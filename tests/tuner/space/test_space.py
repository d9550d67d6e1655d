import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tuner.campaign.schema import KnobSpec
from tuner.machine.model import Machine
from tuner.plan import make_plan
from tuner.space.config import key_of
from tuner.space.knob import expand_values
from tuner.space.layout import Infeasible, lay_out

CLUSTER = Machine(cores_per_node=128, threads_per_core=2, max_nodes=1000)


def plan_of(knobs, command="echo", **keys):
    return make_plan(
        {"machine": {"cores_per_node": 4}, "workload": {"command": command}, "knobs": knobs, **keys}
    )


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"min": 1, "max": 64, "log": True}, (1, 2, 4, 8, 16, 32, 64)),
        ({"min": 3, "max": 20, "log": True}, (3, 6, 12, 20)),
        ({"min": 1, "max": 100, "log": True, "step": 10}, (1, 10, 100)),
        ({"min": 2, "max": 9, "step": 2}, (2, 4, 6, 8)),
        ({"min": 2, "max": 4}, (2, 3, 4)),
        ({"min": 0.1, "max": 0.3, "step": 0.1}, (0.1, 0.2, 0.3)),
        ({"min": 0, "max": 1, "step": 0.5}, (0.0, 0.5, 1.0)),
        ({"min": 1e-4, "max": 1e-2, "log": True, "points": 3}, (1e-4, 1e-3, 1e-2)),
        ({"values": [2, 1, 2]}, (2, 1)),
    ],
)
def test_ranges(given, values):
    expanded = expand_values(KnobSpec(**given))
    assert expanded == values
    assert list(map(type, expanded)) == list(map(type, values))


def test_what_is_ruled_out_is_counted_by_reason():
    space = plan_of({"ranks": [1, 2, 3, 4], "threads": [1, 2]}, constraints="ranks != 3").backend.space
    assert [tuple(config.values()) for config in space.listed] == [(1, 1), (1, 2), (2, 1), (2, 2), (4, 1)]
    assert space.survey.ruled_out == {
        "needs more cores than the machine has (4)": 2,
        "breaks the constraint 'ranks != 3'": 1,
    }


def test_an_inactive_knob_makes_no_extra_configurations_and_escapes_constraints():
    knobs = {
        "tile": {"values": [8, 16, 32], "when": 'way == "tiled"', "otherwise": 0},
        "way": ["plain", "tiled"],
    }
    backend = plan_of(knobs, "echo {way} {tile}", constraints="tile > 8").backend
    assert backend.space.listed == [
        {"way": "plain"},
        {"way": "tiled", "tile": 16},
        {"way": "tiled", "tile": 32},
    ]
    assert backend.command_line({"way": "plain"}).endswith("echo plain 0")
    assert {"way": "plain", "tile": 16} not in backend.space


def test_derived_values_reach_constraints_and_commands_as_whole_numbers():
    plan = plan_of(
        {"ranks": 4, "p": [0, 2, 3]}, "echo {q}", derived={"q": "ranks / p"}, constraints="q == int(q)"
    )
    assert plan.backend.space.listed == [{"ranks": 4, "p": 2}]
    assert plan.backend.command_line({"ranks": 4, "p": 2}).endswith("echo 2")


def test_a_space_too_large_to_list_is_sampled_even_under_tight_constraints():
    knobs = {f"k{index}": {"min": 1, "max": 100} for index in range(6)}
    space = plan_of(knobs, constraints=["k0 * k1 == 36", "k2 + k3 == 20", "k4 == k5"]).backend.space
    assert space.listed is None
    rng, tried = random.Random(1), set()
    for _ in range(10):
        config = space.sample(rng, tried)
        assert (config["k0"] * config["k1"], config["k2"] + config["k3"], config["k4"]) == (
            36,
            20,
            config["k5"],
        )
        tried.add(key_of(config))
    assert len(tried) == 10


def test_the_size_of_a_sampled_space_is_estimated():
    knobs = {f"k{index}": {"min": 1, "max": 100} for index in range(5)}
    survey = plan_of(knobs, constraints="k0 <= 25").backend.space.survey
    assert not survey.is_exact
    assert survey.feasible == pytest.approx(25e8, rel=0.1)


@pytest.mark.parametrize(
    ("config", "nodes", "ranks"),
    [
        ({"nodes": 4, "threads": 8}, 4, 64),
        ({"ranks": 129}, 2, 129),
        ({"ranks": 64, "ranks_per_node": 16}, 4, 64),
        ({"nodes": 2, "smt": 2}, 2, 512),
        ({"ranks_per_node": 32}, 1, 32),
        ({"inner_ranks": 640, "sectors": 1280, "pes_per_sector": 2}, 25, 3200),
        ({"inner_ranks": 640, "sectors": 384, "outer_threads": 8}, 29, 1024),
        ({"inner_ranks": 2, "ranks": 8, "pes_per_sector": 3}, 1, 8),
    ],
)
def test_layouts(config, nodes, ranks):
    layout = lay_out(config, CLUSTER)
    assert (layout.nodes, layout.ranks) == (nodes, ranks)


COUNTS = {name: st.integers(1, 300) for name in ("nodes", "ranks", "ranks_per_node", "threads")}


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(st.fixed_dictionaries({}, optional=COUNTS | {"smt": st.integers(1, 3)}))
def test_a_layout_honours_every_knob_and_never_overfills_a_node(config):
    try:
        layout = lay_out(config, CLUSTER)
    except Infeasible:
        return
    assert {name: layout.values()[name] for name in config} == config
    assert layout.ranks_per_node * layout.threads <= 128 * layout.smt
    assert layout.nodes <= layout.ranks <= layout.nodes * layout.ranks_per_node
