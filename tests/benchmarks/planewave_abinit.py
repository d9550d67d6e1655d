"""The plane-wave solver beside ABINIT: time to convergence and peak memory, on one core and on two ranks.

python -m tests.benchmarks.planewave_abinit [--repeats N] [--abinit VARIABLES] [CASE.cell ...]

Both get the same grid, k-points, bands, pseudopotentials and tolerance, and compute forces. Times are those
of whole processes, start-up included. Needs two idle cores.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from solvers.planewave.inputs.system import read_system
from tests.benchmarks import abinit

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT.parent / "shared/reference/dft"
MPIEXEC = Path(sys.executable).with_name("mpiexec")
TARGETS = ("at least 1.5×", "at most 1.5×", "at least 1.6×")  # for si64


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float  # of the largest process
    cycles: int
    energy: float


def timed(command, folder):
    environment = abinit.environment() | {"PYTHONPATH": str(ROOT)}
    with (folder / "log").open("w") as log:
        started = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{command} failed:\n{(folder / 'log').read_text()[-2000:]}")
    return seconds, usage.ru_maxrss / 1024


def run_ours(path, ranks, *flags):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        launcher = [MPIEXEC, "-bind-to", "core", "-n", ranks, sys.executable]
        cost = timed([*launcher, "-m", "solvers.planewave", path, "--json", "out.json", *flags], folder)
        result = json.loads((folder / "out.json").read_text())
    return Run(*cost, result["cycles"], result["energy_ha"])


def run_abinit(system, settings):
    # ABINIT's default model of the dielectric function is a metal's.
    insulator = "diemac 12" if system.parameters.smearing is None else ""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        abinit.write_input(system, folder, f"{insulator}\n{settings}")
        cost = timed(abinit.COMMAND, folder)
        result = abinit.read_output(folder)
    return Run(*cost, result["cycles"], result["energy_ha"])


def compare(path, repeats, settings):
    """The table's rows, and the three ratios of `TARGETS`."""
    for ranks in (1, 2):
        run_ours(path, ranks, "--cycles", 1)  # fills the cache of compiled code
    theirs = run_abinit(read_system(path), settings)
    tries = [[run_ours(path, ranks) for ranks in (1, 2)] for _ in range(repeats)]
    one, two = (min(runs, key=lambda run: run.seconds) for runs in zip(*tries, strict=True))
    rows = [
        f"| `{path.stem}` | {name} | {run.seconds:.1f} | {run.megabytes:.0f} | "
        f"{run.cycles} | {run.energy:.8f} |"
        for name, run in (("ABINIT", theirs), ("pretune, 1 rank", one), ("pretune, 2 ranks", two))
    ]
    # ABINIT has one try, so against it the solver gains nothing from having more.
    slowest = max(alone.seconds for alone, _ in tries)
    return rows, (theirs.seconds / slowest, one.megabytes / theirs.megabytes, one.seconds / two.seconds)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", type=Path, help="default: the reference si64, al4 and tin2")
    parser.add_argument("--repeats", type=int, default=2, help="of the solver's runs")
    parser.add_argument("--abinit", default="", help="more of ABINIT's input, such as 'wfoptalg 114'")
    arguments = parser.parse_args()
    if not shutil.which(abinit.COMMAND[0]):
        parser.error("cannot find abinit; install the system package")
    paths = arguments.cases or [REFERENCE / f"{name}.cell" for name in ("si64", "al4", "tin2")]
    if missing := [str(path) for path in paths if not path.exists()]:
        parser.error(f"cannot find {', '.join(missing)}; name the .cell files to compare")
    print("| Case | Program | Seconds | Peak MiB a rank | Cycles | Energy (Ha) |\n|---|---|--:|--:|--:|--:|")
    ratios = {}
    for path in paths:
        rows, ratios[path.stem] = compare(path.resolve(), arguments.repeats, arguments.abinit)
        print("\n".join(rows), flush=True)
    print("\n| Case | Speed over ABINIT's | Memory over ABINIT's | Two ranks over one |\n|---|--:|--:|--:|")
    for name, values in ratios.items():
        print(f"| `{name}` | " + " | ".join(f"{value:.2f}×" for value in values) + " |")
    print("| Target for `si64` | " + " | ".join(TARGETS) + " |")


if __name__ == "__main__":
    main()
