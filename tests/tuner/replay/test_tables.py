import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tuner
from solvers.common.errors import InputError
from tests.support import ROOT
from tuner.replay.table import Measurement, read_replay_table

PLAIN = "nodes,mode,seconds,step_seconds\n1,café,2.5,1.5 2.5\n2,b,,\n"
SAVED = {
    "plain": PLAIN.encode(),
    "with a byte-order mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "a Windows code page": PLAIN.encode("cp1252"),
    "semicolons and decimal commas": ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",")).encode(),
    "quoted decimal commas": PLAIN.replace("2.5,1.5 2.5", '"2,5","1,5 2,5"').encode(),
    "under a title": ("Run times, in seconds\n,,,\n" + PLAIN + ",,,\n\n# the end\n").encode(),
    "stray spaces and capitals": (
        " Nodes , mode, SECONDS ,Step Seconds,\n1.0, café ,2.5,1.5  2.5,\n2,b\n".encode()
    ),
    "with a row index": ",nodes,mode,seconds,step_seconds\n0,1,café,2.5,1.5 2.5\n1,2,b,NaN,\n".encode(),
    "joined end to end": PLAIN.replace("2,b", "nodes,mode,seconds,step_seconds\n2,b").encode(),
}


def run(folder, text, **keys):
    (table := folder / "table.csv").write_text(text)
    keys["workload"] = {"replay": table, **keys.get("workload", {})}
    return tuner.run({"search": {"strategy": "grid", "repeats": 0}, **keys}, out=folder / "out")


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, way):
    (path := tmp_path / "t.csv").write_bytes(SAVED[way])
    table = read_replay_table(path)
    assert list(table.configs.values()) == [{"nodes": 1, "mode": "café"}, {"nodes": 2, "mode": "b"}]
    assert list(table.measurements.values()) == [[Measurement(2.5, 0, (1.5, 2.5))], [Measurement(None)]]


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(
    rows=st.dictionaries(
        st.from_regex(r"k[a-zé,;\" ]{0,5}z", fullmatch=True), st.floats(1e-6, 1e6), min_size=1
    ),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_that_a_spreadsheet_saves_is_read_back(tmp_path_factory, rows, delimiter, encoding):
    path, point = tmp_path_factory.getbasetemp() / "saved.csv", "," if delimiter == ";" else "."
    with path.open("w", encoding=encoding, newline="") as file:
        cells = [(mode, repr(seconds).replace(".", point)) for mode, seconds in rows.items()]
        csv.writer(file, delimiter=delimiter).writerows([("mode", "seconds"), *cells])
    table = read_replay_table(path)
    assert list(table.configs.values()) == [{"mode": mode} for mode in rows]
    assert list(table.measurements.values()) == [[Measurement(seconds)] for seconds in rows.values()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "table.csv: is empty"),
        ("x,seconds\n", "table.csv:1: has no rows"),
        ("x,secnds\n1,2\n", "table.csv:1: has no column 'seconds'.*did you mean 'secnds'"),
        ("seconds,source\n1,a\n", "nothing to tune"),
        ("x,X,seconds\n1,2,3\n", "two columns are called 'x'"),
        ("x,seconds\n1,2\n\n2,fast\n", "table.csv:4: seconds holds 'fast'; give a number"),
        ("x,seconds\n1,-2\n", "table.csv:2: seconds holds '-2'"),
        ("x,seconds\n1,0\n", "above zero"),
        ("x,seconds\n1,inf\n", "table.csv:2: seconds"),
        ('x,seconds\n1,"1,250"\n', "table.csv:2: seconds holds '1,250'"),
        ("x,seconds\n1,2,5\n", "table.csv:2: has 3 cells under 2 column names; write decimals with a point"),
        ('x,seconds\n"1,2\n2,3\n3,4\n', 'table.csv:2: a " opens a cell'),
        ("nodes,seconds\n1.5,2\n", "table.csv:2: nodes is '1.5'"),
        ("x,seconds,step_seconds\n1,2,1 a\n", "table.csv:2: step_seconds holds 'a'"),
        ("cost,seconds\n1,2\n", "table.csv:1: each column is a knob, and cost.*rename it"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, text)
    assert not (tmp_path / "out").exists()


def test_nodes_set_the_cost_and_a_failure_costs_the_best_time(tmp_path):
    best, runs = run(tmp_path, "nodes,seconds,source\n1,3600,a\n500,36,b\n4,720,c\n8,,d\n")
    assert list(runs.status) == ["ok", "ok", "ok", "failed"]
    assert list(runs.cost) == pytest.approx([1, 5, 0.8, 0.08])
    assert best.knobs == {"nodes": 4}
    assert [choice.knobs["nodes"] for choice in best.front] == [4, 500]


def test_equal_rows_are_repeats_and_none_comes_twice_before_all_have_come(tmp_path):
    _, runs = run(tmp_path, "x,seconds\n1,1\n1,2\n1,3\n1,4\n", search={"strategy": "grid"})
    assert sorted(runs.seconds) == [1, 2, 3, 4]


def test_a_run_that_is_cut_off_is_charged_its_time_and_reveals_nothing(tmp_path):
    _, runs = run(tmp_path, "x,seconds\n1,5\n2,50\n", workload={"timeout": 10})
    assert list(runs.status) == ["ok", "timeout"]
    assert list(runs.elapsed) == [5, 10]
    assert runs.seconds.isna().tolist() == [False, True]


def test_knobs_and_constraints_narrow_the_table_and_a_baseline_is_completed_from_it(tmp_path):
    text = "x,y,seconds\n1,a,1\n2,b,2\n3,c,3\n4,d,4\n"
    _, runs = run(tmp_path, text, knobs={"x": [1, 2, 3]}, constraints=["x > 1"], baseline={"x": 3})
    assert list(runs.y) == ["c", "b"]


@pytest.mark.parametrize("strategy", ["auto", "tpe", "random"])
def test_an_empty_cell_is_a_knob_that_does_not_apply(tmp_path, strategy):
    rows = "".join(f"tiled,{size},{2 + size}\n" for size in range(30))
    search = {"strategy": strategy, "repeats": 0}
    best, _ = run(tmp_path, f"kind,size,seconds\n{rows}plain,,1\n", search=search)
    assert best.knobs == {"kind": "plain"}


def test_the_examples_run_from_their_modelled_tables(tmp_path):
    balanced, runs = tuner.run(ROOT / "campaigns/replay-rmt.yaml", out=tmp_path / "rmt")
    assert balanced.saving > 0.45
    assert runs.search_note.str.contains("trying 2 PEs per sector").any()
    limited, runs = tuner.run(ROOT / "campaigns/replay-scaling.yaml", out=tmp_path / "scaling")
    assert limited.knobs["nodes"] == 4
    assert limited.walltime < 12 * 3600
    assert len(tuner.run(ROOT / "campaigns/replay-scaling.yaml", out=tmp_path / "scaling").runs) == len(runs)


def test_times_may_be_written_as_a_scheduler_or_a_person_writes_them(tmp_path):
    (tmp_path / "t.csv").write_text("x,Seconds (s)\n1,00:03:00\n2,1-00:00:01\n3,2 min\n4,FAILED\n")
    measured = read_replay_table(tmp_path / "t.csv").measurements.values()
    assert [rows[0].seconds for rows in measured] == [180, 86401, 120, None]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("nodes seconds\n1 3\n", "t.csv:1: has only spaces between its columns"),
        ("run,phase,status,x,seconds\n1,search,ok,1,3\n", "t.csv:1: is a campaign's runs.csv"),
        ("x,seconds\n1,3:00\n", "t.csv:2: seconds holds '3:00'"),
        ("x,seconds\n1,10-12\n", "t.csv:2: seconds holds '10-12'"),
    ],
)
def test_a_table_of_another_form_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_replay_table(tmp_path / "t.csv")


def test_a_header_s_letter_case_follows_the_campaign(tmp_path):
    (tmp_path / "t.csv").write_text("MODE,Skin,Seconds\nskin,1,4\nb,2,3\nb,3,2\n")
    campaign = {"workload": {"replay": tmp_path / "t.csv"}, "baseline": {"mode": "skin"}}
    best, _ = tuner.run(campaign | {"constraints": "skin < 3"}, out=tmp_path / "out")
    assert (best.knobs, best.saving) == ({"mode": "b", "skin": 2}, 0.25)
