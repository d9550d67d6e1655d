"""Runs inside the qemu guest: the real solver under each `memory` mode.

Run on the host with --rehearse, it fills the code cache and lists the files that the guest will need.
"""

import json
import sys
from pathlib import Path

# The guest's second node has 64 MiB. The bands and their results take 3.5 MiB and 87 MiB.
RUNS = {"main": ("main", 16), "fits": ("hbm", 16), "spills": ("hbm", 400), "staged": ("staged", 400)}


def solve(folder, mode, bands):
    from solvers.fft.__main__ import main

    path = Path(folder, "result.json")
    flags = f"--grid 48 --steps 1 --isa baseline --memory {mode} --bands {bands}"
    sys.argv = ["solvers.fft", *flags.split(), "--json", str(path)]
    main()
    return json.loads(path.read_text())


def rehearse(folder):
    opened = set()
    sys.addaudithook(lambda event, arguments: event == "open" and opened.add(str(arguments[0])))
    solve(folder, "main", 16)
    modules = [vars(module) for module in list(sys.modules.values()) if hasattr(module, "__dict__")]
    sources = {str(module.get(name)) for module in modules for name in ("__file__", "__cached__")}
    mapped = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    paths = [path for path in opened | sources | mapped if not path.startswith(("/proc", "/sys", "/dev"))]
    Path(folder, "files.json").write_text(json.dumps([path for path in paths if path.startswith("/")]))


if __name__ == "__main__":
    if sys.argv[1] == "--rehearse":
        rehearse(sys.argv[2])
    else:
        folder = sys.argv[1]
        print("RESULTS", json.dumps({name: solve(folder, *run) for name, run in RUNS.items()}))
