"""Commands, and the files that go with them, as people write them."""

from datetime import timedelta

import pytest

import tuner
from tuner.campaign.load import load_campaign
from tuner.plan import make_plan
from tuner.report.results import open_results
from tuner.workload.words import split_command

ONCE = {"knobs": {"x": [2]}, "search": {"repeats": 0}}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def notes(workload, **keys):
    return " ".join(make_plan({"workload": workload, **ONCE, **keys}).backend.notes)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a \\\n  -n 1\n", ["a", "-n", "1"]),
        ("a \\ -n 1", ["a", "-n", "1"]),
        ("a b\\ c 'd \\ e > f' \\>", ["a", "b c", "d \\ e > f", ">"]),
    ],
)
def test_a_command_may_be_continued_on_the_next_line(line, words):
    assert split_command(line) == words


@pytest.mark.parametrize(
    ("rest", "text"), [("<in", "<in"), ("2>log", "2>log"), ("$HOME/a", "$HOME"), ("~/a", "~"), ("a; b", ";")]
)
def test_what_a_shell_would_act_on_gets_a_note_unless_it_is_quoted(rest, text):
    assert f"so '{text}' is passed as it stands" in notes({"command": f"echo {{x}} {rest}"})
    assert notes({"command": f"echo {{x}} '{rest}'"}) == ""


def test_other_likely_slips_get_a_note():
    assert "cannot check that mpiexec fits" in notes({"command": "mpiexec -n {x} true"})
    assert "first pair of brackets" in notes({"command": "echo {x}", "steps": r"step (\d+) took (\S+)"})
    stepped = {"command": "echo {x}", "steps": r"took (\S+)"}
    assert "limits apply to a single step" in notes(stepped, production={"max_walltime": "1h"})
    assert notes(stepped, production={"max_walltime": "1h", "steps": 9}) == ""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"#!/bin/sh\r\ntrue\r\n", "Windows line ends"),
        (b"\xef\xbb\xbf#!/bin/sh\n", "byte-order mark"),
        (b"true\n", "no #! line"),
        (b"#!/no/python\n", "asks for /no/python"),
    ],
)
@pytest.mark.parametrize("files", [[], ["go"]])
def test_a_script_that_cannot_start_is_refused_with_the_cause(tmp_path, text, words, files):
    (tmp_path / "go").write_bytes(text)
    (tmp_path / "go").chmod(0o755)
    with pytest.raises(tuner.InputError, match=words):
        notes({"command": "./go {x}", "files": files})


def test_the_output_of_a_run_by_hand_is_not_taken_for_a_trial_s(tmp_path):
    (tmp_path / "log").write_text("took 50\n" * 9)
    command = "sh -c 'echo took {x} >> $0' log"
    workload = {"command": command, "steps": {"pattern": r"took (\S+)", "file": "log"}}
    assert tuner.run({"workload": workload, **ONCE}).recommendation.seconds == 2
    with pytest.raises(tuner.InputError, match="log would be read as each run's output"):
        notes(workload | {"files": "log"})


def test_a_star_leaves_out_results_and_templates_so_the_campaign_resumes(tmp_path):
    (tmp_path / "deck").write_text("took {x}\n")
    (tmp_path / "data").write_text("1")
    workload = {"command": "cat data deck", "files": "*", "templates": "deck", "time": r"took (\S+)"}
    for _ in range(2):
        best, runs = tuner.run({"workload": workload, **ONCE})
        assert (best.seconds, len(runs)) == (2, 1)


def test_a_file_named_in_a_flag_is_copied(tmp_path):
    (tmp_path / "patterns").write_text("took\n")
    workload = {"command": "grep --file=patterns patterns"}
    assert list(tuner.run({"workload": workload, **ONCE}).runs.status) == ["ok"]


def test_a_bare_placeholder_is_a_word(tmp_path):
    (tmp_path / "c.yaml").write_text("workload: {command: [echo, {x}, true], env: {A: {x}}}\n")
    workload = load_campaign("c.yaml").spec.workload
    assert (workload.command, workload.env) == (["echo", "{x}", "true"], {"A": "{x}"})


def test_a_quoted_baseline_is_the_knob_s_own_value():
    assert make_plan({"workload": {"command": "echo {x}"}, **ONCE, "baseline": {"x": "2"}}).baseline == {
        "x": 2
    }


def test_a_count_may_be_quoted_or_have_a_point():
    keys = {"knobs": {"threads": ["1", 2.0]}, "baseline": {"threads": "3"}, "machine": {"cores_per_node": 4}}
    plan = make_plan({"workload": {"command": "true"}, **keys})
    assert repr([*plan.backend.space.listed, plan.baseline]) == repr([{"threads": n} for n in (1, 2, 3)])


def test_a_solver_s_production_options_are_checked_before_any_trial():
    with pytest.raises(tuner.InputError, match=r"production.options: .* did you mean 'steps'"):
        make_plan({"workload": {"solver": "fft"}, "production": {"options": {"stepz": 9}}})


def test_python_s_own_types_stand_for_lists_and_times():
    knobs = {"x": {10, 2}, "y": (2**n for n in range(2))}
    spec = load_campaign({"workload": {"command": "a", "timeout": timedelta(days=1)}, "knobs": knobs}).spec
    assert (spec.knobs["x"].values, spec.knobs["y"].values, spec.workload.timeout) == ([2, 10], [1, 2], 86400)


def test_a_results_folder_may_start_at_home_and_a_wrong_one_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    campaign = {"workload": {"command": "echo {x}"}, **ONCE}
    tuner.run(campaign, out="~/all/one")
    with pytest.raises(tuner.InputError, match=r"did you mean .*/all/one\?"):
        open_results(tmp_path / "all")
    with pytest.raises(tuner.InputError, match=r"best.json is a file"):
        tuner.run(campaign, out="all/one/best.json")
