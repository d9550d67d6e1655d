"""The CSV, T4, journal and provenance files."""

import csv
import json
import os
import re
import subprocess
import sys

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend

import tuner
from tests.support import BIN, ROOT
from tests.support.campaigns import script, tune
from tests.tuner.report.made import made, run
from tuner.launch.library import Library, library_of
from tuner.report.csvfile import write_csv
from tuner.report.files import write_reports
from tuner.store.provenance import describe_mpi, hash_files
from tuner.workload.program import Program

RUNS = [
    run({"x": 1, "tile": 8}, 2.0, regions={"inner": {"busy": 1.5, "idle": 0.5}}),
    run({"x": 1, "tile": 8}, 4.0, phase="confirm"),
    run({"x": 2}, 9.0, status="stopped", reason="3× too slow"),
    run({"x": 3}, None, status="failed", reason='said "no", twice\nand; left'),
]


@pytest.fixture
def folder(tmp_path):
    write_reports(made(tmp_path, RUNS, production_steps=1200, provenance={"machine": "Zen"}))
    return tmp_path


def test_the_tables_open_in_pandas_with_their_values(folder):
    runs, configs = pd.read_csv(folder / "runs.csv"), pd.read_csv(folder / "configs.csv")
    assert list(runs.seconds) == pytest.approx([2, 4, 9, float("nan")], nan_ok=True)
    assert list(runs.reason[2:]) == ["3x too slow", RUNS[3]["reason"]]
    assert "\n1,search,ok,1,8,2," in (folder / "runs.csv").read_text(), "a whole number stays whole"
    best = configs.iloc[0]
    assert (best.x, best.repeats, best.seconds, best.production_cost, best.measured_on) == (1, 2, 3, 1, "Zen")
    assert best.seconds_low < 3 < best.seconds_high and configs.tie.dtype == bool
    assert pd.read_csv(folder / "regions.csv").values.tolist() == [[1, "inner", 1.5, 0.5]]


def test_every_column_is_documented(folder):
    manual = (ROOT / "docs/reports.md").read_text()
    for name in ("runs.csv", "configs.csv", "regions.csv"):
        columns = set(pd.read_csv(folder / name)) - {"x", "tile"}
        assert columns - set(re.findall(r"`(\w+)`", manual)) == set()


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_whatever_the_spreadsheet_splits_at(tmp_path, delimiter):
    words = [
        "=1+1",
        "+A1",
        "-O2",
        "@SUM(A1)",
        " =1",
        "\t=1",
        "a;=1",
        'a;"=1',
        "a\n=1",
        "a,=1",
        "-inf",
        "-2+3",
    ]
    write_csv(pd.DataFrame({"=name": words, "number": "-1.5e3"}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert [cell for cell in cells if cell.startswith(tuple("=+-@")) and cell != "-1.5e3"] == []
    table = pd.read_csv(tmp_path / "t.csv")
    assert [cell.replace("'", "") for cell in table["'=name"]] == words
    assert set(table.number) == {-1500}


def test_text_beyond_ascii_gets_the_mark_that_excel_needs(tmp_path):
    write_csv(pd.DataFrame({"name": ["Ångström"]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == "\ufeffname\nÅngström\n".encode()


def test_t4_has_one_result_for_each_configuration(folder):
    document = json.loads((folder / "t4.json").read_text())
    results = document["results"]
    assert (document["schema_version"], document["metadata"]["timeunit"]) == ("1.0.0", "seconds")
    assert [each["configuration"] for each in results] == [{"x": 1, "tile": 8}, {"x": 2}, {"x": 3}]
    assert [each["times"]["runtimes"] for each in results] == [[2, 4], [], []]
    assert [each["invalidity"] for each in results] == ["correct", "timeout", "runtime"]
    assert [each["correctness"] for each in results] == [1, 0, 0]
    assert {"name": "cost", "value": 1, "unit": "node-hours"} in results[0]["measurements"]


def study_in(folder):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.journal")))
    return optuna.load_study(study_name="made", storage=storage)


def test_optuna_reads_every_run_from_the_journal(tmp_path):
    write_reports(made(tmp_path, [*RUNS, run({"x": 4, "how": "a", "step": 0.5}, 1.0)], objective="time"))
    study = study_in(tmp_path)
    assert [trial.state.name for trial in study.trials] == [
        "COMPLETE",
        "COMPLETE",
        "PRUNED",
        "FAIL",
        "COMPLETE",
    ]
    assert (study.best_value, study.best_params) == (1, {"x": 4, "how": "a", "step": 0.5})
    assert study.trials[1].duration.total_seconds() == 40
    assert study.trials[3].user_attrs["reason"] == RUNS[3]["reason"]


def test_optuna_does_not_call_a_run_past_a_limit_the_best(tmp_path):
    write_reports(made(tmp_path, [run({"nodes": 1}, 3.0), run({"nodes": 2}, 2.0)], max_walltime=2.5))
    assert study_in(tmp_path).best_params == {"nodes": 2}


def test_tune_report_rebuilds_the_same_files_in_any_locale(folder):
    reports = {path: path.read_bytes() for path in folder.iterdir() if path.name != "log.jsonl"}
    for path in reports:
        path.unlink()
    tune("report", folder, cwd=folder, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert {path: path.read_bytes() for path in reports} == reports


def test_a_folder_that_cannot_be_written_is_named_with_the_fix(folder):
    (folder / "runs.csv").unlink()
    (folder / "runs.csv").mkdir()  # which stops root too
    assert f"{folder}: the reports cannot be written" in tune("report", folder, cwd=folder, status=2).stderr


def test_a_closed_pipe_ends_a_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([BIN / "tune", "schema"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (-13, b"")


def test_results_record_their_origin_and_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("API_TOKEN", "hunter2-hunter2")
    monkeypatch.chdir(tmp_path)
    workload = {"command": f"{script(tmp_path, 'print(args)')} {{x}}", "files": ["program.py"]}
    tuner.run({"workload": workload, "knobs": {"x": [1, 2]}, "search": {"repeats": 0}}, "out")
    provenance = json.loads((tmp_path / "out/provenance.json").read_text())
    assert provenance["libraries"]["pretune"] and "cores a node" in provenance["machine"]
    assert {"the workload", "the input files"} <= set(provenance["hashes"])
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(files) > 10 and [path for path in files if b"hunter2" in path.read_bytes()] == []


def test_a_hash_follows_the_contents_and_not_the_place(tmp_path):
    for name, text in {"a": "same", "b": "same", "c": "other"}.items():
        (tmp_path / name).write_text(text)
    a, b, c = (hash_files([tmp_path / name]) for name in "abc")
    assert a == b != c


def test_the_mpi_library_gives_its_release(tmp_path):
    library = library_of(Program(argv=[sys.executable]), {})
    assert re.search(r"\d+\.\d+", describe_mpi(library).removesuffix(str(library.path)))
    absent = Library(tmp_path / "libmpi.so.40")
    assert describe_mpi(absent) == f"Open MPI, {absent.path}"
