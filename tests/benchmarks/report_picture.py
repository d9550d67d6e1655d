"""Makes docs/report.png: the top of the report on a replay of CASTEP's DNA benchmark."""

import tempfile
from pathlib import Path

from selenium.webdriver.common.by import By

import tuner
from tests.support import ROOT, shared
from tests.tuner.report.browser import chromium, open_page, set_width

WIDTH, MARGIN = 1040, 12


def castep_dna_campaign():
    return {
        "name": "castep-dna",
        "machine": "archer2",
        "workload": {"replay": str(shared("spaces/castep_dna_archer2.csv"))},
        "baseline": {"transport": "OFI", "nodes": 32, "ranks": 4096, "threads": 1},
        "production": {"steps": 500, "max_walltime": "48h"},
    }


def main():
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        tuner.run(castep_dna_campaign(), folder)
        browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        set_width(browser, WIDTH)
        open_page(browser, Path(folder, "report.html"))
        box = browser.find_element(By.ID, "front").rect
        set_width(browser, WIDTH, height=round(box["y"] + box["height"]) + MARGIN)
        browser.save_screenshot(ROOT / "docs/report.png")


if __name__ == "__main__":
    main()
