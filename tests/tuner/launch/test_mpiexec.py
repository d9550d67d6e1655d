"""The flags for Hydra and Open MPI, on machines larger than this one and in other people's jobs."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import BIN, ROOT, require_package
from tuner.launch.launchers import Mpich, OpenMpi
from tuner.machine.model import Machine
from tuner.machine.topology import local_cores
from tuner.space.layout import lay_out
from tuner.workload.program import Program

HYDRA = Mpich(str(BIN / "mpiexec"))
CLUSTER = Machine(
    scheduler="slurm", mode="batch", cores_per_node=8, threads_per_core=2, numa_regions=4, max_nodes=4
)
HOST = Machine(cores_per_node=2)
CONFINED = """
import os, subprocess
from tuner.launch.launchers import OpenMpi
from tuner.machine.load import local_machine
from tuner.space.layout import lay_out
from tuner.workload.program import Program
machine, program = local_machine(), Program(argv=["grep", "Cpus_allowed_list", "/proc/self/status"])
launch = OpenMpi("mpiexec.openmpi", 4).launch(program, lay_out({"ranks": 1}, machine), machine)
subprocess.run(launch.argv, env=launch.environment(os.environ), check=True)
"""


def launch(launcher, machine, *argv, **config):
    return launcher.launch(Program(argv=list(argv or ["true"])), lay_out(config, machine), machine)


def output(launch, **variables):
    env = launch.environment(os.environ) | variables
    # Input stays open: Hydra can die of SIGPIPE while it passes on its end to ranks that have already exited.
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "w"):
        return subprocess.check_output(launch.argv, env=env, stdin=stdin, text=True)


@pytest.mark.parametrize(("threads", "cores"), [(1, [[0], [2]]), (3, [[0, 1, 2], [3, 4, 5]])])
def test_hydra_deals_ranks_round_only_if_they_fit_a_numa_region(threads, cores):
    printed = output(
        launch(HYDRA, CLUSTER, ranks=2, threads=threads, distribution="cyclic"),
        HWLOC_SYNTHETIC="package:2 numa:2 core:2 pu:2",
        HYDRA_TOPO_DEBUG="1",
    )
    masks = [mask[::2] for _, mask in sorted(re.findall(r"process (\d) binding: ([01]+)", printed))]
    assert [[core for core, bit in enumerate(mask) if bit == "1"] for mask in masks] == cores


@pytest.mark.parametrize(
    ("version", "config", "flags"),
    [
        (4, {"distribution": "cyclic"}, "--map-by numa:PE=1 --bind-to core"),
        (5, {"distribution": "cyclic"}, "--rank-by span --map-by numa:PE=1 --bind-to core"),
        (5, {"distribution": "cyclic", "threads": 3}, "--map-by slot:PE=3 --bind-to core"),
    ],
)
def test_open_mpi_deals_ranks_round_only_if_they_fit_a_numa_region(version, config, flags):
    argv = launch(OpenMpi("mpiexec", version), CLUSTER, ranks=2, **config).argv
    assert " ".join(argv) == f"mpiexec {flags} -n 2 true"


def test_open_mpi_4_is_told_for_each_region_what_to_send_to_other_nodes():
    machine = CLUSTER.model_copy(update={"env": {"FAST": "1"}})
    argv = launch(OpenMpi("mpiexec", 4), machine, inner_ranks=2, inner_threads=4, sectors=8).argv
    assert ["-x FAST" in group for group in " ".join(argv).split(" : ")] == [True, True]


@pytest.mark.parametrize("name", ["PBS_NODEFILE", "COBALT_NODEFILE", "HYDRA_HOST_FILE"])
def test_a_run_on_this_host_ignores_the_host_list_of_any_scheduler(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, str(tmp_path / "absent"))  # Hydra fails if it looks
    assert output(launch(HYDRA, HOST, "echo", "here", ranks=2, bind="none")).split() == ["here"] * 2


@pytest.mark.skipif(len(local_cores()) < 2, reason="needs two cores")
def test_open_mpi_keeps_to_the_cpus_that_the_tuner_was_given():
    require_package("openmpi-bin", program="mpiexec.openmpi")
    cpu = str(local_cores()[-1][0])
    command = ["taskset", "-c", cpu, sys.executable, "-c", CONFINED]
    assert subprocess.check_output(command, cwd=ROOT, text=True).split()[-1] == cpu
