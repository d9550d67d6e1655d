import f90nml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.common.errors import InputError
from solvers.declaration import Regions
from tests.tuner.codes.folders import CONF, SAVINGS, campaign_for, implied_by, notes_of, rmt_folder, rules_of
from tuner.workload.rmt.conf import InputConf

CONFIG = {"inner_ranks": 5, "pes_per_sector": 3, "outer_threads": 2}
KNOBS = {name: [value] for name, value in CONFIG.items()}


def with_lines(*lines):
    return CONF.replace("\n/\n", "\n" + "\n".join(lines) + "\n/\n")


def staged(folder, config=CONFIG, workload=(), is_trial=True):
    """As f90nml reads it, which shares no code with the rewriting."""
    rules = rules_of(campaign_for("rmt", folder, workload, knobs={name: [config[name]] for name in config}))
    return dict(f90nml.reads(rules.program(config, is_trial=is_trial).texts["input.conf"])["inputdata"])


def test_production_changes_only_the_parallel_keys_and_a_trial_keeps_the_time_step(tmp_path):
    folder = rmt_folder(tmp_path)
    production = dict(f90nml.reads(CONF)["inputdata"]) | {
        "no_of_pes_to_use_inner": 5,
        "no_of_pes_to_use_outer": 6,
        "number_of_pes_per_sector": 3,
        "no_of_omp_threads_outer": 2,
    }
    assert staged(folder, is_trial=False) == production
    short = {"final_t": 2.0, "steps_per_run_approx": 200, "checkpts_per_run": 1, "timings_desired": True}
    assert staged(folder) == production | short
    assert staged(folder, workload={"options": {"trial_steps": 10**6}})["final_t"] == 50


def test_the_key_for_pes_follows_the_file_or_the_option_and_is_not_added_for_one(tmp_path):
    folder = rmt_folder(tmp_path)
    assert not any("per_sector" in key for key in staged(folder, {"inner_ranks": 2}))
    assert staged(folder, workload={"options": {"pes_per_sector_key": "PEs"}})["pes"] == 3
    (folder / "input.conf").write_text(with_lines("No_Of_PEs_Per_Sector = 2"))
    conf = staged(folder)
    assert (conf["no_of_pes_per_sector"], conf["no_of_pes_to_use_outer"]) == (3, 3)
    assert "number_of_pes_per_sector" not in conf


def test_any_key_of_the_file_can_be_a_knob_and_its_value_stays_a_value(tmp_path):
    folder = rmt_folder(tmp_path, with_lines("use_mpi_collective = F", "disk_path = '/home/me/run/'"))
    conf = staged(folder, {"use_mpi_collective": True, "version_root": "a' deltar = 9 /"})
    assert conf["use_mpi_collective"] is True and conf["version_root"] == "a' deltar = 9 /"
    assert (conf["deltar"], conf["disk_path"], conf["no_of_pes_to_use_inner"]) == (0.08, "./", 1)


def test_a_rank_count_that_would_change_the_grid_is_infeasible(tmp_path):
    rules = rules_of(campaign_for("rmt", rmt_folder(tmp_path), knobs={"ranks": [3, 4]}))
    assert rules.refusal({"ranks": 3}) is None
    assert "changes the physical grid" in rules.refusal({"ranks": 4}).reason


def test_the_file_implies_the_regions_the_baseline_the_length_and_a_space_of_whole_nodes(tmp_path):
    conf = CONF.replace("inner = 1 ", "inner = 100 ").replace("use_outer = 2", "use_outer = 32")
    folder = rmt_folder(tmp_path, conf.replace("threads_outer = 1", "threads_outer = 4"))
    keys = campaign_for("rmt", folder, machine={"cores_per_node": 16, "max_nodes": 64})
    spec, workload = implied_by(keys), rules_of(keys).workload
    assert spec.baseline == {"inner_ranks": 100, "pes_per_sector": 1, "outer_threads": 4}
    assert spec.production.steps == 5000
    assert workload.regions() == Regions(blocks=100, sectors=32)
    counts = workload.default_knobs()["inner_ranks"].values
    assert (counts[0], counts[-1]) == (16, 208) and [count for count in counts if count % 16] == [100]
    assert implied_by(keys | {"machine": {"cores_per_node": 16, "max_nodes": 10}}).baseline is None
    own = implied_by(keys | {"baseline": {"inner_ranks": 16}, "production": {"steps": 7}})
    assert (own.baseline, own.production.steps) == ({"inner_ranks": 16}, 7)


