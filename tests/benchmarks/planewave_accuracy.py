"""The plane-wave solver's distance from ABINIT's stored answers.

python -m tests.benchmarks.planewave_accuracy
"""

from tests.benchmarks.planewave_abinit import REFERENCE
from tests.solvers.planewave.support import CASES, converge, errors, start


def main():
    print("| Case | Atoms | Functional | Cycles | Energy (Ha/atom) | Force (Ha/bohr) |")
    print("|---|--:|---|--:|--:|--:|")
    for path in sorted(REFERENCE.glob("*.cell")) + sorted(CASES.glob("*.cell")):
        loop = converge(start(path))
        system, (energy, force) = loop.problem.system, errors(loop, path)
        print(
            f"| `{path.stem}` | {len(system.cell.atoms)} | {system.parameters.functional} | "
            f"{len(loop.cycles)} | {energy:.0e} | {force:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
