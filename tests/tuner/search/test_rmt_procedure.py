import csv
from dataclasses import replace

import pandas as pd
import pytest

import tuner
from solvers.common.errors import InputError
from tests.benchmarks.search_landscapes import LANDSCAPES, TwoRegions
from tests.benchmarks.search_play import Replay
from tests.benchmarks.search_spend import on_landscape
from tests.support import ROOT, shared
from tuner.analysis.ranking import Ranking
from tuner.report.results import open_results
from tuner.report.summary import summarise
from tuner.search.holes import chance_of_no_hole
from tuner.search.knowledge import Observation
from tuner.space.config import key_of
from tuner.store.log import Log, read_log


def walk(landscape, *, has_times=True):
    amend = landscape.with_region_times if has_times else replace
    search = landscape.noisy(0, noise=0).play(0, "rmt", amend=amend)
    return search, [run for run in search.history.runs if run.phase == "search"]


def layouts(runs):
    return [(run.config["inner_ranks"], run.config["pes_per_sector"]) for run in runs]


def test_it_follows_the_report_where_the_outer_region_dominates():
    search, runs = walk(LANDSCAPES["f_minus"])
    assert layouts(runs)[:3] == [(2560, 1), (2560, 2), (2560, 3)]
    assert runs[1].note == "inner ranks idle 83% of a step: trying 2 PEs per sector"
    assert len({pes for inner, pes in layouts(runs) if inner < 2560}) >= 2
    assert all(run.note for run in runs)
    assert Ranking(search.history).winner.config["nodes"] == 13
    assert search.reason.startswith("the RMT procedure is complete: 384 inner ranks with 1 PE per sector")


def test_without_region_times_it_probes():
    assert (
        "probing whether the outer region dominates"
        in walk(LANDSCAPES["f_minus"], has_times=False)[1][1].note
    )


def test_where_the_inner_region_dominates_it_adds_no_pes_and_turns_to_more_inner_ranks():
    search, runs = walk(TwoRegions(256, 1280, inner=(100, 0), outer=(5, 0)))
    assert layouts(runs)[:3] == [(256, 1), (192, 1), (512, 1)]
    assert "outer ranks idle 90% of a step, so more PEs per sector cannot help" in runs[1].note
    assert Ranking(search.history).winner.config["inner_ranks"] == 512


def test_it_takes_the_fewest_threads_that_memory_allows_and_learns_that_once():
    runs = walk(LANDSCAPES["xe_8635"])[1]
    assert [(run.config["outer_threads"], run.status) for run in runs[:3]] == [
        (2, "failed"),
        (4, "ok"),
        (2, "ok"),
    ]
    assert "more threads" in runs[1].note
    assert [run.status for run in runs].count("failed") == 1


def test_it_steps_round_inner_sizes_that_abort_and_ends_on_whole_nodes():
    search, runs = walk(replace(LANDSCAPES["f_minus"], holes=range(10, 11)), has_times=False)
    assert any("did not run" in run.note for run in runs)
    assert Ranking(search.history).winner.config["inner_ranks"] % 128 == 0


def test_an_inner_size_that_aborted_is_not_tried_again_with_other_pes():
    _, runs = walk(LANDSCAPES["xe_3619"], has_times=False)
    aborted = [run.config["inner_ranks"] for run in runs[3:] if run.status == "failed"]
    assert aborted
    assert len(set(aborted)) == len(aborted)


def test_an_inner_size_is_blamed_only_if_the_other_knobs_have_run_elsewhere():
    def seen(inner, pes, has_failed=False):
        return Observation(key_of({"inner_ranks": inner, "pes_per_sector": pes}), 1, 0, has_failed=has_failed)

    observations = [seen(10, 1), seen(20, 1, True), seen(30, 1, True), seen(40, 1), seen(50, 8, True)]
    configs = [{"inner_ranks": inner, "pes_per_sector": 2} for inner in (10, 15, 25, 40, 50)]
    assert chance_of_no_hole(observations, configs, "inner_ranks") == pytest.approx([1, 0.55**2, 0.01, 1, 1])


