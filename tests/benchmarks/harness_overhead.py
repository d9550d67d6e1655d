"""What the harness adds to a run, and how long `tune --help` takes."""

import subprocess
import tempfile
import time
from statistics import median

from tests.support import BIN
from tuner import run

RUNS = 100


def seconds_of(function, *arguments, **keys):
    start = time.perf_counter()
    function(*arguments, **keys)
    return time.perf_counter() - start


def campaign_seconds(strategy, runs):
    campaign = {
        "workload": {"command": "echo took {x} {y}", "time": r"took (\S+)"},
        "knobs": {"x": {"min": 1, "max": 40}, "y": {"min": 1, "max": 25}},
        "budget": {"runs": runs},
        "search": {"strategy": strategy},
    }
    with tempfile.TemporaryDirectory(dir=".") as folder:
        start = time.perf_counter()
        made = len(run(campaign, out=folder).runs)
        return time.perf_counter() - start, made


def main():
    bare = median(seconds_of(subprocess.run, ["echo"], capture_output=True) for _ in range(RUNS))
    campaign_seconds("tpe", 10)  # imports
    print("| Measure | Milliseconds |\n|---|---|")
    for strategy in ("grid", "random", "tpe", "auto"):
        added = median(
            seconds / made - bare for seconds, made in (campaign_seconds(strategy, RUNS) for _ in range(3))
        )
        print(f"| Added to a run, `{strategy}` | {1000 * added:.0f} |")
    helps = [seconds_of(subprocess.run, [BIN / "tune", "--help"], capture_output=True) for _ in range(15)]
    print(f"| `tune --help` | {1000 * median(helps):.0f} |")


if __name__ == "__main__":
    main()
