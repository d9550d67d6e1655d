"""Ends a driver's ranks if the driver is killed outright.

Run as a program, it waits for its standard input to close, which the kernel sees to however the driver dies.
It uses the standard library alone, so that it starts at once and stays small.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
import uuid

MARK = "PRETUNE_RUN"  # in the environment of every process of a run
_GRACE = 1.0
_ORDERLY_END = 0


class Guardian:
    def __init__(self) -> None:
        self.token = uuid.uuid4().hex
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, self.token],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            bufsize=0,
        )

    def watch(self, session: int) -> None:
        """Also end this POSIX session, whose processes may have cleared their environment."""
        self._send(session)

    def release(self, session: int) -> None:
        self._send(-session)

    def close(self) -> None:
        self._send(_ORDERLY_END)
        self._process.communicate()

    def _send(self, number: int) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(b"%d\n" % number)


def bears_mark(pid: int, token: str) -> bool:
    try:
        with open(f"/proc/{pid}/environ", "rb") as environment:
            return f"{MARK}={token}".encode() in environment.read()
    except OSError:
        return False


def _signal_orphans(token: str, sessions: set[int], number: int) -> bool:
    found = False
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(OSError):
            if os.getsid(pid) in sessions or bears_mark(pid, token):
                os.kill(pid, number)
                found = True
    return found


def _guard(token: str) -> None:
    sessions: set[int] = set()
    number = None
    for number in map(int, sys.stdin):
        sessions = sessions | {number} if number > 0 else sessions - {-number}
    # SIGTERM first: srun passes it on to ranks on other nodes, which SIGKILL would leave running.
    deadline = time.monotonic() + _GRACE
    is_left = _signal_orphans(token, sessions, signal.SIGTERM)
    # A driver may be killed just as a run starts, and one look misses a process that is in fork or exec.
    while (is_left or number != _ORDERLY_END) and time.monotonic() < deadline + _GRACE:
        time.sleep(0.05)
        is_left = _signal_orphans(token, sessions, signal.SIGKILL if time.monotonic() > deadline else 0)


if __name__ == "__main__":
    _guard(sys.argv[1])
