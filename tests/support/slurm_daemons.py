"""The first process of a private cluster's namespaces: `slurm_daemons.py STATE NODE...`.

It lives until its standard input closes, and the kernel then ends every process of the cluster.
SIGUSR1 starts the controller again.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path


def start(*command):
    subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("a daemon did not start")
        time.sleep(0.01)


def controller_listens():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", 6817)) == 0


def isolate(state, nodes):
    (state / "hosts").write_text(f"127.0.0.1 localhost {socket.gethostname()} {' '.join(nodes)}\n")
    for command in (
        ["ip", "link", "set", "lo", "up"],
        # Without an address besides 127.0.0.1, getaddrinfo tells Slurm that there is no IPv4.
        ["ip", "address", "add", "127.0.1.1/8", "dev", "lo"],
        ["mount", "--bind", state / "hosts", "/etc/hosts"],
        ["mount", "--types", "tmpfs", "shm", "/dev/shm"],
    ):
        subprocess.run(command, check=True)


def main(state, nodes):
    os.environ.update(SLURM_CONF=str(state / "slurm.conf"), PATH=f"{os.environ['PATH']}:/usr/sbin")
    isolate(state, nodes)
    (state / "munge.key").touch(0o600)
    (state / "munge.key").write_bytes(os.urandom(64))
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    paths = [f"--{flag}={state}/munge.{suffix}" for flag, suffix in files.items()]
    start("munged", "--foreground", "--force", "--origin=127.0.0.1", *paths)
    wait_until((state / "munge.socket").exists)
    start("slurmctld", "-D", "-i")
    wait_until(controller_listens)
    for node in nodes:
        (state / node).mkdir()
        # MPI libraries tell nodes apart by their host names.
        start("unshare", "--uts", "sh", "-c", 'hostname "$0" && exec slurmd -D -N "$0"', node)
    signal.signal(signal.SIGCHLD, lambda *_: reap())
    signal.signal(signal.SIGUSR1, lambda *_: start("slurmctld", "-D"))
    print("started", flush=True)
    sys.stdin.read()


def reap():
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        pass


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