def test_the_campaign_is_told_when_the_file_s_own_layout_cannot_be_the_baseline(tmp_path):
    keys = campaign_for("rmt", rmt_folder(tmp_path, CONF.replace("inner = 1 ", "inner = 40 ")))
    assert "your own layout (inner_ranks=40 " in notes_of(keys)
    assert "your own layout" not in notes_of(keys | {"machine": {"cores_per_node": 64}})


def test_only_atomic_data_is_linked_and_only_inputs_count_as_a_change(tmp_path):
    folder = rmt_folder(tmp_path)
    for name in ("d00001", "Splinedata", "EField.inp", "EField.case", "hstat.case", "slurm-1.out"):
        (folder / name).write_text(name)
    with (folder / "unknown.bin").open("wb") as large:
        large.truncate(20 << 20)
    keys = campaign_for("rmt", folder, knobs=KNOBS)
    rules = rules_of(keys)
    program, first = rules.program(CONFIG), rules.workload.fingerprint()
    assert (set(program.links), set(program.copies)) == ({"H", "d00001", "Splinedata"}, {"EField.inp"})
    assert "unknown.bin is too large" in rules.notes[0]
    for name in ("slurm-2.out", "campaign.yaml", "pop_all.case"):
        (folder / name).write_text("new")
    assert rules_of(keys).workload.fingerprint() == first
    (folder / "input.conf").write_text(CONF.replace("0.08", "0.09"))
    assert rules_of(keys).workload.fingerprint() != first


RETYPINGS = {
    "a title": lambda text: "Neon's run, 3/4 & more\n\n" + text,
    "a shell's comments": lambda text: text.replace("= 5000", "= 5000  # it's 1/2 = enough"),
    "capitals": lambda text: text.replace("no_of", "NO_OF").replace("InputData", "INPUTDATA"),
    "tabs and empty lines": lambda text: text.replace("= 5", "=\t5").replace("\n", "  \n\n\t"),
    "commas": lambda text: text.replace("0\n", "0,\n"),
    "a value on the next line": lambda text: text.replace("= 5000", "=\n5000"),
    "an old ending": lambda text: text.replace("\n/\n", "\n&END\n"),
    "a slash on the last key's line": lambda text: text.replace(".\n/\n", "./\n"),
    "old keys parked below the end": lambda text: text + "final_t = 9\nNeon's notes: x = 1/2\n",
    "curly quotes": lambda text: text.replace("'N", "‘N").replace("1'", "1’"),
    "an equal repeat": lambda text: text.replace("deltar", "final_t = 5.0D1\ndeltar"),
}


def test_the_file_gives_the_same_trial_however_it_was_saved(tmp_path):
    folder = rmt_folder(tmp_path)
    clean = staged(folder)
    files = {name: save(CONF) for name, save in SAVINGS.items()}
    files |= {name: retype(CONF).encode() for name, retype in RETYPINGS.items()}
    for name, data in files.items():
        (folder / "input.conf").write_bytes(data)
        assert staged(folder) == clean, name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 50.0", "= 50,5", r"conf:9: final_t: .*decimal point"),
        ("0.08d0", "0,08", r"conf:7: deltar: .*decimal point"),
        ("= 50.0", "= 100/2", r"conf:9: '/' ends &InputData"),
        ("deltar", "disk_path = ./\ndeltar", r"conf:7: '/' ends &InputData"),
        ("= 50.0", "=", r"conf:9: final_t: needs one value"),
        ("= 50.0", "= soon", r"conf:9: final_t: must be a number"),
        ("= 5000", "= 999999999*1", r"conf:10: .*needs one value"),
        ("= 5000", "= 5 000", r"conf:10: .*needs one value"),
        ("= 5000", "= '5000'", r"conf:10: .*no quotes"),
        ("= 5000", "= 5.000", r"conf:10: .*whole number"),
        ("use_outer", "use_outr", r"conf:3: .*did you mean 'no_of_pes_to_use_outer'"),
        ("no_of_pes_to_use_outer = 2", "", r"has no no_of_pes_to_use_outer"),
        ("deltar", "final_t = 9\ndeltar", r"conf:10: final_t: .*on line 7"),
        ("deltar", "no_of_pes_per_sector = 3\ndeltar", r"conf:3: .*not a multiple"),
        ("final_t = 1'", "", r"conf:8: a quote is never closed"),
        ("\n/\n", "\n", r"conf:1: &InputData is never closed"),
        ("&InputData", "&Other", r"no line that starts with &InputData"),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        rules_of(campaign_for("rmt", rmt_folder(tmp_path, CONF.replace(old, new))))


