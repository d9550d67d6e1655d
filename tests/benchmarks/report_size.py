"""How long `tune report` takes over 10,000 runs, from the start of the command to its end."""

import random
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support import BIN
from tests.tuner.report.made import made, run

RUNS, REPEATS = 10_000, 3


def many_runs(count, configurations):
    """Eight knobs; each run has twenty steps, regions and a note. A tenth fail and a fifth are stopped."""
    draw = random.Random(0)

    def config():
        sizes = {"nodes": 2 ** draw.randrange(8), "threads": 2 ** draw.randrange(5)}
        return (
            sizes | {"copy": draw.choice("abcd")} | {f"x{number}": draw.randrange(20) for number in range(5)}
        )

    configs = [config() for _ in range(configurations)]
    for number in range(count):
        knobs = configs[number % configurations]
        seconds = (1 + 100 / knobs["nodes"]) * (1 + knobs["x0"] / 20) * draw.lognormvariate(0, 0.05)
        if knobs["x1"] < 2:
            yield run(knobs, None, status="failed", reason=f"exit status {knobs['x2']}")
            continue
        yield run(
            knobs,
            seconds,
            status="stopped" if knobs["x1"] < 6 else "ok",
            steps=[seconds] * 20,
            regions={name: {"busy": 0.7 * seconds, "idle": 0.3 * seconds} for name in ("inner", "outer")},
            answer={"energy": -1.0},
            peak_memory_mb=1000 + knobs["x3"],
            note="the model expects it to be cheap",
        )


def main():
    print("| Runs | Configurations | Seconds, the slowest of three | report.html |\n|---:|---:|---:|---:|")
    for configurations in (100, RUNS):
        with tempfile.TemporaryDirectory() as folder:
            made(Path(folder), list(many_runs(RUNS, configurations)), production_steps=1000)
            times = []
            for _ in range(REPEATS):
                started = time.perf_counter()
                subprocess.run([BIN / "tune", "report", folder], check=True, stdout=subprocess.DEVNULL)
                times.append(time.perf_counter() - started)
            size = Path(folder, "report.html").stat().st_size
            print(f"| {RUNS:,} | {configurations:,} | {max(times):.1f} | {size / 1e6:.1f} MB |")


if __name__ == "__main__":
    main()
