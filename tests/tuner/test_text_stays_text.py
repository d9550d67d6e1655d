"""One campaign full of awkward names, values and output, followed into everything that is written."""

import csv
import json
import subprocess
from html.parser import HTMLParser

import pytest

from tests.support.campaigns import script, tune, write_campaign

NAME = "=né $(touch oops) `touch oops` <blink>'\"; touch oops #"
WINNER = "'\"; touch oops\n$(touch oops) `touch oops` \\\nEOF\n<blink> [red]* {ranks} ${HOME}"
VALUES = [WINNER, "=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "</script><blink>", "[/bold]"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("text") / "mes données; $(touch oops) 'x'"
    home.mkdir()
    (home / "deck `touch oops`").write_text("{x}")
    command = script(
        home,
        """
        if args[0].startswith("</"):
            sys.exit("=HYPERLINK(1) error <blink onload=alert(1)>")
        seen = [args[0], os.environ["MINE"], open("deck `touch oops`").read()]
        if os.environ["PMI_RANK"] == "0":
            print(json.dumps(seen))
            print("took", 1 if "EOF" in args[0] else 2)
        """,
    )
    workload = {
        "command": command + " {x}",
        "templates": "deck `touch oops`",
        "env": {"MINE": "{x}"},
        "time": r"^took (\S+)",
    }
    keys = {"knobs": {"ranks": 2, "x": VALUES}, "search": {"strategy": "grid", "repeats": 0}}
    path = write_campaign(home, workload=workload, **keys)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"name": NAME}, ensure_ascii=False))
    tune(path.name, cwd=home, env={"PYTHONIOENCODING": "ascii", "DEPLOY_TOKEN": "hunter2"})
    return home


@pytest.mark.parametrize("name", ["job.sh", "runs/0001/command.sh"])
def test_the_scripts_hand_the_program_its_value_unchanged(home, name):
    folder = home / "results" / NAME
    printed = subprocess.check_output(["bash", folder / name], cwd=home, text=True)
    assert json.loads(printed.splitlines()[0]) == [WINNER] * 3
    assert not list(home.parent.rglob("oops"))


def test_no_cell_is_a_formula(home):
    tables = list((home / "results" / NAME).glob("*.csv"))
    assert len(tables) >= 2
    for table in tables:
        with table.open(encoding="utf-8-sig", newline="") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert any("SUM(A1)" in cell for cell in cells)
        assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == []


def test_the_report_shows_markup_as_text(home):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed((home / "results" / NAME / "report.html").read_text(encoding="utf-8"))
    assert "blink" not in tags
    assert "<blink onload=alert(1)>" in "".join(texts)


def test_the_environment_stays_out_of_the_results(home):
    files = [path for path in (home / "results").rglob("*") if path.is_file()]
    assert len(files) > 20
    assert [path for path in files if b"hunter2" in path.read_bytes()] == []
