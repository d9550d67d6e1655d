import pandas as pd
import pytest

from tests.support import shared
from tests.tuner.compare.saved import bench_file, pytest_json
from tests.tuner.report.made import made, run

HEADER = "problem,platform,application,fom\n"
# Efficiencies: x has 1 and 1/4, y has 1/2 and 1, and z does not run on B.
TABLE = f"{HEADER}p,A,x,1\np,B,x,8\np,A,y,2\np,B,y,2\np,A,z,1\np,B,z,\n"


@pytest.fixture
def pp(compare):
    def values(*arguments):
        compare(*arguments, "--csv", "pp.csv")
        table = pd.read_csv("pp.csv")
        assert list(table) == ["problem", "application", "pp"]
        return dict(zip(table.application, table.pp, strict=True))

    return values


def write(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_text(text, encoding=encoding, newline="")
    return "table.csv"


def test_the_published_values_are_reproduced(pp):
    small, stream = shared("portability/small.csv"), shared("portability/babelstream.csv")
    assert pp(small) == pytest.approx({"latest": 0.4878, "best": 1, "dummy": 0}, abs=5e-5)
    others = {f"Language {number}": 0 for number in range(1, 5)}
    assert pp(stream) == pytest.approx({"Language 0": 0.828301, **others}, abs=5e-7)
    assert pp(stream, "--higher-is-better") == pytest.approx({"Language 0": 0.951516, **others}, abs=5e-7)


def test_pp_is_the_harmonic_mean_and_zero_for_what_fails_somewhere(pp, tmp_path):
    assert pp(write(tmp_path, TABLE)) == pytest.approx({"x": 2 / 5, "y": 2 / 3, "z": 0})
    assert pp("table.csv", "--higher-is-better") == pytest.approx({"x": 2 / 3, "y": 2 / 5, "z": 0})


def test_a_missing_row_did_not_run_and_the_best_repeat_counts(pp, tmp_path):
    text = TABLE.replace("p,B,z,\n", "p,B,x,4\n")
    assert pp(write(tmp_path, text)) == pytest.approx({"x": 2 / 3, "y": 2 / 3, "z": 0})


def test_each_problem_is_judged_on_its_own_platforms(compare, pp, tmp_path):
    write(tmp_path, TABLE + "q,C,u,3\nq,D,u,3\nq,C,v,6\nq,D,v,3\n")
    assert pp("table.csv") == pytest.approx({"x": 2 / 5, "y": 2 / 3, "z": 0, "u": 1, "v": 2 / 3})
    assert "not tried on every platform" in compare("table.csv").err


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (TABLE.replace(",", ";").replace("x;8", "x;8,0"), "cp1252"),
        (TABLE.replace("fom", " FOM").replace("z,\n", "z,N/A\n\n"), "utf-8"),
    ],
)
def test_a_table_is_read_as_a_spreadsheet_saved_it(pp, tmp_path, text, encoding):
    assert pp(write(tmp_path, text, encoding)) == pytest.approx({"x": 2 / 5, "y": 2 / 3, "z": 0})


def test_a_peak_column_gives_architectural_efficiency(compare, tmp_path):
    write(tmp_path, "problem,platform,application,fom,peak\np,A,x,50,100\np,B,x,100,400\n")
    lines = compare("table.csv", "--higher-is-better").out.splitlines()
    assert lines[1].split()[:3] == ["PP", "architectural", "PP"]
    assert lines[2].split()[:2] == ["1.0000", "0.3333"]


def test_results_folders_show_what_each_best_loses_and_the_best_for_all(compare, pp, tmp_path):
    for machine, times in {"north": (1.0, 1.25, 3.0), "south": (8.0, 5.0, 4.0)}.items():
        runs = [run({"threads": 2**power}, seconds) for power, seconds in enumerate(times)]
        made(tmp_path / machine, runs, machine=machine)
    printed = compare("north", "south").out
    assert "Best for all: threads=2, with PP 0.8000" in printed
    assert "Best on north: threads=1; 100% worse on south" in printed
    assert "Best on south: threads=4; 200% worse on north" in printed
    assert pp("north", "south") == pytest.approx({"threads=1": 2 / 3, "threads=2": 0.8, "threads=4": 0.5})
    page = (tmp_path / "results/compare.html").read_text()
    assert "threads=2 on south: 80.0%" in page, "the cascade plot's points"


def test_a_configuration_that_a_search_never_tried_is_unknown_and_not_a_failure(compare, pp, tmp_path):
    made(tmp_path / "a", [run({"x": 1}, 1.0), run({"x": 2}, 2.0), run({"x": 3}, 2.0)])
    made(tmp_path / "b", [run({"x": 2}, 1.0), run({"x": 3}, None, status="failed", reason="exit status 1")])
    assert pp("a", "b") == pytest.approx({"x=1": float("nan"), "x=2": 2 / 3, "x=3": 0}, nan_ok=True)
    done = compare("a", "b")
    assert "x=1; not measured on b" in done.out
    assert "make it the baseline there" in done.err


def test_bench_files_give_both_efficiencies(compare, tmp_path):
    bench_file(tmp_path / "zen.csv", {"memcpy": [1], "loop": [4], "simd": [2, 3]})
    bench_file(tmp_path / "arm.csv", {"memcpy": [2], "loop": [8], "simd": [8]}, machine="Arm")
    rows = {
        line.split()[-1]: line.split()[:2] for line in compare("zen.csv", "arm.csv").out.splitlines() if line
    }
    assert (rows["simd"], rows["loop"]) == (["1.0000", "0.3333"], ["0.6667", "0.2500"])


