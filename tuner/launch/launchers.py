"""Each launcher's flags. Binding and thread counts are always stated: defaults distort timings."""

import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from tuner.launch.binding import cpus_by_rank, is_confined, is_dealt_round, is_oversubscribed
from tuner.machine.model import Machine
from tuner.space.layout import Layout
from tuner.workload.placeholders import fill
from tuner.workload.program import Program

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_RANK_VARIABLES = (
    "PMIX_RANK",
    "PMI_RANK",
    "OMPI_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "SLURM_PROCID",
)
_ANY_RANK = "".join(f"${{{name}:-" for name in _RANK_VARIABLES) + "0" + "}" * len(_RANK_VARIABLES)
# By these an mpiexec knows that it is in a batch job, and would spread its ranks over that job's nodes.
_SIGNS_OF_A_JOB = (
    *("SLURM_JOB_ID", "SLURM_JOBID", "SLURM_NODELIST", "SLURM_JOB_NODELIST", "SLURM_STEP_ID"),
    *("PBS_NODEFILE", "PBS_ENVIRONMENT", "LSB_MCPU_HOSTS", "LSB_JOBID", "PE_HOSTFILE"),
    *("LOADL_HOSTFILE", "COBALT_NODEFILE", "HYDRA_HOST_FILE"),
)


@dataclass(frozen=True)
class Launch:
    argv: list[str]
    env: Mapping[str, str]  # only what differs from the tuner's own environment
    unset: tuple[str, ...] = ()
    prelude: tuple[str, ...] = ()  # shell lines that must run first

    def environment(self, inherited: Mapping[str, str]) -> dict[str, str]:
        return {name: value for name, value in {**inherited, **self.env}.items() if name not in self.unset}


class Launcher(Protocol):
    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch: ...


def thread_env(threads: int, program: Program, machine: Machine) -> dict[str, str]:
    """The counts that neither the machine nor the workload sets itself."""
    return {name: str(threads) for name in THREAD_VARIABLES if name not in {**machine.env, **program.env}}


def base_env(program: Program, layout: Layout, machine: Machine) -> dict[str, str]:
    env = {**thread_env(layout.threads, program, machine), **machine.run_env}
    if layout.bind != "core" and layout.has_rank_count:
        env["OMP_PROC_BIND"] = "false"  # or ranks that share CPUs all pin their threads to the first of them
    return {**env, **program.env}


def colon_groups(
    program: Program, layout: Layout, machine: Machine, prefixes: Sequence[list[str]] = ([], [])
) -> list[str]:
    """`-n 4 prog`, or `-n 1 env ... prog : -n 3 env ... prog`: Open MPI 5's -x would leak across groups."""
    if layout.is_uniform:
        return ["-n", str(layout.ranks), *prefixes[0], *program.argv]
    words = []
    for group, prefix in zip(layout.groups, prefixes, strict=True):
        counts = [f"{name}={value}" for name, value in thread_env(group.threads, program, machine).items()]
        words += [":", "-n", str(group.ranks), *prefix, "env", *counts, *program.argv]
    return words[1:]


def threads_by_rank(
    program: Program, layout: Layout, machine: Machine, rank: str = _ANY_RANK, first: str = ""
) -> list[str]:
    """The program behind a shell that sets each region's thread count, for a launcher without groups.

    `first` holds commands to run before the program, with the count in $n.
    """
    inner, outer = layout.groups
    counts = "".join(f"{name}=$n " for name in thread_env(0, program, machine))
    choice = f'if [ "{rank}" -lt {inner.ranks} ]; then n={inner.threads}; else n={outer.threads}; fi'
    return ["sh", "-c", f'{choice}; {first}{counts}exec "$@"', "sh", *program.argv]


def _hidden_allocation(machine: Machine) -> tuple[str, ...]:
    is_one_host = machine.is_local and machine.max_nodes == 1
    return tuple(name for name in _SIGNS_OF_A_JOB if is_one_host and name in os.environ)


def _bindable(layout: Layout, machine: Machine) -> Layout:
    # Unequal ranks are bound by CPU numbers, which are known of this host alone.
    is_elsewhere = layout.nodes > 1 or not machine.is_local
    is_impossible = is_oversubscribed(layout, machine) or (is_elsewhere and not layout.is_uniform)
    return replace(layout, bind="none") if is_impossible else layout


def _taskset(ranks: Sequence[list[int]]) -> list[str]:
    return (
        ["taskset", "-c", ",".join(str(cpu) for cpus in ranks for cpu in cpus)]
        if shutil.which("taskset")
        else []
    )


