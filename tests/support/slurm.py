"""A real Slurm of four nodes on this one machine, private to the test that starts it.

Its daemons live in namespaces of their own, with no network but loopback, so fixed ports cannot clash and
ending one process ends them all. Each node declares eight CPUs that it does not have: the cluster shows
behaviour, never speed.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

import psutil
import pytest

from tests.support import BIN, ROOT, require_package
from tests.support.campaigns import wait_for

NODES = ("n1", "n2", "n3", "n4")
_PACKAGES = {
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "slurm-client": "sbatch",
    "munge": "munged",
    "iproute2": "ip",
}
_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]


def _configuration(state):
    identity = {
        "ClusterName": "pretune",
        "SlurmctldHost": f"{socket.gethostname().partition('.')[0]}(127.0.0.1)",
        "SlurmUser": "root",
        "AuthInfo": f"socket={state}/munge.socket",
        "MailProg": "/bin/true",
    }
    files = {
        "StateSaveLocation": state / "controller",
        "SlurmctldPidFile": state / "controller.pid",
        "SlurmctldLogFile": state / "controller.log",
        "SlurmdSpoolDir": state / "%n",
        "SlurmdPidFile": state / "%n.pid",
        "SlurmdLogFile": state / "%n.log",
        "TmpFS": state / "%n",
    }
    behaviour = {
        "ProctrackType": "proctrack/linuxproc",  # needs no cgroups
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU,CR_Pack_Nodes",  # so that ranks spread only where they are told to
        "SlurmdParameters": "config_overrides",
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "CANCEL",
        "MinJobAge": 3600,  # so that a test can count every job that was ever submitted
        "ReturnToService": 1,
        "KillWait": 2,
        "MessageTimeout": 5,
        "SchedulerParameters": "sched_interval=1,sched_min_interval=0,batch_sched_delay=0,bf_interval=1",
    }
    lines = [f"{key}={value}" for key, value in (identity | files | behaviour).items()]
    for port, node in enumerate(NODES, 7001):
        lines.append(f"NodeName={node} NodeAddr=127.0.0.1 Port={port} CoresPerSocket=8 RealMemory=4096")
    return [
        *lines,
        "PartitionName=work Nodes=ALL Default=YES MaxTime=120",
        "PartitionName=narrow Nodes=ALL MaxNodes=1 MaxTime=5",
        "PartitionName=urgent Nodes=ALL PriorityTier=9 PreemptMode=OFF",
    ]


class Cluster:
    def __init__(self, state, init):
        self.state, self._init = state, init
        self._spawned = []
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_")}
        self.env = inherited | {
            "SLURM_CONF": str(state / "slurm.conf"),
            "PATH": f"{os.environ['PATH']}:/usr/sbin:{BIN}",
            # Ranks outnumber the real cores, and would otherwise spin while they wait.
            "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OMPI_MCA_btl_tcp_if_include": "lo",
            "OMPI_MCA_oob_tcp_if_include": "lo",
            "OMPI_MCA_pml": "ob1",
        }

    def spawn(self, *command, cwd=None, env=None):
        """Start a command as on a login node."""
        process = subprocess.Popen(
            ["nsenter", f"--target={self._init}", "--net", *map(str, command)],
            cwd=cwd,
            env=self.env | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._spawned.append(process)
        return process

    def close(self):
        """End the commands that a failed test left running, which are outside the cluster's process tree."""
        for process in self._spawned:
            with suppress(psutil.NoSuchProcess), process:
                if process.poll() is None:
                    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                        with suppress(psutil.NoSuchProcess):
                            each.kill()

    def run(self, *command, status=0, **how):
        return finish(self.spawn(*command, **how), status)

    def jobs(self, states="all"):
        """Each job's name, state and nodes, by its number."""
        rows = self.run("squeue", "--noheader", "--all", f"--states={states}", "--format=%i|%j|%T|%N")
        return {int(job): rest for job, *rest in (row.split("|") for row in rows.splitlines())}

    def queued(self):
        """A job that is COMPLETING has ended; after a restart the controller may leave it so for a minute."""
        return self.jobs("PENDING,CONFIGURING,RUNNING,SUSPENDED")

    def submit(self, *arguments, cwd):
        """Run a batch script to its end, and return its state."""
        job = int(self.run("sbatch", "--parsable", *arguments, cwd=cwd))
        wait_for(lambda: job not in self.jobs("PENDING,CONFIGURING,RUNNING,COMPLETING"), 300)
        return self.jobs()[job][1]

    @contextmanager
    def allocation(self, *flags):
        """Holds nodes, and gives the environment of a shell inside the job."""
        holder = self.spawn("salloc", "--quiet", *flags, "sh", "-c", "env; echo ready; exec sleep 3600")
        pairs = [line.rstrip("\n").partition("=") for line in takewhile("ready\n".__ne__, holder.stdout)]
        env = {name: value for name, _, value in pairs if name.startswith("SLURM_")}
        assert "SLURM_JOB_ID" in env, pairs
        try:
            yield env
        finally:
            for child in psutil.Process(holder.pid).children() if holder.poll() is None else ():
                child.kill()
            holder.communicate()

    @contextmanager
    def controller_away(self):
        (controller,) = (each for each in psutil.Process(self._init).children() if each.name() == "slurmctld")
        controller.terminate()
        wait_for(lambda: not controller.is_running())
        try:
            yield
        finally:
            os.kill(self._init, signal.SIGUSR1)
            self.wait_until_up()

    def wait_until_up(self):
        def answering():
            listing = self.spawn("sinfo", "--noheader", "--Node", "--responding", "--format=%N %T")
            rows = [row.split() for row in listing.communicate()[0].splitlines()]
            return {row[0] for row in rows if len(row) == 2 and row[1] != "unknown"} == set(NODES)

        wait_for(answering, 60)


def finish(process, status=0):
    """What a spawned command printed, once it has ended as expected."""
    try:
        output = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert "Traceback" not in output, output
    assert process.returncode == status, output
    return output


def require_open_mpi():
    """Slurm's pmix plugin opens libpmix.so, a name that Debian keeps in a development package."""
    require_package("openmpi-bin", program="mpiexec.openmpi")
    require_package("libpmix-dev", present=any(Path("/usr/lib").glob("*/pmix*/lib/libpmix.so")))


@contextmanager
def private_cluster():
    for package, program in _PACKAGES.items():
        require_package(package, program=program)
    if os.geteuid() != 0 or subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("a private Slurm needs root, with the right to make namespaces")
    # Not under pytest's folder, whose path may be too long for a socket's name.
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        state = Path(folder)
        (state / "slurm.conf").write_text("\n".join(_configuration(state)) + "\n")
        program = [sys.executable, "-I", "-S", ROOT / "tests/support/slurm_daemons.py", state, *NODES]
        with (state / "daemons.log").open("w") as log:
            outer = subprocess.Popen(
                [*_UNSHARE, *program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        try:
            assert outer.stdout.readline(), (state / "daemons.log").read_text()
            with closing(Cluster(state, psutil.Process(outer.pid).children()[0].pid)) as cluster:
                cluster.wait_until_up()
                yield cluster
        finally:
            outer.communicate()
