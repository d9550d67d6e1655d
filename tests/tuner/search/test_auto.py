import math
from dataclasses import replace

import numpy as np
import pytest

import tuner
from solvers.common.errors import InputError
from tests.benchmarks.search_landscapes import write_table
from tests.benchmarks.search_play import Formula, Replay, regret
from tests.benchmarks.search_spend import CASTEP_SWEEP, auto_on, rugged
from tests.support import shared
from tests.support.campaigns import script, write_campaign
from tuner.analysis.ranking import Ranking
from tuner.measure.steady import count_warmup, steady_time
from tuner.replay.table import Measurement
from tuner.search.process import Axis, Data, Kernel, Points, Posterior

SCALING = {"nodes": [1, 2, 4, 8, 16, 32, 64], "block": [1, 2, 3, 4, 5]}


def scaling(config):
    return (100 / config["nodes"] + 1 + 0.2 * config["nodes"]) * (1 + 0.1 * (config["block"] - 2) ** 2)


def stepping(steps, startup=0.0):
    return Measurement(steady_time(steps[count_warmup(steps) :]), startup, tuple(steps))


def sweep(*measurements, **settings):
    """The first run of each, and the winner's number."""
    search = Formula(
        {"x": range(len(measurements))}, lambda config: measurements[config["x"]], **settings
    ).play()
    return search.history.runs[: len(measurements)], Ranking(search.history).winner.config["x"]


def winner_of(search):
    return Ranking(search.history).winner.config


def test_a_run_that_cannot_win_is_stopped_and_charged_only_what_it_took():
    (_, slow), _ = sweep(10, 1000)
    assert (slow.status, slow.seconds, slow.elapsed) == ("stopped", None, 20)
    (_, slow), _ = sweep(stepping([1] * 100), stepping([5] * 100))
    assert (slow.status, slow.seconds, slow.step_count, slow.reason) == ("stopped", 5, 12, "too slow to win")


@pytest.mark.parametrize(
    "best",
    [
        stepping([0.8] * 20, startup=500),
        stepping([90] + [0.8] * 19),
        stepping([9, 6, 4, 2.5, 1.5] + [0.8] * 15),
        stepping([0.8 + 2 * 0.7**step for step in range(20)]),
        stepping([0.5, 2, 2, 0.3, 0.3] * 4),
    ],
    ids=["start-up", "first step", "long warm-up", "gentle warm-up", "dear steps"],
)
def test_a_winner_that_begins_slowly_is_not_stopped(best):
    assert sweep(stepping([1.2] * 20), best, production_steps=10_000)[1] == 1


def test_a_level_warm_up_is_waited_for_once_any_completed_run_has_shown_one():
    warming = [stepping([3 * usual] * 6 + [usual] * 14) for usual in (1.5, 0.8)]
    assert sweep(warming[0], stepping([1.2] * 20), warming[1])[1] == 2


def test_a_stated_warm_up_is_waited_for(tmp_path):
    rows = [
        {"x": x, "seconds": steps[-1], "step_seconds": " ".join(map(str, steps))}
        for x, steps in enumerate([[1.2] * 20, [3] * 12 + [0.8] * 8])
    ]
    workload = {"replay": write_table(tmp_path / "table.csv", rows), "warmup": 12}
    assert tuner.run({"workload": workload}, out=tmp_path / "out").recommendation.knobs == {"x": 1}


def test_steady_steps_are_not_mistaken_for_slow_beside_a_leader_whose_steps_differ():
    assert sweep(stepping([0.5, 0.5, 0.5, 0.5, 3] * 6), stepping([0.8] * 30))[1] == 1


def test_a_steady_run_is_cut_short_and_completed_only_if_it_wins():
    formula = Formula({"x": range(4)}, lambda config: stepping([[4, 3, 2, 1][config["x"]]] * 1000))
    runs = formula.play(repeats=0).history.runs
    assert [(run.config["x"], run.step_count) for run in runs] == [
        (0, 1000),
        (1, 12),
        (2, 12),
        (3, 12),
        (3, 1000),
    ]
    assert runs[1].reason == "its steady time is known well enough"


