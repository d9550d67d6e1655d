"""Where a machine's energy figures come from."""

import re
from contextlib import suppress

from tuner.execute.meter import find_counters
from tuner.machine.model import Machine
from tuner.machine.slurm import SlurmError, table
from tuner.machine.survey import accounts_for_energy, configuration

_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}


def energy_source(machine: Machine, *, uses_srun: bool) -> str | None:
    """`slurm`, or the kind of counter to look for; None if nothing would measure all of a run's nodes."""
    if machine.energy == "none":
        return None
    if machine.is_local:
        is_measured = machine.max_nodes == 1 and find_counters(machine.sysfs, machine.energy)
        return machine.energy if is_measured else None
    if not machine.owns_nodes(1):  # a shared node's energy is partly other people's
        return None
    if machine.energy == "auto":
        with suppress(SlurmError):
            if accounts_for_energy(configuration()):
                return "slurm"
        return "auto" if uses_srun and find_counters(machine.sysfs, "auto") else None
    # The file's word is taken: a login node need not have the counters that compute nodes do.
    return machine.energy if uses_srun or machine.energy == "slurm" else None


def accounted_joules(job: str, name: str) -> float | None:
    """Of the steps with this name, or else of the job with it: a job's row repeats its steps' figures."""
    fields = "--format=JobID,JobName,ConsumedEnergyRaw"
    try:
        rows = table("sacct", "--noheader", "--parsable2", f"--jobs={job}", fields)
    except SlurmError:
        return None
    named = [row for row in rows if len(row) == 3 and row[1] == name]
    figures = [_joules(row[2]) for row in [row for row in named if "." in row[0]] or named]
    return sum(figures) if figures and all(figures) else None


def _joules(text: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)([KMGTP]?)", text)
    joules = float(found[1]) * _PREFIXES[found[2]] if found else 0.0
    return joules if joules < 2**63 else 0.0  # Slurm's "no value" is nearly 2⁶⁴