@pytest.mark.parametrize(
    ("workload", "knobs", "message"),
    [
        ({"code": "rtm"}, {}, "has no adapter"),
        ({"executable": "no-such-rmt"}, {}, "nor on PATH"),
        ({"options": {"trial_step": 5}}, {}, "did you mean 'trial_steps'"),
        ({"options": {"trial_steps": 0}}, {}, "from 1 up"),
        ({"regions": {"blocks": 9, "sectors": 3}}, {}, "must be 2"),
        ({"links": "néon run/state"}, {}, "a link would change yours"),
        ({}, {"sectors": [2, 4]}, "would change the calculation"),
        ({}, {"deltar": [0.1]}, "would change the calculation"),
        ({}, {"no_of_pes_to_use_inner": [1]}, "use the knob inner_ranks"),
        ({}, {"iner_ranks": [1]}, "did you mean 'inner_ranks'"),
    ],
)
def test_a_fault_in_the_campaign_is_refused(tmp_path, monkeypatch, workload, knobs, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        rules_of(campaign_for("rmt", rmt_folder(tmp_path), workload, knobs=knobs))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"a=,;/!'\"\n (1).-*&e", "a = ", ".t.", "1d5"]), max_size=12))
def test_any_namelist_is_refused_or_rewritten_to_read_back(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "fuzzed.conf"
    path.write_text("&InputData a = " + "".join(pieces) + "\n/\n")
    try:
        conf = InputConf(path)
        conf.value("a")
    except InputError:
        return
    path.write_text(conf.rewritten({"a": 7, "b": "it's"}))
    assert (InputConf(path).value("a"), InputConf(path).value("b")) == (7, "it's")


@pytest.fixture
def reader(tmp_path):
    return rules_of(campaign_for("rmt", rmt_folder(tmp_path))).workload.reader(tmp_path)


def test_timing_files_are_read_as_they_grow_whatever_their_header(tmp_path, reader):
    reader.poll()
    outer = tmp_path / "timing_outer0.77"
    outer.write_text("# step iteration eshare\n 1 2 3\n 1 9.0D-01 0.0\n 2 2.0D-01 1.0d-1\n 3 2.0D")
    reader.poll()
    assert list(reader.steps) == pytest.approx([0.9, 0.3])
    with outer.open("a") as file:
        file.write("-01 0.1\n 4 ******* 0.1\n 5 NaN 0.1\n")
    (tmp_path / "timing_inner.77").write_text("0.9 7.0 0.0\n" + "0.4 7.0 0.0\n" * 2)
    reader.poll(final=True)
    timing = reader.timing(elapsed=10)
    assert timing.seconds == pytest.approx(0.4)
    assert timing.regions == {"inner": {"busy": 0.4, "idle": 0}, "outer": {"busy": 0.2, "idle": 0.1}}


def test_timing_files_need_no_suffix(tmp_path, reader):
    for name in ("timing_inner", "timing_outer0"):
        (tmp_path / name).write_text("0.25 0.5\n" * 4)
    reader.poll(final=True)
    assert reader.timing(elapsed=10).seconds == 0.75


def test_without_timing_files_a_step_is_its_share_of_the_wall_time(tmp_path, reader):
    (tmp_path / "stdout.txt").write_text(" number_to_divide_by set to: 4\n finished\n")
    reader.poll(final=True)
    assert reader.timing(elapsed=50).seconds == 50 / 200


@pytest.mark.parametrize("words", ["STOP 1", "Error opening H", "number_to_divide_by set to: 9"])
def test_a_run_that_gives_up_with_status_0_has_no_time(tmp_path, reader, words):
    (tmp_path / "stdout.txt").write_text(f"starting\n {words}\n")
    reader.poll(final=True)
    timing = reader.timing(elapsed=1)
    assert timing.seconds is None and words in timing.problem
