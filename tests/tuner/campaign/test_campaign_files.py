import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tuner import InputError
from tuner.campaign.load import load_campaign
from tuner.campaign.units import parse_duration
from tuner.plan import make_plan

CLEAN = """\
# café
machine: {cores_per_node: 4}
workload:
  command: echo {skin}
  check: {pattern: '(\\S+)', rtol: 1e-6}
knobs:
  ranks: [1, 2]
  skin: [0.1, 0.3]
constraints: ['ranks <= 2']
baseline: {ranks: 1, skin: 0.3}
production: {max_walltime: 24:00:00}
"""


def saved(tmp_path, text):
    path = tmp_path / "melt.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("café", "расплав").encode("cp1251"),
        CLEAN.replace("café", "溶融の計算").encode("cp932"),
        f"```yaml\n{CLEAN}```\n".encode(),
        CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0").replace(", ", ",\xa0").encode(),
    ],
    ids=range(12),
)
def test_a_campaign_reads_the_same_however_it_was_saved(tmp_path, data):
    campaign = load_campaign(saved(tmp_path, data))
    assert campaign.spec == load_campaign(saved(tmp_path, CLEAN)).spec
    assert campaign.name == "melt"
    assert campaign.spec.workload.check.rtol == 1e-6
    assert campaign.spec.production.max_walltime == 86400


def test_letters_in_a_value_are_read_rightly_or_refused(tmp_path):
    text = "workload: {command: echo}\nname: "
    assert load_campaign(saved(tmp_path, (text + "été").encode("cp1252"))).name == "été"
    assert load_campaign(saved(tmp_path, (text + "été").encode() + b" # caf\xe9")).name == "été"
    for name, page in (("расплав", "cp1251"), ("熔化", "gbk")):
        with pytest.raises(InputError, match=r"melt.yaml:2: .* save it as UTF-8"):
            load_campaign(saved(tmp_path, (text + name).encode(page)))


