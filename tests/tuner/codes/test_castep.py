import pytest

from solvers.common.errors import InputError
from tests.support import shared
from tests.tuner.codes.folders import (
    PARAM,
    SAVINGS,
    campaign_for,
    castep_folder,
    castep_output,
    implied_by,
    notes_of,
    rules_of,
)
from tuner.workload.castep.param import ParamFile

CLUSTER = {"cores_per_node": 16, "max_nodes": 64}


def program_for(folder, config, workload=(), is_trial=True):
    knobs = {name: [value] for name, value in config.items()}
    return rules_of(campaign_for("castep", folder, workload, knobs=knobs)).program(config, is_trial=is_trial)


def staged(folder, config, **keys):
    """Reading it back also refuses a keyword that stands twice."""
    path = folder.parent / "staged.param"
    path.write_text(program_for(folder, config, **keys).texts["si.param"])
    param = ParamFile(path)
    return {key: param.devel_code if key == "devel_code" else param.word(key) for key in param.entries}


def test_production_changes_only_the_tuned_keywords_and_a_trial_is_one_short_loop(tmp_path):
    folder = castep_folder(tmp_path, PARAM + "REUSE = old.check\ncheckpoint /home/me/a.check\niprint 0\n")
    config = {"ranks": 4, "opt_strategy": "memory", "num_proc_in_smp": 2}
    tuned = {"cut_off_energy": "300 ev", "opt_strategy": "memory", "num_proc_in_smp": "2"}
    assert staged(folder, config, is_trial=False) == tuned | {
        "task": "geometryoptimisation",
        "max_scf_cycles": "50",
        "reuse": "old.check",
        "checkpoint": "/home/me/a.check",
        "iprint": "0",
    }
    assert staged(folder, config, workload={"options": {"trial_cycles": 5}}) == tuned | {
        "task": "singlepoint",
        "max_scf_cycles": "5",
        "finite_basis_corr": "0",
        "calculate_stress": "false",
        "write_checkpoint": "none",
        "num_dump_cycles": "0",
        "rand_seed": "1",
        "iprint": "1",
    }


def test_production_gets_a_copy_of_the_model_that_it_starts_from(tmp_path):
    folder = castep_folder(tmp_path, PARAM + "reuse : ../Old.check\n")
    (tmp_path / "Old.check").write_text("model")
    assert set(program_for(folder, {"ranks": 1}).copies) == {"Si.usp"}
    production = program_for(folder, {"ranks": 1}, is_trial=False)
    assert production.copies["Old.check"].samefile(tmp_path / "Old.check") and not production.links
    assert "reuse : Old.check" in production.texts["si.param"]
    assert "Si Si.usp\nO C19" in production.texts["si.cell"]


def test_a_strategy_replaces_a_bias_only_where_it_is_another_strategy(tmp_path):
    folder = castep_folder(tmp_path, "opt_strategy_bias : 2\n")
    assert staged(folder, {"opt_strategy": "speed"}, is_trial=False) == {"opt_strategy": "speed"}
    assert staged(folder, {"opt_strategy": "default"}, is_trial=False) == {"opt_strategy_bias": "2"}


@pytest.mark.parametrize(
    ("line", "syntax", "groups", "expected"),
    [
        ("", None, 1, None),
        ("", None, 2, "bandpar=2\nPARALLEL:NBANDS=2:ENDPARALLEL"),
        ("", "bands", 2, "PARALLEL: bands=2 :ENDPARALLEL"),
        ("devel_code : PROF:*:ENDPROF bandpar=8", None, 2, "PROF:*:ENDPROF\nbandpar=2"),
        ("devel_code : bandpar=8", None, 1, None),
        ("devel_code : bandpar=8", "nbands", 8, "PARALLEL:NBANDS=8:ENDPARALLEL"),
        ("devel_code PARALLEL:NBANDS=8:ENDPARALLEL", None, 4, "PARALLEL:NBANDS=4:ENDPARALLEL"),
        (
            "%BLOCK devel_code\nPARALLEL: bands=4 kpoints=2 gvectors=64 :ENDPARALLEL\n\n%ENDBLOCK devel_code",
            None,
            2,
            "PARALLEL: bands=2 kpoints=2 gvectors=4 :ENDPARALLEL",
        ),
    ],
)
def test_band_groups_are_spelt_as_the_file_or_the_option_spells_them(
    tmp_path, line, syntax, groups, expected
):
    folder = castep_folder(tmp_path, line + "\n" + PARAM)
    options = {"options": {"band_syntax": syntax} if syntax else {}}
    param = staged(folder, {"ranks": 16, "band_groups": groups}, workload=options)
    assert param.get("devel_code") == expected and param["cut_off_energy"] == "300 ev"