def test_one_that_led_only_until_its_dear_steps_came_does_not_win():
    assert sweep(stepping([1] * 200), stepping([0.5] * 100 + [3] * 100))[1] == 0


def test_a_fast_wrong_answer_does_not_get_the_right_ones_stopped():
    formula = Formula({"x": range(5)}, lambda config: 10 + config["x"] if config["x"] else 1)
    search = formula.play(amend=lambda run: replace(run, answer={"energy": float(run.config["x"] > 0)}))
    assert winner_of(search) == {"x": 1}


def test_those_stopped_behind_a_leader_that_later_fails_get_another_run():
    first = [1]
    formula = Formula(
        {"x": range(4)}, lambda config: 10 + config["x"] if config["x"] else (first and first.pop()) or None
    )
    assert winner_of(formula.play()) == {"x": 1}


def test_a_sweep_lets_the_dear_but_fast_finish_so_that_the_front_is_whole():
    search = Formula({"nodes": [1, 4, 16, 64]}, lambda config: 100 / config["nodes"] + 10).play()
    assert [each.config["nodes"] for each in Ranking(search.history).front] == [1, 4, 16, 64]


def test_where_sizes_vary_a_near_miss_is_left_to_finish_for_the_scaling_law():
    formula = Formula(SCALING, lambda config: (100 if config["block"] == 3 else 120) / config["nodes"])
    assert {run.status for run in formula.play().history.runs} == {"ok"}


def test_it_starts_small_and_leaves_large_node_counts_alone_when_they_cannot_be_cheaper():
    search = Formula(SCALING, scaling).play()
    assert search.history.runs[0].nodes == 1
    assert max(run.nodes for run in search.history.runs) <= 16
    assert winner_of(search) == {"nodes": 1, "block": 2}


@pytest.mark.parametrize(
    ("settings", "nodes"),
    [({"objective": "time"}, 16), ({"max_walltime": 1600}, 8), ({"objective": "time", "max_cost": 3.2}, 4)],
)
def test_it_climbs_as_far_as_the_objective_or_a_limit_demands(settings, nodes):
    search = Formula(SCALING, scaling, production_steps=100, **settings).play()
    assert winner_of(search) == {"nodes": nodes, "block": 2}
    assert len(search.history.by_config) < 25


def test_where_nothing_meets_the_limit_it_says_so_and_finds_the_nearest():
    search = Formula(SCALING, scaling, max_walltime=2).play()
    assert search.reason == "no untried configuration is likely to meet the limits"
    assert Ranking(search.history).nearest.seconds < 12


def test_it_moves_up_from_node_counts_on_which_the_problem_does_not_fit():
    search = Formula(SCALING, lambda config: scaling(config) if config["nodes"] >= 8 else None).play()
    assert winner_of(search)["nodes"] == 8


def test_layouts_that_lack_memory_on_few_nodes_are_still_tried_on_more():
    def seconds(config):
        nodes, threads = config["nodes"], config["threads"]
        return (1000 / nodes + 2) * (1 + 0.05 * threads) if nodes >= 8 or nodes * threads >= 16 else None

    formula = Formula({"nodes": [1, 2, 4, 8, 16, 32, 64], "threads": [1, 2, 4, 8]}, seconds)
    assert [winner_of(formula.play(seed)) for seed in range(6)] == [{"nodes": 8, "threads": 1}] * 6


def test_a_stated_budget_makes_it_try_a_tenth_of_the_space_before_it_gives_up():
    formula = Formula({name: range(8) for name in "abc"}, lambda config: 1.0)
    unfunded, funded = (formula.play(budget=budget) for budget in (None, {"runs": 400}))
    assert len(unfunded.history.by_config) < 8**3 / 10 < len(funded.history.by_config) < 8**3 / 8
    assert funded.reason.startswith("gains have dried up")


