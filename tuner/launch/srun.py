"""Slurm's launcher. Every count is stated, so that nothing is inherited from the allocation's shape."""

import re
import shlex
from dataclasses import dataclass

from tuner.launch.launchers import Launch, base_env, thread_env, threads_by_rank
from tuner.launch.library import Library
from tuner.machine.model import Machine
from tuner.space.layout import Group, Layout
from tuner.workload.program import Program

HOST_FILE = ".hosts"
_CRAY = re.compile(r"/cray[/-]|/libmpi_cray")
_CPU_BIND = {"core": "threads", "numa": "ldoms", "socket": "sockets", "none": "none"}


def pmi_plugin(library: Library | None, machine: Machine) -> str | None:
    """What `srun --mpi` must be for the ranks to meet; None leaves it to the site."""
    if machine.mpi != "auto":
        return None if machine.mpi == "default" else machine.mpi
    if library is None or _CRAY.search(str(library.path)):
        return None
    return "pmix" if library.family == "openmpi" else "pmi2"


@dataclass(frozen=True)
class Srun:
    plugin: str | None
    hosts: tuple[str, ...] = ()  # empty: the first nodes of the job
    step_name: str | None = None

    def launch(self, program: Program, layout: Layout, machine: Machine) -> Launch:
        env = base_env(program, layout, machine)
        head = ["srun", "--kill-on-bad-exit=1", *([f"--mpi={self.plugin}"] if self.plugin else [])]
        parts = [Group(layout.ranks, layout.threads, layout.nodes)]
        if len(layout.groups) > 1 and layout.nodes > 1:
            parts = list(layout.groups)
        # Colon groups never meet under pmi2.
        if len(parts) > 1 and machine.two_regions == "colon" and self.plugin != "pmi2":
            return Launch([*head, *self._colon_groups(program, layout, machine)], env)
        head += self._common_flags(layout, machine)
        if len(parts) == 1 and layout.is_uniform:
            flags = _shape(parts[0], self.hosts, layout) + _binding(layout, machine)
            if not layout.has_rank_count and layout.bind == "none":
                # It may start threads of its own, and this flag would confine them all to so many CPUs.
                flags.remove(f"--cpus-per-task={layout.threads}")
            return Launch([*head, *flags, *program.argv], env)
        # One step has one --cpus-per-task, so unequal ranks are placed by a list and bind themselves.
        flags = [f"--ntasks={layout.ranks}", "--cpu-bind=none"]
        is_bound = layout.bind == "core" and machine.owns_nodes(layout.nodes)
        argv = program.argv
        if is_bound or not layout.is_uniform:
            argv = threads_by_rank(
                program, layout, machine, "$SLURM_PROCID", _bind(layout) if is_bound else ""
            )
        if layout.nodes == 1:
            flags += ["--nodes=1", *([f"--nodelist={self.hosts[0]}"] if self.hosts else [])]
            return Launch([*head, *flags, *argv], env)
        flags += ["--distribution=arbitrary", f"--nodelist=./{HOST_FILE}"]
        return Launch([*head, *flags, *argv], env, prelude=(self._list_hosts(layout),))

    def _common_flags(self, layout: Layout, machine: Machine) -> list[str]:
        return [
            "--export=ALL",  # a job submitted with --export=NONE would keep thread counts from its ranks
            *([f"--job-name={self.step_name}"] if self.step_name else []),
            *([f"--cpu-freq={layout.cpu_freq}"] if layout.cpu_freq else []),
            *machine.launcher_flags,
        ]

    def _colon_groups(self, program: Program, layout: Layout, machine: Machine) -> list[str]:
        words, hosts = [], self.hosts
        for group in layout.groups:
            counts = [
                f"{name}={value}" for name, value in thread_env(group.threads, program, machine).items()
            ]
            words += [":", *self._common_flags(layout, machine), *_shape(group, hosts[: group.nodes], layout)]
            # Not in --export, where a variable that is already set would win.
            words += [*_binding(layout, machine), "env", *counts, *program.argv]
            hosts = hosts[group.nodes :]
        return words[1:]

    def _list_hosts(self, layout: Layout) -> str:
        """A shell line that writes each rank's host."""
        source = shlex.join(["printf", r"%s\n", *self.hosts]) if self.hosts else "scontrol show hostnames"
        cases, first = [], 0
        for group in layout.groups:
            share, extra = divmod(group.ranks, group.nodes)
            cases.append(f"NR > {first} {{ n = {share} + (NR <= {first + extra}) }}")
            first += group.nodes
        script = " ".join([*cases, f"NR <= {first} {{ while (n--) print }}"])
        return f"{source} | awk {shlex.quote(script)} > {HOST_FILE}"


def _shape(group: Group, hosts: tuple[str, ...], layout: Layout) -> list[str]:
    """srun ignores --ntasks-per-node unless the ranks divide evenly, and may then fill node by node."""
    is_even = group.ranks % group.nodes == 0
    return [
        f"--nodes={group.nodes}",
        f"--ntasks={group.ranks}",
        *([f"--ntasks-per-node={group.ranks_per_node}"] if is_even else []),
        f"--cpus-per-task={group.threads}",
        *([f"--nodelist={','.join(hosts)}"] if hosts else []),
        f"--distribution=block:{layout.distribution}{'' if is_even else ',NoPack'}",
    ]


def _binding(layout: Layout, machine: Machine) -> list[str]:
    """Slurm refuses --hint beside --cpu-bind or --threads-per-core."""
    if layout.bind == "core" and layout.smt in (1, machine.threads_per_core):
        return ["--hint=nomultithread" if layout.smt == 1 else "--hint=multithread"]
    return [f"--threads-per-core={layout.smt}", f"--cpu-bind={_CPU_BIND[layout.bind]}"]


def _bind(layout: Layout) -> str:
    """Shell commands that move a rank of $n threads to the next free cores of its node."""
    inner, outer = layout.groups
    first = "SLURM_LOCALID * n"
    if layout.nodes == 1:
        first += f" + (SLURM_PROCID >= {inner.ranks}) * {inner.ranks * (inner.threads - outer.threads)}"
    return (
        f"first=$(({first})); "
        f'cpus=$(lscpu -p=CORE,CPU | awk -F, "/^[0-9]/ && seen[\\$1]++ < {layout.smt}" | sort -n '
        '| sed -n "$((first + 1)),$((first + n))s/.*,//p" | paste -sd, -); '
        '[ -z "$cpus" ] || taskset -pc "$cpus" $$ > /dev/null 2>&1; '
    )
