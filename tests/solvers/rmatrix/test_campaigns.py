import pytest

import tuner
from solvers.declaration import Problem
from solvers.rmatrix.knobs import DECLARATION
from tests.solvers.rmatrix.cases import HYDROGEN, write
from tests.support import ROOT
from tests.support.campaigns import write_campaign


def test_a_campaign_times_both_regions_and_accepts_every_layout_s_answer(tmp_path):
    write(tmp_path, HYDROGEN)
    campaign = write_campaign(
        tmp_path,
        workload={
            "solver": "rmatrix",
            "input": "case.yaml",
            "options": {"steps": 5},
            "env": {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"},
        },
        knobs={"ranks": [1, 2], "bind": "none"},
        search={"strategy": "grid"},
        budget={"runs": 2},
    )
    best, runs = tuner.run(campaign, out=tmp_path / "out")
    assert sorted(runs.ranks) == [1, 2] and set(runs.status) <= {"ok", "stopped"}
    assert best.seconds > 0
    assert all(name in (tmp_path / "out/regions.csv").read_text() for name in ("inner", "outer"))


@pytest.mark.parametrize(
    ("name", "blocks", "sectors"),
    [("fluoride", 2500, 1280), ("xenon", 3619, 384), ("xenon-large", 8635, 1792)],
)
def test_the_large_examples_have_the_size_of_the_report_s_cases(name, blocks, sectors):
    problem = Problem(input=ROOT / f"campaigns/inputs/rmatrix-{name}.yaml", cores_per_node=128, max_nodes=256)
    regions = DECLARATION.regions(problem)
    assert regions.blocks == pytest.approx(blocks, rel=0.05)
    assert regions.sectors >= sectors


@pytest.mark.parametrize("cores", [1, 2, 4, 16, 128])
def test_the_default_space_starts_from_a_layout_that_runs(tmp_path, cores):
    problem = Problem(input=write(tmp_path, HYDROGEN), cores_per_node=cores)
    first = {name: values[0] for name, values in DECLARATION.default_space(problem).items()}
    if "inner_ranks" in first:
        first["ranks"] = first["inner_ranks"] + first["pes_per_sector"] * DECLARATION.regions(problem).sectors
    assert first["ranks"] <= cores
    assert DECLARATION.why_infeasible(first | {"nodes": 1}, problem) is None


@pytest.mark.parametrize(("cores", "is_tried"), [(2, False), (8, True)])
def test_the_exchange_is_tried_only_where_the_outer_region_is_divided(tmp_path, cores, is_tried):
    problem = Problem(input=write(tmp_path, HYDROGEN), cores_per_node=cores)
    assert ("exchange" in DECLARATION.default_space(problem)) is is_tried


@pytest.mark.parametrize(
    ("knobs", "reason"),
    [
        ({"ranks": 4, "inner_ranks": 4}, "leaves none"),
        ({"ranks": 4, "inner_ranks": 1, "pes_per_sector": 2}, "does not divide the 3 outer ranks"),
        ({"ranks": 500, "inner_ranks": 1, "pes_per_sector": 1}, "sectors, not 499"),
        ({"ranks": 2, "pes_per_sector": 3}, "needs at least 3 ranks"),
        ({"ranks": 2, "inner_threads": 0}, "at least 1"),
    ],
)
def test_a_layout_that_cannot_run_is_ruled_out_with_the_reason(tmp_path, knobs, reason):
    problem = Problem(input=write(tmp_path, HYDROGEN))
    assert reason in DECLARATION.why_infeasible(knobs | {"nodes": 1}, problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 3}, "did you mean 'steps'"),
        ({"matvec": "fuse"}, "did you mean 'fused'"),
        ({"steps": 2.5}, "whole number"),
        ({"checkpoint-every": 5}, "add the option checkpoint"),
        ({"restart": "saved"}, "full path"),
        ({"restart": 3}, "full path"),
    ],
)
def test_a_bad_option_is_refused_before_anything_runs(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        DECLARATION.validate(Problem(input=write(tmp_path, HYDROGEN), options=options))


def test_a_campaign_without_a_case_is_told_to_add_one():
    with pytest.raises(ValueError, match="add 'input: case"):
        DECLARATION.validate(Problem())