def test_groups_must_divide_the_ranks_and_a_value_cannot_add_a_line(tmp_path):
    folder = castep_folder(tmp_path, PARAM + "message_size : 100\n")
    knobs = {"ranks": 6, "band_groups": 1, "num_proc_in_smp": 1, "message_size": 1}
    rules = rules_of(campaign_for("castep", folder, knobs=knobs))
    assert rules.refusal(knobs | {"band_groups": 3, "num_proc_in_smp": 2}) is None
    for name, value in (
        ("band_groups", 4),
        ("num_proc_in_smp", 4),
        ("band_groups", 0),
        ("message_size", "1\nx"),
    ):
        assert name in rules.refusal(knobs | {name: value}).reason
    assert staged(folder, {"message_size": 5})["message_size"] == "5"


def test_the_last_run_in_the_seeds_output_is_the_baseline_and_centres_the_space(tmp_path):
    folder = castep_folder(tmp_path, "max_scf_cycles 45\nnum_proc_in_smp 2\n")
    keys = campaign_for("castep", folder / "si.cell", machine=CLUSTER)
    assert (implied_by(keys).baseline, implied_by(keys).production.steps) == (None, 45)
    heading = " Calculation parallelised over 64 processes.\n Each process may use up to 2 threads.\n"
    (folder / "si.castep").write_text(castep_output(1) + castep_output(1, heading=heading))
    assert implied_by(keys).baseline == {
        "nodes": 8,
        "threads": 2,
        "num_proc_in_smp": 2,
        "band_groups": 1,
        "data_distribution": "default",
        "opt_strategy": "default",
    }
    assert rules_of(keys).workload.default_knobs()["nodes"].values == [2, 4, 8, 16, 32]
    (folder / "si.castep").write_text(castep_output(1))  # four ranks, which whole nodes cannot express
    assert implied_by(keys).baseline is None


def test_an_optimisation_has_no_implied_length_and_the_campaign_is_told(tmp_path):
    keys = campaign_for("castep", castep_folder(tmp_path))
    assert implied_by(keys).production.steps is None
    assert "length is not known; set production.steps" in notes_of(keys)


def test_a_forecast_that_rests_on_the_cycle_limit_says_so(tmp_path):
    keys = campaign_for("castep", castep_folder(tmp_path, "max_scf_cycles : 50\n"))
    assert "the forecast is for max_scf_cycles, 50" in notes_of(keys)
    assert "forecast" not in notes_of(keys | {"production": {"steps": 12}})


def test_a_pasted_devel_code_loses_its_no_break_spaces(tmp_path):
    folder = castep_folder(tmp_path, "devel_code : PROF:\u00a0*\u00a0:ENDPROF\n")
    assert "\nPROF: * :ENDPROF\n" in program_for(folder, {"ranks": 2, "band_groups": 2}).texts["si.param"]


def test_the_files_give_the_same_trial_however_they_were_saved(tmp_path):
    folder = castep_folder(tmp_path)
    clean, cell = program_for(folder, {"ranks": 2}), (folder / "si.cell").read_text()
    for name, save in SAVINGS.items():
        (folder / "si.param").write_bytes(save(PARAM))
        (folder / "si.cell").write_bytes(save(cell))
        assert program_for(folder, {"ranks": 2}) == clean, name
    expected = staged(folder, {"opt_strategy": "memory"})
    for retyped in (
        PARAM.upper(),
        PARAM.replace(" : ", "\t"),
        PARAM.replace(" : ", "=").replace("\n", " \n\n "),
    ):
        (folder / "si.param").write_text(retyped, encoding="utf-8")
        assert staged(folder, {"opt_strategy": "memory"}) == expected


@pytest.mark.parametrize("name", ["H2-geom.param", "Si2-occ.param"])
def test_a_real_param_file_keeps_its_physics(tmp_path, name):
    original = ParamFile(shared(f"castep/{name}"))
    trial = staged(castep_folder(tmp_path, shared(f"castep/{name}").read_text()), {"ranks": 2})
    assert trial["max_scf_cycles"] == "6"
    assert all(trial[key] == original.word(key) for key in original.entries if key != "task")