def test_pytest_benchmarks_compete_within_their_group(pp, tmp_path):
    pytest_json(tmp_path / "a.json", {"old": [2, 5], "new": [1, 5]}, group="sort")
    pytest_json(tmp_path / "b.json", {"old": [3], "new": [3]}, group="sort", host="b")
    assert pp("a.json", "b.json") == pytest.approx({"old": 2 / 3, "new": 1})


def test_names_become_neither_markup_nor_formulae_nor_control_codes(compare, tmp_path):
    write(tmp_path, f"{HEADER}<i>p,<b>A,=1+1,1\n<i>p,B,=1+1,1\n<i>p,B,\x1b[2J<script>,1\n")
    assert "\x1b" not in compare("table.csv", "--csv", "pp.csv", "--html", "page.html").out
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;A" in page and "<b>A" not in page and "<i>p" not in page and page.count("<script>") == 1
    assert pd.read_csv("pp.csv").application[0] == "'=1+1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "table.csv: is empty"),
        (HEADER, "table.csv: holds no results"),
        ("problem,platform,fom\np,A,1\n", "table.csv:1: has no column 'application'"),
        (f"{HEADER}p,A,x,1\np,B,x,fast\n", "table.csv:3: fom is 'fast'"),
        (f"{HEADER}p,A,x,-1\n", "table.csv:2: fom is '-1'"),
        (f"{HEADER}p,A,x,0\n", "table.csv:2: fom is '0'"),
        (f"{HEADER}p,A,x,inf\n", "table.csv:2: fom is 'inf'"),
        (f"{HEADER}p,,x,1\n", "table.csv:2: has no platform"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(compare, tmp_path, text, message):
    assert message in compare(write(tmp_path, text), status=2).err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("text", ["{", "[]", '{"benchmarks": [{"name": "a", "stats": {"min": "1"}}]}'])
def test_bad_json_is_refused(compare, tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    assert "a.json: is not JSON as pytest-benchmark saves it" in compare("a.json", status=2).err


def test_mistakes_on_the_command_line_are_refused_and_lose_nothing(compare, tmp_path):
    write(tmp_path, TABLE)
    assert "absent: does not exist" in compare("absent", status=2).err
    assert "would be overwritten" in compare("table.csv", "--csv", "./table.csv", status=2).err
    assert "given twice" in compare("table.csv", "table.csv", status=2).err
    assert "write it as 10%" in compare("table.csv", "--threshold", "lots", status=2).err
    assert (tmp_path / "table.csv").read_text() == TABLE


@pytest.mark.parametrize("word", ["FAILED", "#N/A", "DNF", "—"])
def test_a_failure_may_be_spelt_out(pp, tmp_path, word):
    table = write(tmp_path, TABLE.replace("z,\n", f"z,{word}\n"))
    assert pp(table) == pytest.approx({"x": 2 / 5, "y": 2 / 3, "z": 0})


def test_a_configuration_past_a_limit_is_not_said_to_fail(compare, tmp_path):
    runs = [run({"nodes": 1}, 3.0), run({"nodes": 2}, 2.0)]
    made(tmp_path / "a", runs, machine="a")
    made(tmp_path / "b", runs, machine="b", max_walltime=2.5)
    assert "Best on a: nodes=1; past a limit on b" in compare("a", "b").out


def test_a_benchmark_with_no_rival_is_set_against_its_best_platform(compare, tmp_path):
    pytest_json(tmp_path / "a.json", {"sort": [2]})
    pytest_json(tmp_path / "b.json", {"sort": [3]}, host="b")
    done = compare("a.json", "b.json")
    assert "1.00× on a, 1.50× on b" in done.out
    assert "the machines differ" in done.err and "give --baseline a.json" in done.err


def test_results_folders_from_one_machine_point_to_the_baseline_option(compare, tmp_path):
    for name, machine in {"old": "north", "new": "north", "far": "south"}.items():
        made(tmp_path / name, [run({"x": 1}, 1.0)], machine=machine)
    assert "give --baseline old" in compare("old", "new").err
    assert not compare("old", "far").err


def test_a_folder_of_saved_runs_is_refused_with_one_to_name(compare, tmp_path):
    made(tmp_path / "results/melt", [run({"x": 1}, 1.0)])
    assert "such as results/melt\n" in compare("results", status=2).err


def test_a_misspelt_platform_does_not_pass_in_silence(compare, tmp_path):
    assert not compare(write(tmp_path, TABLE)).err
    warned = compare(write(tmp_path, TABLE.replace("B,x", "b,x"))).err
    assert "not listed, so taken not to run: x on B; y on b; z on b" in warned


def test_a_stopped_run_past_a_limit_is_not_the_best(pp, tmp_path):
    runs = [run({"nodes": 1}, 3.0, status="stopped", reason="too slow to win"), run({"nodes": 2}, 2.0)]
    for name in "ab":
        made(tmp_path / name, runs, machine=name, max_walltime=2.5)
    assert pp("a", "b") == {"nodes=2": 1, "nodes=1": 0}


def test_a_report_given_for_its_folder_is_answered_with_the_folder(compare, tmp_path):
    made(tmp_path / "results/melt", [run({"x": 1}, 1.0)])
    for path in ("results/melt/runs.csv", "melt.yaml"):
        assert "such as results/melt\n" in compare(path, status=2).err
