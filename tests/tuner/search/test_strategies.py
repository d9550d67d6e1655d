"""What every strategy owes: feasible and untried choices, the budget, the race, and resuming."""

import itertools
import random

import pytest
from optuna.trial import TrialState

from tests.benchmarks.search_play import Formula, runs_of
from tuner.analysis.ranking import Ranking
from tuner.space.config import key_of

STRATEGIES = ["auto", "rmt", "tpe", "grid", "random"]
KNOBS = {"inner_ranks": [1, 2, 4, 8, 16, 32], "pes_per_sector": [1, 2, 3, 4], "mode": ["a", "b"]}


def seconds(config):
    ranks = config["inner_ranks"] + 8 * config["pes_per_sector"]
    return max(40 / config["inner_ranks"], 12 / config["pes_per_sector"]) * ranks + 9 * (
        config["mode"] == "a"
    )


def code(function=seconds, **settings):
    return Formula(
        KNOBS, function, lambda config: config["inner_ranks"] >= config["pes_per_sector"], **settings
    )


def configs(search, phase="search"):
    return [key_of(run.config) for run in search.history.runs if run.phase == phase]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_choice_is_feasible_untried_and_a_trial_of_the_study(strategy):
    search = code().play(1, strategy, {"runs": 20})
    chosen = configs(search)
    assert len(set(chosen)) == len(chosen) > 4
    assert all(dict(key) in code().space for key in chosen)
    told = search.study.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED))
    assert len(told) == len(search.history.runs)


@pytest.mark.parametrize("strategy", ["grid", "random", "tpe"])
def test_with_budget_enough_it_tries_everything_and_says_so(strategy):
    search = code().play(0, strategy, {"runs": 100})
    assert len(configs(search)) == len(code().space.listed)
    assert search.reason == "every feasible configuration has been tried"
    assert Ranking(search.history).winner.seconds == min(map(seconds, code().space.listed))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_resumed_search_goes_on_as_it_would_have(strategy):
    whole = code().play(2, strategy, {"runs": 18})
    runs = whole.history.runs
    for done in (3, len(runs) - 5, len(runs)):
        resumed = code().play(2, strategy, {"runs": 18}, runs=runs[:done])
        assert [(run.config, run.note) for run in resumed.history.runs] == [
            (run.config, run.note) for run in runs
        ]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("budget", [{"runs": 1}, {"runs": 7}, {"time": 900}, {"cost": 0.4}])
def test_a_budget_is_never_passed(strategy, budget):
    search = code().play(3, strategy, budget)
    history = search.history
    spent = {"runs": len(history.runs), "time": history.seconds, "cost": history.cost}
    assert all(0 < spent[name] <= limit for name, limit in budget.items())
    assert "budget" in search.reason


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_runs_side_by_side_differ_keep_to_the_budget_and_are_repeated_after_a_machine_fault(strategy):
    formula, rng, numbers = code(), random.Random(0), itertools.count(1)
    search, executor, widest = formula.search(0, strategy, {"cost": 3}, slots=3), formula.executor(), 0
    while True:
        while len(search.in_flight) < 3 and search.ask(next(numbers)):
            pass
        if not search.in_flight:
            break
        flying = list(search.in_flight.values())
        assert len({key_of(each.config) for each in flying}) == len(flying)
        widest = max(widest, len(flying))
        executor.start(request := rng.choice(flying))
        fault = request.finished(status="failed", inconclusive=True)
        run = executor.wait()[0]
        search.tell(fault if len(search.history.runs) == 1 else run)
    assert widest > 1
    assert search.history.cost <= 3
    assert Ranking(search.history).winner
    if strategy in ("grid", "rmt"):
        assert key_of(search.history.runs[1].config) in search.history.by_config


def test_in_an_allocation_a_run_may_last_only_while_the_budget_pays_for_every_node_held():
    assert code().search(0, "grid", {"cost": 10}, held=5).ask(1).affordable == pytest.approx(0.98 * 7200)


def test_the_race_takes_the_leaders_in_turn_and_undoes_a_lucky_first_run():
    lucky = [0.5]
    formula = Formula(
        {"x": range(6)}, lambda config: lucky.pop() if lucky and config["x"] == 2 else 1 + config["x"] / 10
    )
    for strategy in ("grid", "auto"):
        lucky[:] = [0.5]
        search = formula.play(0, strategy)
        assert Ranking(search.history).winner.config == {"x": 0}
        assert Ranking(search.history).winner.repeats >= 3
    reruns = configs(formula.play(0, "grid"), "confirm")
    assert len(reruns) == 9
    assert all(one != following for one, following in itertools.pairwise(reruns))


def test_the_baseline_is_measured_first_and_in_full_however_slow():
    baseline = {"inner_ranks": 1, "pes_per_sector": 1, "mode": "a"}
    formula = code(baseline=baseline)
    first = next(runs_of(formula.search(), formula.executor()))
    assert (first.phase, first.config, first.status) == ("baseline", baseline, "ok")