@pytest.mark.parametrize(
    ("param", "workload", "knobs", "message"),
    [
        ("iprint 1\nIPRINT 2", {}, {}, r"si.param:2: .*already given"),
        ("\nopt_strategy : sped", {}, {}, r"si.param:2: .*choose from"),
        ("max_scf_cycles : 1,000", {}, {}, r"si.param:1: max_scf_cycles"),
        ("cut_off_energy : 300,5 eV", {}, {}, r"si.param:1: .*decimal point"),
        ("%block devel_code\nbandpar=2", {}, {}, r"si.param:1: .*never closed"),
        ("", {"input": "côté run/ge"}, {}, r"ge.cell does not exist"),
        ("", {"input": "pots"}, {}, r"has no .cell file"),
        ("", {"executable": "côté run/si.cell"}, {}, r"chmod \+x"),
        ("", {"options": {"trial_cycles": 2}}, {}, r"from 4 up"),
        ("", {"options": {"band_syntax": "bandpr"}}, {}, r"did you mean 'bandpar'"),
        ("", {"links": "côté run/si.check"}, {}, r"list it under files"),
        ("", {}, {"data_distribution": "gvectors"}, r"did you mean 'gvector'"),
        ("", {}, {"max_scf_cycles": [3]}, r"set by tune"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, monkeypatch, param, workload, knobs, message):
    monkeypatch.chdir(tmp_path)
    folder = castep_folder(tmp_path, param)
    (folder / "si.check").touch()
    with pytest.raises(InputError, match=message):
        rules_of(campaign_for("castep", folder, workload, knobs=knobs))


def trial(tmp_path, **config):
    """A staged trial of four ranks, and its reader."""
    config = {"ranks": 4} | config
    rules = rules_of(campaign_for("castep", castep_folder(tmp_path), knobs=config))
    (tmp_path / "trial").mkdir()
    rules.program(config).stage(tmp_path / "trial")
    return tmp_path / "trial", rules.workload.reader(tmp_path / "trial")


def test_cycles_are_timed_as_the_file_grows(tmp_path):
    folder, reader = trial(tmp_path)
    text = castep_output(1, 9, 12, 14, 17, 27)
    (folder / "si.castep").write_text(text[: text.index(" 14 ") + 2])
    reader.poll()
    assert (list(reader.steps), reader.world) == ([8, 3], 4)
    (folder / "si.castep").write_text(text)
    reader.poll(final=True)
    assert (reader.timing(elapsed=30).seconds, reader.answer) == (3, {"energy": -15})


@pytest.mark.parametrize(
    ("config", "timers", "problem"),
    [
        ({"threads": 2}, range(7), "threads=1, not 2; it may be built without OpenMP"),
        ({"band_groups": 2}, range(7), "band_groups=1, not 2; set options.band_syntax"),
        ({}, range(2), "too few SCF cycles"),
    ],
)
def test_a_trial_has_no_time_if_a_setting_was_ignored_or_it_took_no_cycles(tmp_path, config, timers, problem):
    folder, reader = trial(tmp_path, **config)
    (folder / "si.castep").write_text(castep_output(*timers))
    reader.poll(final=True)
    assert reader.timing(elapsed=9).seconds is None and problem in reader.timing(elapsed=9).problem


@pytest.mark.parametrize(
    ("error", "cycles", "is_planned"),
    [
        ("Error check_elec_ground_state : electronic_minimisation of initial cell failed.", 6, True),
        ("Error check_elec_ground_state : electronic_minimisation of initial cell failed.", 5, False),
        ("Error in allocating wvfn", 6, False),
    ],
)
def test_an_error_file_fails_a_trial_unless_its_cycles_simply_ran_out(tmp_path, error, cycles, is_planned):
    folder, reader = trial(tmp_path)
    (folder / "si.castep").write_text(castep_output(*range(cycles + 1)))
    (folder / "si.0001.err").touch()
    (folder / "si.0003.err").write_text(f"\n{error}\nCurrent trace stack:\n castep\n")
    reader.poll(final=True)
    assert reader.failure() == f"si.0003.err: {error}"
    assert reader.ended_as_planned() == is_planned
    assert reader.timing(elapsed=9).seconds == (1 if is_planned else None)