def test_it_gives_up_on_a_program_that_never_runs():
    search = Formula({"x": range(500)}, lambda config: None).play()
    assert search.reason == "none of the first 40 configurations ran"


def test_it_tunes_longer_for_a_longer_production_run_and_says_why_it_stopped():
    knobs = {name: range(6) for name in "abc"}
    short, long, unknown = (Formula(knobs, rugged, production_steps=steps).play() for steps in (5, 1e6, None))
    assert len(short.history.runs) < len(long.history.runs) < 6**3 / 2
    assert "likely to save the production run only" in short.reason
    assert unknown.reason.startswith("gains have dried up")


def test_a_space_of_a_billion_is_searched_without_listing_it():
    formula = Formula(
        {f"x{index}": range(10) for index in range(9)}, rugged, lambda config: config["x0"] != config["x1"]
    )
    search = formula.play(budget={"runs": 40}, repeats=0)
    assert formula.space.listed is None
    assert all(run.config in formula.space for run in search.history.runs)
    assert Ranking(search.history).winner.seconds < 1 + (search.history.runs[0].seconds - 1) / 2


def test_an_earlier_campaign_gives_a_head_start_but_none_of_its_times(tmp_path):
    def run(name, factor, **search):
        rows = [
            {"a": a, "b": b, "seconds": factor * rugged({"a": a, "b": b})} for a in range(9) for b in range(9)
        ]
        workload = {"replay": write_table(tmp_path / f"{name}.csv", rows)}
        return tuner.run({"workload": workload, "search": search}, out=tmp_path / name)

    earlier = run("small", 1).recommendation
    best, runs = run("large", 10, start_from=str(tmp_path / "small"))
    assert {"a": runs.a[0], "b": runs.b[0]} == earlier.knobs
    assert best.seconds == pytest.approx(10)
    with pytest.raises(InputError, match=r"search\.start_from: .*give the results folder"):
        run("other", 1, start_from=str(tmp_path))


def test_a_bound_raises_the_model_above_it_and_a_slack_one_changes_little():
    kernel = Kernel([Axis(is_ordered=True)])
    where = np.array([[0.0], [1.0]])

    def mean(bound):
        data = Data(where, np.zeros((2, 0)), np.array([0, bound]), np.zeros(2), np.array([False, True]))
        return Posterior(kernel, kernel.prior, data).mean(Points(where), np.zeros((2, 0)))[1]

    assert 0.5 < mean(0.5) < 0.8
    assert math.isclose(mean(-5), 0, abs_tol=0.02)


def test_a_live_run_that_cannot_win_is_stopped(tmp_path):
    program = script(tmp_path, "time.sleep(float(args[0]))")
    campaign = write_campaign(
        tmp_path, workload={"command": f"{program} {{nap}}"}, knobs={"nap": [0, 600]}, search={"repeats": 0}
    )
    best, runs = tuner.run(campaign, out=tmp_path / "out")
    assert (best.knobs, list(runs.status)) == ({"nap": 0}, ["ok", "stopped"])


@pytest.mark.parametrize("production", [{}, {"steps": 100, "max_walltime": "8h"}])
def test_on_castep_it_finds_the_cheapest_for_a_twentieth_of_a_sweep(production):
    replay = Replay(shared("spaces/castep_dna_archer2.csv"), production=production)
    for seed in range(3):
        search = replay.play(seed)
        assert regret(search, replay.truth()) <= 0.03
        assert search.history.cost < 0.05 * CASTEP_SWEEP


@pytest.mark.slow
def test_on_a_measured_space_it_spends_under_a_quarter_of_what_tpe_does():
    replay = Replay(shared("spaces/hsmgp.csv"))
    best = min(rows[0].seconds for rows in replay.measurements.values())
    assert np.median([auto_on(replay, best, seed)[0] for seed in range(7)]) < 115 / 4