def _taskset_by_rank(ranks: Sequence[list[int]]) -> list[str]:
    """For Open MPI, whose own binding respects a cgroup but not the affinity that it inherits."""
    lists = " ".join(",".join(map(str, cpus)) for cpus in ranks)
    own = f'$(set -- {lists}; shift "$OMPI_COMM_WORLD_RANK"; echo "$1")'
    return ["sh", "-c", f'exec taskset -c "{own}" "$@"', "sh"] if shutil.which("taskset") else []


@dataclass(frozen=True)
class Direct:
    """For a command with no rank count."""

    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch:
        is_bound = machine.is_local and _bindable(layout, machine).bind == "core"
        prefix = _taskset(cpus_by_rank(layout, machine)) if is_bound else []
        return Launch([*prefix, *program.argv], base_env(program, layout, machine))


@dataclass(frozen=True)
class Mpich:
    """MPICH's Hydra."""

    executable: str

    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch:
        layout = _bindable(layout, machine)
        env, binding = base_env(program, layout, machine), layout.bind
        flags = ["-ppn", str(layout.ranks_per_node)] if layout.nodes > 1 else []
        if binding == "core" and layout.nodes == 1 and machine.is_local:
            binding = "user:" + ",".join("+".join(map(str, cpus)) for cpus in cpus_by_rank(layout, machine))
        elif binding == "core":
            binding = f"{'hwthread' if layout.smt > 1 else 'core'}:{layout.threads}"
            flags += ["-map-by", "numa"] if is_dealt_round(layout, machine) else []
        if is_oversubscribed(layout, machine):
            env["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
        flags += ["-bind-to", binding, *machine.launcher_flags]
        groups = colon_groups(program, layout, machine)
        return Launch([self.executable, *flags, *groups], env, _hidden_allocation(machine))


@dataclass(frozen=True)
class OpenMpi:
    executable: str
    major_version: int

    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch:
        layout = _bindable(layout, machine)
        env, prefixes = base_env(program, layout, machine), self._bindings_by_hand(layout, machine)
        flags = self._placement(replace(layout, bind="none") if prefixes else layout, machine)
        prefixes = prefixes or [[], []]
        if layout.nodes > 1:
            exports = [word for name in env for word in ("-x", name)]  # other nodes get only what is named
            flags += exports
            if self.major_version < 5:  # where it holds for one group
                prefixes[1] = exports
        if is_oversubscribed(layout, machine):
            flags += ["--oversubscribe", "--mca", "mpi_yield_when_idle", "1"]
        if os.geteuid() == 0:
            env |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        groups = colon_groups(program, layout, machine, prefixes)
        argv = [self.executable, *flags, *machine.launcher_flags, *groups]
        return Launch(argv, env, _hidden_allocation(machine))

    def _bindings_by_hand(self, layout: Layout, machine: Machine) -> list[list[str]] | None:
        """Words to put before each group's program, where no mapping would do."""
        if layout.bind != "core" or layout.nodes > 1 or not machine.is_local:
            return None
        cpus, inner = cpus_by_rank(layout, machine), layout.groups[0].ranks
        if not layout.is_uniform:  # one mapping serves all groups
            return [_taskset(cpus[:inner]), _taskset(cpus[inner:])]
        return [_taskset_by_rank(cpus)] if is_confined() else None

    def _placement(self, layout: Layout, machine: Machine) -> list[str]:
        is_new, is_cyclic = self.major_version >= 5, is_dealt_round(layout, machine)
        binding = "package" if layout.bind == "socket" and is_new else layout.bind
        if layout.nodes > 1:
            mapping = f"ppr:{layout.ranks_per_node}:node"
        else:
            mapping = {"core": "numa" if is_cyclic else "slot", "none": "slot"}.get(binding, binding)
        # Version 5 numbers the ranks region by region, wherever it has put them.
        flags = ["--rank-by", "span"] if is_new and is_cyclic and mapping in ("numa", "package") else []
        if binding == "core":
            mapping, binding = f"{mapping}:PE={layout.threads}", "hwthread" if layout.smt > 1 else "core"
        if layout.smt > 1 and is_new:
            # Its first releases mistranslate --use-hwthread-cpus, and the qualifier alone adds no slots.
            mapping += ":HWTCPUS"
            flags += ["--prtemca", "prte_set_default_slots", "hwthreads"]
        elif layout.smt > 1:
            flags += ["--use-hwthread-cpus"]
        return [*flags, "--map-by", mapping, "--bind-to", binding]


@dataclass(frozen=True)
class Template:
    """Any other launcher, as in `aprun -n {ranks} -N {ranks_per_node} -d {threads}`."""

    words: tuple[str, ...]

    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch:
        words = [fill(word, layout.values()) for word in self.words]
        argv = program.argv if layout.is_uniform else threads_by_rank(program, layout, machine)
        return Launch([*words, *machine.launcher_flags, *argv], base_env(program, layout, machine))
