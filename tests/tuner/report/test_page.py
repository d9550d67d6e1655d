"""What report.html says, for runs whose answers are known."""

import html
import itertools
import re

import pytest

import tuner
from tests.benchmarks.report_size import many_runs
from tests.tuner.report.made import made, run
from tuner.report.effects import knob_effects
from tuner.report.html.chart import Axis, Scale
from tuner.report.scaling import predict_doubling
from tuner.report.sections import write_html
from tuner.report.words import figure

# Over 3,600 steps these take 100, 40, 25 and 20 hours, and cost 100, 80, 100 and 160 node-hours.
SCALING = [run({"nodes": nodes}, seconds) for nodes, seconds in ((1, 100), (2, 40), (4, 25), (8, 20))]
PRODUCTION = {"production_steps": 3600, "baseline": {"nodes": 1}}


@pytest.fixture
def report(tmp_path):
    def sections(runs, **settings):
        """The text of each, by its name."""
        write_html(made(tmp_path, runs, **settings), tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert not re.search(r"\b(nan|inf|None)\b", page.partition("<main>")[2].partition("</main>")[0])
        found = re.findall(r'<section id="([^"]+)">(.*?)</section>', page, re.DOTALL)
        return {name: " ".join(html.unescape(re.sub("<[^>]+>", " ", text)).split()) for name, text in found}

    return sections


def test_it_opens_with_what_to_run_the_saving_and_the_payback(report):
    reruns = [run({"nodes": 2}, seconds, phase="confirm") for seconds in (39.9, 40.1)]
    sections = report(SCALING + reruns, **PRODUCTION)
    decision = next(iter(sections.values()))
    assert decision.startswith("Run this nodes 2 Saving 20% of the baseline's cost (95% interval")
    assert "Production run 40.0 h 80.0 node-hours" in decision
    # Ten steps of each run are 1.67 node-hours, and a production run saves 20.
    assert "Tuning cost 1.67 node-hours 6 runs" in decision
    assert "Pays back after 8% of a run in production; a whole one saves 20.0 node-hours" in decision
    assert "Faster nodes=8: 20.0 h (-50%), 160 node-hours (+100%)" in decision


def test_a_saving_that_noise_could_explain_says_so(report):
    runs = [run({"x": x}, seconds) for x, seconds in ((1, 10), (1, 14), (1, 12), (2, 9), (2, 13), (2, 11))]
    decision = report(runs, baseline={"x": 1})["decision"]
    assert "Saving 8% of the baseline's cost, within the noise" in decision
    assert "if the saving is real" in decision


def test_limits_are_drawn_with_the_front_and_with_what_relaxing_one_would_buy(report):
    sections = report(SCALING, **PRODUCTION, max_walltime=30 * 3600, max_cost=200)
    assert "max_walltime 30.0 h" in sections["front"] and "max_cost 200 node-hours" in sections["front"]
    assert sections["front"].endswith("25.0 h 100 node-hours nodes=4 20.0 h 160 node-hours nodes=8")
    assert (
        "Past a limit nodes=2: 40.0 h (+60%), 80.0 node-hours (-20%); it exceeds max_walltime"
        in sections["decision"]
    )


def test_with_nothing_within_the_limits_the_nearest_is_shown(report):
    sections = report(SCALING, **PRODUCTION, max_walltime=10 * 3600)
    decision = sections["decision"]
    assert "the front" not in sections["front"]
    assert decision.startswith("No recommendation") and "exceeds max_walltime by 100%. nodes 8" in decision


def test_what_does_not_apply_is_left_out(report):
    assert list(report([run({"x": 1}, 1.0)])) == ["decision", "search", "configurations"]
    assert list(report([])) == ["decision"]


def test_efficiency_is_against_the_smallest_size_and_a_prediction_is_marked(report):
    text = report(SCALING)["speed-up"]
    assert "125%: nodes=2" in text and "62.5%: nodes=8" in text
    assert re.search(r"Predicted, not measured: [\d.]+ s a step ±\d+% on 16 nodes", text)
    assert "redicted" not in report(SCALING[:3])["speed-up"], "three sizes cannot test a fit"


def test_sizes_that_the_search_barely_tried_are_owned_up_to(report):
    runs = [*SCALING, run({"nodes": 2, "x": 1}, 50)]
    assert "only one configuration was timed (1, 4, 8)" in report(runs, feasible=20)["speed-up"]
    assert "only one" not in report(runs, feasible=5)["speed-up"]


def test_a_prediction_finds_a_true_law_and_owns_up_to_a_false_one():
    exact = predict_doubling({n: 64 / n + 2 + n / 8 for n in (1, 2, 4, 8)})
    assert (exact.size, exact.seconds, exact.factor) == pytest.approx((16, 8, 1))
    assert predict_doubling({1: 64, 2: 32, 4: 16, 8: 12}).factor == pytest.approx(1.5)
    assert predict_doubling({1: 64, 2: 32, 4: 16, 8: 90}) is None


def test_layouts_regions_memory_and_decisions_are_shown(report):
    regions = {"inner": {"busy": 1.0, "idle": 3.0}, "outer": {"busy": 4.0, "idle": 0.0}}
    runs = [
        run({"nodes": n, "pes_per_sector": n}, 4.0, regions=regions, peak_memory_mb=512 * n, note=f"idea {n}")
        for n in (1, 2)
    ]
    sections = report(runs, memory_per_node_mb=2048)
    assert "pes_per_sector=1 pes_per_sector=2" in sections["layout"]
    assert "inner: 1.00 s busy, 75% idle outer: 4.00 s busy, 0% idle" in sections["regions"]
    assert "the most needed was 50%" in sections["memory"]
    assert "2 nodes=2 pes_per_sector=2 ok 4.00 s idea 2" in sections["search"]


def test_failures_are_grouped_with_their_reasons_and_output(report, tmp_path):
    (tmp_path / "runs/0001").mkdir(parents=True)
    (tmp_path / "runs/0001/stderr.txt").write_text("chatter\n" * 9999 + "out of cheese\n")
    runs = [run({"x": x}, None, status="failed", reason=f"exit status {x}") for x in (1, 2)]
    sections = report([*runs, run({"x": 3}, None, status="timeout", reason="still running")])
    assert "2 runs failed, 1 run timed out" in sections["decision"]
    assert (
        "2 runs failed: exit status 1" in sections["failures"]
        and "x=2: exit status 2" in sections["failures"]
    )
    assert "out of cheese" in sections["failures"] and sections["failures"].count("chatter") < 20


def test_a_knob_is_not_credited_with_the_work_of_those_it_was_tried_with():
    configs = [{"a": a, "b": b, "idle": c} for a, b, c in itertools.product((1, 2), "xy", (0, 1))]
    configs += [{"a": 2, "b": "y", "idle": 1}] * 20
    effects, explained = knob_effects(
        configs, [3 ** each["a"] * (1.5 if each["b"] == "y" else 1) for each in configs]
    )
    assert {each.knob: each.factor for each in effects} == pytest.approx(
        {"a": 3, "b": 1.5, "idle": 1}, rel=0.02
    )
    assert (effects[0].best, effects[0].worst) == ("1", "2") and explained > 0.99


@pytest.mark.parametrize("objective", ["cost", "time", "energy"])
def test_a_large_campaign_gives_a_page_of_bounded_length(report, objective):
    runs = [each | {"energy_joules": 500.0} for each in many_runs(1200, 1100)]
    text = report(runs, objective=objective)["configurations"]
    assert text.endswith("These are the first 1,000 of 1,100; configs.csv has all.")


@pytest.mark.parametrize("values", [[1], [0], [5, 5.0001], [1e-9, 1e9], [0, 3], [2, 3, 1000], [1e15, 2e15]])
@pytest.mark.parametrize("axis", [Axis("x"), Axis("x", counts=True), Axis("x", from_zero=True)])
def test_an_axis_holds_its_values_and_has_distinct_ticks(values, axis):
    scale = Scale(axis, values)
    words = [text for _, text in scale.ticks]
    assert all(0 <= scale.place(value) <= 100 for value in values)
    assert 1 <= len(words) == len(set(words)) <= 8


def test_a_figure_has_three_digits():
    assert list(map(figure, (0.012345, 9.999, 99.97, 12345.6))) == ["0.0123", "10.0", "100", "12,346"]


def test_a_conditional_knob_is_weighed_only_where_it_is_active():
    configs = [{"mode": "plain"}, {"mode": "tiled", "tile": 4}, {"mode": "tiled", "tile": 8, "pad": 1}]
    effects, _ = knob_effects(configs, [20, 1, 4])
    assert {each.knob: each.factor for each in effects} == pytest.approx({"mode": 10, "tile": 4}, rel=0.05)
    assert [each.worst for each in effects] == ["plain", "8"]


def test_a_baseline_that_was_faster_in_its_only_run_is_explained(report):
    runs = [run({"x": 1}, 9.5), *(run({"x": 2}, seconds) for seconds in (9, 10, 11))]
    decision = report(runs, baseline={"x": 1})["decision"]
    assert "5% more cost than the baseline, which was run only once" in decision


@pytest.mark.parametrize(("seconds", "saving"), [(1, "over 99%"), (999, "under 1%")])
def test_a_saving_is_not_rounded_to_all_or_nothing(report, seconds, saving):
    runs = [run({"x": 1}, 1000), run({"x": 2}, seconds)]
    assert f"Saving {saving} of" in report(runs, baseline={"x": 1})["decision"]


def test_an_interrupted_campaign_says_so_in_its_opening(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("tuner.driver._Session._search_with", interrupt)
    (tmp_path / "times.csv").write_text("x,seconds\n1,2\n")
    with pytest.raises(KeyboardInterrupt):
        tuner.run({"workload": {"replay": str(tmp_path / "times.csv")}}, out=tmp_path / "out")
    opening = (tmp_path / "out/report.html").read_text().partition("</section>")[0]
    assert "No run has finished." in opening and "The campaign has not finished" in opening
