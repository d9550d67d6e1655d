"""`tune doctor`: what this machine has, and proof that MPI works on it."""

import shutil
import sys
from pathlib import Path

from kernels import isa, memory
from tuner.execute.meter import find_counters
from tuner.launch.library import Library, library_of
from tuner.launch.matching import installed_launchers, launcher_version, matching_launcher
from tuner.launch.srun import Srun, pmi_plugin
from tuner.launch.world import probe_world
from tuner.machine.allocation import current_allocation
from tuner.machine.draft import write_draft
from tuner.machine.load import local_machine
from tuner.machine.model import Machine
from tuner.machine.slurm import step_environment
from tuner.machine.topology import cpu_model
from tuner.report.console import Display
from tuner.report.words import count
from tuner.store.provenance import describe_environment
from tuner.workload.program import Program
from tuner.workload.solver import installed_solvers


def examine(display: Display, draft: Path | None = None) -> bool:
    """False if the built-in solvers could not run on several ranks."""
    if draft:
        write_draft(draft)
    machine, environment = local_machine(), describe_environment()
    smt = f"{machine.threads_per_core} hardware threads a core" if machine.threads_per_core > 1 else "no SMT"
    cores = f"{count(machine.cores_per_node, 'core')}, {smt}, {count(machine.numa_regions, 'NUMA region')}"
    display.rows(
        [
            ("CPU", f"{cpu_model()}: {cores}"),
            ("Vectors", ", ".join(isa.available())),
            *_labelled("Memory", memory.describe() or [f"{machine.memory_per_node_gb} GiB"]),
            ("Python", f"{environment['python']}, {sys.executable}"),
            (
                "Libraries",
                ", ".join(f"{name} {version}" for name, version in environment["libraries"].items()),
            ),
            ("Solvers", ", ".join(sorted(installed_solvers().names))),
            *_labelled(
                "Launchers",
                [f"{each}: {_one_line(launcher_version(each))}" for each in installed_launchers()],
            ),
            ("Energy", _energy(machine)),
            ("Slurm", _slurm(draft)),
        ]
    )
    return _prove_world(machine, display)


def _energy(machine: Machine) -> str:
    kinds = {"cray": "Cray counters", "rapl": "RAPL counters"}
    found = (name for kind, name in kinds.items() if find_counters(machine.sysfs, kind))
    return next(found, "no counters readable on this host")


def _slurm(draft: Path | None) -> str:
    if draft:
        return f"wrote {draft}; check it, then use it with 'machine: {draft}'"
    if allocation := current_allocation():
        return f"inside job {allocation.job}, with {count(allocation.nodes or 1, 'node')}"
    sbatch = shutil.which("sbatch")
    return f"{sbatch}; `tune doctor --draft FILE` writes a machine file" if sbatch else "none found"


def _prove_world(machine: Machine, display: Display) -> bool:
    library = library_of(Program(argv=[sys.executable]), {})
    if library is None:
        display.rows([("MPI", "FAILED: mpi4py loads no MPI library; install mpich, or set MPI4PY_LIBMPI")])
        return False
    display.rows([("MPI", str(library))])
    try:
        size = probe_world(matching_launcher(library), library, machine, {})
    except ValueError as problem:
        display.rows([("World", f"FAILED: {problem}")])
        return False
    verdicts = {
        2: "ok: two ranks form one world",
        1: "FAILED: two ranks form two one-rank worlds; put the library's own mpiexec on PATH",
    }
    display.rows(
        [("World", verdicts.get(size or 0, "FAILED: two ranks did not start; try mpiexec -n 2 hostname"))]
    )
    return size == 2 and (current_allocation() is None or _prove_under_srun(library, machine, display))


def _prove_under_srun(library: Library, machine: Machine, display: Display) -> bool:
    plugin = pmi_plugin(library, machine)
    size = probe_world(Srun(plugin), library, machine, {}, step_environment())
    how = f"--mpi={plugin}" if plugin else "the site's default plugin"
    verdict = f"ok: one world with {how}"
    if size != 2:
        verdict = f"FAILED: no world of two with {how}; hold two CPUs of a node, and see `srun --mpi=list`"
    display.rows([("srun", verdict)])
    return size == 2


def _labelled(label: str, lines: list[str]) -> list[tuple[str, str]]:
    return [("" if index else label, line) for index, line in enumerate(lines or ["none found"])]


def _one_line(text: str) -> str:
    return " ".join(text.split())[:70]
