"""Reports of real campaigns, opened in headless Chromium."""

import os

import pytest
from selenium.webdriver.common.by import By

import tuner
from solvers.common.yamlfile import read_yaml
from tests.benchmarks.report_picture import castep_dna_campaign
from tests.support import ROOT
from tests.tuner.codes.folders import campaign_for, rmt_folder
from tests.tuner.report.browser import DESKTOP, PHONE, chromium, open_page, set_width
from tests.tuner.report.made import made, run
from tuner.compare.command import compare
from tuner.report.files import write_reports

ALWAYS = {"decision", "leaders", "search", "configurations", "provenance"}
HOSTILE = '</script><img src="x.png" onerror="document.title=1">{{7*7}}'
COLUMN = """return [...arguments[0].closest('table').tBodies[0].rows]
    .map(row => row.cells[arguments[0].cellIndex].dataset.order ?? null)"""
OUTSIDE = """return [...document.querySelectorAll('svg text, circle, .track, .tiles div')].filter(each => {
    const box = each.getBoundingClientRect();
    return box.width && (box.left < 0 || box.right > document.documentElement.clientWidth);
}).map(each => each.outerHTML)"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def quickstart(folder):
    campaign = read_yaml(ROOT / "campaigns/quickstart.yaml").data
    campaign["workload"]["options"] |= {"grid": 24}  # the same campaign on less work
    tuner.run(campaign | {"machine": {"cores_per_node": 2}, "budget": {"runs": 8}}, folder)
    return {"layout", "speed-up"}


def rmt(folder):
    knobs = {"inner_ranks": [1, 2, 3], "pes_per_sector": [1, 2]}
    keys = campaign_for(
        "rmt", rmt_folder(folder.parent), knobs=knobs, search={"strategy": "rmt", "repeats": 1}
    )
    tuner.run(keys, folder)
    return {"regions"}


def castep_dna(folder):
    tuner.run(castep_dna_campaign(), folder)
    return {"front", "layout", "speed-up", "knobs"}


def check(browser, page):
    """No message in the console, no request, and nothing off the screen at either width."""
    for width in (PHONE, DESKTOP):
        set_width(browser, width)
        assert open_page(browser, page) == ([], [])
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert browser.execute_script(OUTSIDE) == []


@pytest.mark.parametrize("campaign", [quickstart, rmt, castep_dna])
def test_a_report_opens_offline_with_the_decision_and_its_table_sorts(
    browser, campaign, tmp_path, monkeypatch
):
    monkeypatch.setenv("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    expected = campaign(tmp_path / "out")
    check(browser, tmp_path / "out/report.html")
    sections = browser.find_elements(By.TAG_NAME, "section")
    assert sections[0].text.startswith("Run this")
    assert {section.get_attribute("id") for section in sections} >= ALWAYS | expected

    heads = browser.find_elements(By.CSS_SELECTOR, "#configurations th")
    head = next(each for each in heads if each.text.startswith("time a"))
    before = browser.execute_script(COLUMN, head)
    times, gaps = sorted(filter(None, before), key=float), [None] * before.count(None)
    assert len(set(times)) > 1
    head.click()
    assert browser.execute_script(COLUMN, head) == times + gaps
    head.click()
    assert browser.execute_script(COLUMN, head) == times[::-1] + gaps


def test_names_values_and_output_stay_text(browser, tmp_path):
    regions = {HOSTILE: {"busy": 1.0, "idle": 1.0}}
    runs = [
        run({"nodes": n, "flag": f"{HOSTILE}{n}"}, 9 / n, note=HOSTILE, regions=regions) for n in range(1, 6)
    ]
    runs.append(run({"nodes": 9, "flag": "x" * 300}, None, status="failed", reason=HOSTILE))
    results = made(tmp_path, runs, name=HOSTILE, caveats=[HOSTILE], provenance={HOSTILE: HOSTILE})
    os.makedirs(tmp_path / "runs/0006")
    (tmp_path / "runs/0006/stderr.txt").write_bytes(b"\xff\x1b[31m</pre>" + HOSTILE.encode())
    write_reports(results)
    check(browser, tmp_path / "report.html")
    assert browser.title == f"{HOSTILE} · pretune"
    assert not browser.find_elements(By.TAG_NAME, "img")
    assert len(browser.find_elements(By.TAG_NAME, "script")) == 1
    browser.find_element(By.CSS_SELECTOR, "#failures summary").click()
    assert browser.find_element(By.CSS_SELECTOR, "#failures pre").text.endswith(f"</pre>{HOSTILE}")


@pytest.mark.parametrize("has_baseline", [False, True], ids=["cascade", "trend"])
def test_the_comparisons_open_offline_with_their_plots(browser, tmp_path, has_baseline):
    table, page = tmp_path / "table.csv", tmp_path / "page.html"
    table.write_text("problem,platform,application,fom\np,A,x,1\np,B,x,8\np,A,y,2\np,B,y,2\n")
    options = {"threshold": "10%", "higher_is_better": False, "csv": None, "html": page, "warn": print}
    assert compare([table], [table] * has_baseline, **options)
    check(browser, page)
    assert len(browser.find_elements(By.TAG_NAME, "circle")) == (8 if has_baseline else 4)