def test_yaml_words_stay_words_and_a_lone_value_is_a_list(tmp_path):
    text = "workload: {command: echo, files: a, env: {A: no, B: 3, C: true}}\n"
    text += "knobs: {x: [no, on], y: 4}\nbudget:\n"
    spec = load_campaign(saved(tmp_path, text)).spec
    assert (spec.knobs["x"].values, spec.knobs["y"].values) == (["no", "on"], [4])
    assert spec.workload.files == ["a"]
    assert spec.workload.env == {"A": "no", "B": "3", "C": "true"}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *[(90, 90), ("90s", 90), ("10m", 600), ("1h30m", 5400), ("1.5 hours", 5400), ("500ms", 0.5)],
        *[("24:00:00", 86400), ("10:30", 630), ("1-12:00:00", 129600), ("2-6", 194400), ("1-0:30", 88200)],
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["soon", "10 parsecs", 0, -5, "1e999", True, "1h30"])
def test_what_is_not_a_duration_is_refused(text):
    with pytest.raises(ValueError, match="not a length of time"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("knobs:", "knbos:", 6, "did you mean 'knobs'"),
        ("rtol:", "rtoll:", 5, "did you mean 'rtol'"),
        ("  skin: [0.1, 0.3]", "  ranks: [4]", 8, "already given on line 7"),
        ("  ranks: [1, 2]", "\tranks: [1, 2]", 7, "tab"),
        ("echo {skin}", "echo {skn}", 4, "did you mean {skin}"),
        ("echo {skin}", "echo {depth}", 4, "did you mean {skin}"),
        ("echo {skin}", "echo {skin} -t={thread}", 4, "did you mean {threads}"),
        ("echo {skin}", "no-such-program {skin}", 4, "neither on PATH"),
        ("echo {skin}", "echo {skin} > out", 4, "no shell"),
        ("echo {skin}", "A=1 echo {skin}", 4, "put it under env"),
        ("echo {skin}", "mpiexec -n {ranks} echo {skin}", 4, "leave out mpiexec"),
        ("echo {skin}", "echo {skin} 'a", 4, "close the quote"),
        ("echo {skin}", "echo {skin}\n  solver: fft", 3, "exactly one"),
        ("echo {skin}", "echo {skin}\n  files: [absent]", 5, "does not exist"),
        ("echo {skin}", "echo {skin}\n  files: [.]", 5, "holds the campaign"),
        ("echo {skin}", "echo {skin}\n  launcher: nonesuch", 5, "not on PATH"),
        ("command: echo {skin}", "solver: ftt", 4, "did you mean 'fft'"),
        ("'(\\S+)'", "'(\\S+'", 5, "not a regular expression"),
        ("'(\\S+)'", "'\\S+'", 5, "in brackets"),
        ("'(\\S+)'", '"(\\S+)"', 5, "single quotes"),
        ("[1, 2]", "[1, 2.5]", 7, "whole number"),
        ("[1, 2]", "[]", 7, "no values"),
        ("[1, 2]", "{min: 4, max: 1}", 7, "swap them"),
        ("[1, 2]", "{min: 1, max: 1000000000000}", 7, "above the limit"),
        ("[1, 2]", "{min: 1, mx: 2}", 7, "did you mean 'max'"),
        ("[0.1, 0.3]", "[.nan]", 8, "finite"),
        ("[0.1, 0.3]", "{values: [1], when: skin > 1}", 8, "depends on itself"),
        ("ranks <= 2", "rank <= 2", 9, "did you mean 'ranks'"),
        ("ranks <= 2", "ranks = 2", 9, "compare with =="),
        ("ranks <= 2", "ranks % 2", 9, "not a test"),
        ("ranks <= 2", 'ranks <= "a"', 9, "mixes words and numbers"),
        ("ranks <= 2", "ranks > 2", 6, "breaks the constraint 'ranks > 2'"),
        ("{ranks: 1,", "{ranks: 64,", 10, "more cores than the machine has"),
        ("{ranks: 1,", "{ranks: 3,", 10, "the nearest that can is ranks=1 skin=0.3"),
        ("skin: 0.3}", "skn: 0.3}", 10, "did you mean 'skin'"),
        ("24:00:00", "tomorrow", 11, "not a length of time"),
        ("{cores_per_node: 4}", "{cores_per_nod: 4}", 2, "did you mean 'cores_per_node'"),
        ("{cores_per_node: 4}", "locl", 2, "did you mean 'local'"),
        ("# café", "timeout: 60s", 1, "belongs under workload"),
        ("# café", "budget: 10m", 1, "its keys are runs, time, cost"),
        ("# café", "budget: {cost: 5 CU}", 1, "a number, with no unit and no comma"),
        ("constraints:", "  baseline: {skin: 1}\nconstraints:", 9, "remove its indentation"),
        ("knobs:\n  ranks: [1, 2]\n", "  knobs:\n", 6, "belongs at the top level"),
        ("[1, 2]", "{min:1, max: 2}", 7, "as in 'min: 1'"),
        ("[1, 2]", "{min: one, max: 2}", 7, "knobs.ranks.min: must be a number"),
        ("[1, 2]", "1..2", 7, "write {min: 1, max: 2}"),
        ("[0.1, 0.3]", "0.1, 0.3", 8, "write [0.1, 0.3]"),
        ("[0.1, 0.3]", "[0,1, 0,3]", 8, "'0,1' is two values"),
        ("[0.1, 0.3]", "[500, 1,000]", 8, "'1,000' is two values"),
        ("skin: 0.3}", "skin: 0,3}", 10, "write numbers as 0.5"),
        ("'(\\S+)'", "‘(\\S+)’", 5, "curly quotes"),
        ("'ranks <= 2'", "max(ranks, 1) <= 2", 9, "quote it if it holds a comma"),
        ("'ranks <= 2'", "ranks in [1, 2]", 9, "quote a value that holds a bracket"),
        ("rtol: 1e-6", "file: /tmp/log", 5, "must be in the run's own folder"),
        ("echo {skin}", "echo {skin}\n  files: melt.ymal", 5, "did you mean melt.yaml"),
        ("echo {skin}", "echo {skin}\n  files: a, b", 5, "write [a, b]"),
        ("echo {skin}", "$HOME/a.out {skin}", 4, "is not expanded"),
        ("command: echo {skin}", "solver: castep", 4, "write 'code: castep'"),
        ("command: echo {skin}", "code: fft", 4, "write 'solver: fft'"),
        ("max_walltime: 24:00:00", "options: {n: 9}", 11, "replaces none of workload.options"),
        ("max_walltime: 24:00:00", "options: {skin: 9}", 11, "is a knob"),
        ("# café", "name: ../up", 1, "cannot be a path"),
        ("# café", "objective: speed", 1, "'cost', 'time' or 'energy'"),
    ],
)
def test_a_mistake_gets_its_file_its_line_and_the_fix(tmp_path, old, new, line, words):
    assert old in CLEAN
    with pytest.raises(InputError) as caught:
        make_plan(saved(tmp_path, CLEAN.replace(old, new)))
    assert f"melt.yaml:{line}:" in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: !!python/object/apply:os.getcwd []\n", "unknown key"),
        ("- 1\n", "key: value"),
        ("", "workload: is missing"),
        (b"\x7fELF\x02\x01\x01\0\0\0" * 9, "not a text file"),
    ],
    ids=range(4),
)
def test_a_file_of_another_kind_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load_campaign(saved(tmp_path, text))


SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
SLIPS = [*"[]{}:,'\"#&*!|>-?%@`\t\n 0é", "", "null", "1e999", "<<: ", "-1", "true", "min: ", "{ranks}", "\0"]


@SEEDED
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 8), st.sampled_from(SLIPS)), max_size=3))
def test_any_slip_of_the_keyboard_gives_a_plan_or_a_message_that_names_the_file(tmp_path_factory, slips):
    text = CLEAN
    for position, length, typed in slips:
        text = text[:position] + typed + text[position + length :]
    try:
        assert make_plan(saved(tmp_path_factory.getbasetemp(), text)).backend.space.survey.feasible
    except InputError as error:
        assert "melt.yaml" in str(error)


@SEEDED
@given(st.integers(0, 99), st.integers(0, 23), st.integers(0, 59), st.integers(1, 59))
def test_every_way_of_writing_a_duration_agrees(days, hours, minutes, seconds):
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    spellings = (
        f"{days}-{hours:02}:{minutes:02}:{seconds:02}",
        f"{days * 24 + hours}:{minutes:02}:{seconds:02}",
        f"{total // 60}:{seconds:02}",
        f"{days}d {hours}H {minutes}min{seconds}s",
    )
    assert {parse_duration(spelling) for spelling in spellings} == {total}