def test_auto_does_not_spend_its_runs_on_inner_sizes_that_abort():
    landscape = LANDSCAPES["xe_3619"]
    search = landscape.noisy(102).play(102, "auto", {"runs": 25})
    assert sum(run.status == "failed" for run in search.history.runs[3:]) <= 3


def test_a_code_without_two_regions_is_refused(tmp_path):
    (table := tmp_path / "t.csv").write_text("x,seconds\n1,1\n")
    with pytest.raises(InputError, match=r"search\.strategy: .*needs the knob inner_ranks"):
        tuner.run({"workload": {"replay": table}, "search": {"strategy": "rmt"}}, out=tmp_path / "out")


@pytest.mark.parametrize("strategy", ["rmt", "auto"])
@pytest.mark.parametrize(
    ("name", "nodes", "pes"), [("f_minus", 25, 2), ("xe_3619", 53, 8), ("xe_8635", 80, 2)]
)
def test_it_picks_the_cheapest_row_of_the_report(strategy, name, nodes, pes):
    winner = Ranking(Replay(shared(f"rmt/{name}.csv")).play(0, strategy).history).winner
    assert (winner.config["nodes"], winner.config["pes_per_sector"]) == (nodes, pes)


@pytest.mark.parametrize("name", LANDSCAPES)
def test_the_landscapes_fit_the_report(name):
    landscape = LANDSCAPES[name]
    for row in csv.DictReader(shared(f"rmt/{name}.csv").read_text().splitlines()):
        config = landscape.config(
            128 * int(row["inner_nodes"]), int(row["pes_per_sector"]), int(row["outer_threads"])
        )
        assert config["nodes"] == int(row["nodes"])
        assert landscape.seconds(config) == pytest.approx(float(row["seconds"]), rel=0.02)


@pytest.mark.parametrize("name", ["f_minus", "xe_8635"])
def test_on_a_noisy_landscape_rmt_saves_a_third_and_auto_comes_near_the_optimum(name):
    savings, _, regrets = zip(*(on_landscape(LANDSCAPES[name], True, seed) for seed in range(3)), strict=True)
    assert min(savings) > 1 / 3
    assert sorted(regrets)[1] <= 0.03


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["rmt", "auto"])
def test_it_runs_live_on_the_solver(tmp_path, strategy):
    campaign = {
        "machine": {"cores_per_node": 4, "charge": "cores", "env": {"MPIR_CVAR_ENABLE_HEAVY_YIELD": 1}},
        "workload": {
            "solver": "rmatrix",
            "input": ROOT / "campaigns/inputs/rmatrix-hydrogen.yaml",
            "options": {"steps": 6},
            "regions": {"blocks": 2, "sectors": 1},
        },
        "knobs": {"inner_ranks": [1, 2], "pes_per_sector": [1, 2]},
        "search": {"strategy": strategy, "repeats": 0},
    }
    best, runs = tuner.run(campaign, out=tmp_path)
    assert best
    assert set(runs.status) <= {"ok", "stopped"}
    assert (runs.inner_ranks[0], runs.pes_per_sector[0]) == (2, 1)
    assert "ranks idle" in runs.search_note[1]


def test_the_models_order_is_stored_and_settles_a_dead_heat_whenever_the_folder_is_opened(tmp_path):
    pd.DataFrame(LANDSCAPES["f_minus"].rows(0)).to_csv(table := tmp_path / "t.csv", index=False)
    tuner.run({"workload": {"replay": table}, "budget": {"runs": 25}}, out=(out := tmp_path / "out"))
    stored = read_log(out)
    favourite, rival, *_ = stored.finish.favoured
    template = next(run for run in stored.runs if run.status == "ok")
    (out / "log.jsonl").unlink()
    log = Log(out)
    log.append(stored.settings)
    laps = [(config, lap * lag) for lap in (9.7, 10, 10.3) for config, lag in ((favourite, 1), (rival, 0.99))]
    for number, (config, seconds) in enumerate(laps, 1):
        log.append(replace(template, run=number, config=config, seconds=seconds))
    assert open_results(out).ranking.winner.config == rival
    log.append(stored.finish)
    assert open_results(out).ranking.winner.config == favourite
    assert "model chose it over a tie that measured 1" in dict(summarise(open_results(out)))["Time"]
