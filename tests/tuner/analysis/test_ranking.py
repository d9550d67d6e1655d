import pytest

from tests.benchmarks.search_spend import noisy_campaign
from tuner.analysis.history import History
from tuner.analysis.ranking import Ranking
from tuner.store.records import Run, Settings


def ranking_of(*runs, favoured=(), **settings):
    """Each run is x, its seconds and, optionally, other fields."""
    records = [
        Run(
            **{
                "run": number,
                "phase": "search",
                "config": {"x": x},
                "status": "ok",
                "seconds": seconds,
                **dict(*more),
            }
        )
        for number, (x, seconds, *more) in enumerate(runs, 1)
    ]
    return Ranking(
        History(Settings(name="test", knobs=["x"], **settings), records), [{"x": x} for x in favoured]
    )


def names(standings):
    return [each.config["x"] for each in standings]


def test_the_front_runs_from_the_cheapest_to_the_fastest_and_leaves_out_the_dominated():
    ranking = ranking_of(
        *((nodes, time, {"charged": nodes}) for nodes, time in [(1, 12), (2, 5), (4, 3), (8, 4), (16, 2)])
    )
    assert names(ranking.front) == [2, 4, 16]
    assert names([ranking.cheapest, ranking.fastest]) == [2, 16]


@pytest.mark.parametrize(
    ("limit", "winner"),
    [
        ({}, 1),
        ({"max_walltime": 700}, 2),
        ({"memory_per_node_mb": 150}, 2),
        ({"objective": "time", "max_cost": 0.4}, 2),
    ],
)
def test_limits_rule_out_the_best(limit, winner):
    runs = [
        (nodes, time, {"charged": nodes, "peak_memory_mb": 200 / nodes})
        for nodes, time in [(1, 10), (2, 6), (4, 5)]
    ]
    assert ranking_of(*runs, production_steps=100, **limit).winner.config == {"x": winner}


def test_where_nothing_meets_the_limits_the_nearest_may_be_one_that_was_stopped():
    ranking = ranking_of(
        (1, 10), (2, 6, {"status": "stopped"}), (3, None, {"status": "failed"}), max_walltime=5
    )
    assert ranking.winner is None
    assert (ranking.nearest.config, ranking.nearest.reason) == ({"x": 2}, "exceeds max_walltime by 20%")


def test_a_stopped_run_never_wins():
    assert ranking_of((1, 10), (2, 1, {"status": "stopped"})).winner.config == {"x": 1}


def test_one_lucky_run_does_not_displace_a_proven_winner_but_a_clear_one_does():
    proven = [(1, time) for time in (9.5, 10, 10.5, 10.2)]
    lucky = ranking_of(*proven, (2, 9.7))
    assert (names([lucky.winner]), names(lucky.ties), names(lucky.front)) == ([1], [2], [1])
    assert names([ranking_of(*proven, (2, 6)).winner]) == [2]


@pytest.mark.parametrize(
    ("favoured", "baseline", "winner"),
    [([], None, 1), ([2, 1], None, 2), ([3, 2], None, 1), ([4, 2], None, 2), ([2, 1], {"x": 1}, 1)],
    ids=["no model", "dead heat", "clearly behind", "never rerun", "behind the baseline"],
)
def test_the_model_settles_only_a_dead_heat_of_rerun_leaders(favoured, baseline, winner):
    times = {1: (9.7, 10, 10.3), 2: (9.8, 10.1, 10.4), 3: (10.3, 10.6, 10.9), 4: (10.05,)}
    runs = ((x, time) for x in times for time in times[x])
    assert names([ranking_of(*runs, favoured=favoured, baseline=baseline).winner]) == [winner]


def test_an_outlier_neither_moves_the_time_nor_makes_a_tie_of_a_clear_loser():
    times = {1: (10, 10.1, 9.9, 30), 2: (12, 12.1, 11.9, 12), 3: (15, 15.1, 14.9, 15.2)}
    ranking = ranking_of(*((x, time) for x in times for time in times[x]))
    assert ranking.winner.seconds == pytest.approx(10.05)
    assert ranking.ties == []


def test_an_outlier_makes_no_tie_of_a_slow_single_run_and_does_not_undo_a_true_one():
    times = {1: (10, 10.1, 9.9, 10), 2: (10.1, 10, 9.9, 20), 3: (13,), 4: (10.05, 16)}
    assert names(ranking_of(*((x, time) for x in times for time in times[x])).ties) == [2, 4]


def test_there_is_no_interval_until_something_is_rerun():
    ranking = ranking_of((1, 1), (2, 2))
    assert ranking.interval(ranking.winner) is None


def test_with_noise_drift_and_outliers_intervals_cover_and_equals_tie():
    columns = zip(*(noisy_campaign(seed) for seed in range(1000, 1100)), strict=True)
    winners, everyone, equal, slower = (sum(map(sum, each)) / sum(map(len, each)) for each in columns)
    assert min(winners, everyone) >= 0.9
    assert equal > 0.85
    assert slower < 0.08


def test_an_outlier_among_noisy_leaders_does_not_widen_the_gap_that_counts_as_a_tie():
    times = {1: (10, 10.6, 9.5, 16), 2: (10.4, 9.7, 10.9, 11.2), 3: (9.8, 10.7, 10.2, 11), 4: (13,)}
    assert names(ranking_of(*((x, time) for x in times for time in times[x])).ties) == [3, 2]
