"""All the processes of one run: finding them, measuring them and ending them."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tuner.execute.guardian import bears_mark
from tuner.launch.library import Library, library_among

_SHARED_MEMORY = "/dev/shm"
_GRACE = 2.0
_GROWTH = 1.03


class ProcessTree:
    """Launchers move ranks to sessions of their own and orphan them, so neither test alone finds them all."""

    def __init__(self, token: str) -> None:
        """Make it just before the run starts; `token` is the mark in the run's environment."""
        self.peak_memory_mb: float | None = None
        self.library: Library | None = None  # the MPI that one of them was seen to load
        self._token = token
        self._leader = 0
        self._known = set(psutil.pids())
        self._members: dict[int, psutil.Process] = {}
        self._peak_rss = 0
        self._older_segments = _segments()

    def lead(self, pid: int) -> None:
        self._leader = pid

    def sample(self, *, find_library: bool) -> None:
        members, rss = self._refresh(), 0
        for process in members:
            with suppress(psutil.Error):
                rss += process.memory_info().rss
        # RSS counts shared pages once a rank, but is cheap. PSS is right, and is read only at a new high.
        if rss > _GROWTH * self._peak_rss:
            self._peak_rss = rss
            self.peak_memory_mb = max(self.peak_memory_mb or 0, round(sum(map(_pss, members)) / 2**20, 1))
            if find_library and self.library is None:
                self.library = library_among(line for process in members for line in _mappings(process))

    def end(self) -> None:
        """Returns once none is left. Removes the shared-memory files that killed ranks leave behind."""
        members = self._survivors()
        if not members:
            return
        mapped = {
            line.rpartition("/")[2]
            for each in members
            for line in _mappings(each)
            if f" {_SHARED_MEMORY}/" in line
        }
        deadline = time.monotonic() + _GRACE
        _signal(members, signal.SIGTERM)
        # Past the second deadline a process is stuck in the kernel, and waiting would hang the campaign.
        while members and time.monotonic() < deadline + 5 * _GRACE:
            time.sleep(0.005)
            members = self._survivors()
            if time.monotonic() > deadline:
                _signal(members, signal.SIGKILL)
        for name in mapped & (_segments() - self._older_segments):
            with suppress(OSError):
                Path(_SHARED_MEMORY, name).unlink()

    def _survivors(self) -> list[psutil.Process]:
        """One look misses a child whose parent forks it and exits while the list is being read."""
        return self._refresh() or self._refresh()

    def _refresh(self) -> list[psutil.Process]:
        pids = set(psutil.pids())
        for pid in sorted(pids - self._known):
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if (
                    os.getsid(pid) == self._leader
                    or process.ppid() in self._members
                    or bears_mark(pid, self._token)
                ):
                    self._members[pid] = process
        self._known = pids
        self._members = {pid: each for pid, each in self._members.items() if pid in pids and _is_alive(each)}
        return list(self._members.values())


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _signal(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _pss(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        with suppress(psutil.AccessDenied, AttributeError):
            return process.memory_full_info().pss
        return process.memory_info().rss
    return 0


def _mappings(process: psutil.Process) -> list[str]:
    try:
        return Path(f"/proc/{process.pid}/maps").read_text(errors="replace").splitlines()
    except OSError:
        return []


def _segments() -> set[str]:
    try:
        return set(os.listdir(_SHARED_MEMORY))
    except OSError:
        return set()
