"""Reads what the kernel counts of energy and memory and, as a program, measures one run on a node.

`meter.py REPORT SYSFS SOURCE COMMAND...` stands in for a node's first rank: it runs the command, and keeps
the JSON file REPORT up to date. It uses the standard library alone, since it starts on every node of a run.
"""

import contextlib
import glob
import json
import os
import signal
import sys
import threading
import time

SUSPENDED = "suspended"  # the mark that it leaves beside REPORT if Slurm suspends the run
_FIRST_NAP, _LONGEST_NAP = 0.02, 10.0
_IDLE_RATIO = 100
_GROWTH = 1.05


def _text(path: str) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _number(path: str) -> int | None:
    word = _text(path).partition(" ")[0].strip()
    return int(word) if word.isdigit() else None


def _field(path: str, name: str) -> int:
    words = _text(path).split()
    return int(words[words.index(name) + 1]) if name in words else 0


def find_counters(sysfs: str, source: str) -> dict[str, tuple[float, int]]:
    """The readable counters that add up to a node: each file's joules a count, and where it wraps."""
    cray = f"{sysfs}/cray/pm_counters/energy"
    if source in ("auto", "cray") and _number(cray) is not None:
        return {cray: (1.0, 0)}
    zones = (
        glob.glob(f"{glob.escape(sysfs)}/class/powercap/intel-rapl:*") if source in ("auto", "rapl") else []
    )
    # A package includes its cores but not its memory; the platform zone would count both again.
    return {
        f"{zone}/energy_uj": (1e-6, _number(f"{zone}/max_energy_range_uj") or 0)
        for zone in zones
        if _text(f"{zone}/name").startswith(("package", "dram")) and _number(f"{zone}/energy_uj") is not None
    }


class EnergyMeter:
    """RAPL wraps round within minutes, so `read` must be called more often than that."""

    def __init__(self, sysfs: str, source: str) -> None:
        self._counters = find_counters(sysfs, source)
        self._last = {path: _number(path) for path in self._counters}
        self._joules = 0.0

    def read(self) -> float | None:
        """Joules since it was made; None if no counter has moved."""
        for path, (unit, wrap) in self._counters.items():
            before, now = self._last[path], _number(path)
            if now is not None:
                self._last[path] = now
            if now is not None and before is not None:
                self._joules += unit * max(0, now - before + (wrap if now < before else 0))
        return self._joules or None


def await_exit(child: int) -> tuple[int, int]:
    """Its exit code, and the most kilobytes that it, or one process that it waited for, ever held.

    The kernel keeps that mark, so it shows the spikes and short runs that sampling misses. A child starts
    with its parent's mark, so one that is no higher says nothing, and is given as 0.
    """
    try:
        _, status, usage = os.wait4(child, 0)
    except ChildProcessError:  # SIGCHLD is ignored, and the kernel has kept nothing
        return 0, 0
    inherited = _field("/proc/self/status", "VmHWM:")
    is_own = 0 < _GROWTH * inherited < usage.ru_maxrss
    return os.waitstatus_to_exitcode(status), usage.ru_maxrss if is_own else 0


class _Node:
    """The ranks here are the descendants of the slurmstepd that started this one."""

    def __init__(self, report: str, energy: EnergyMeter) -> None:
        self.was_signalled = False
        self._report, self._energy = report, energy
        self._began = time.perf_counter()
        self._peak_pages = self.peak_kilobytes = 0
        self._libraries: list[str] = []

    def sample(self, rank: int) -> None:
        children: dict[int, list[int]] = {}
        pages = {}
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            if fields := _text(f"/proc/{pid}/stat").rpartition(")")[2].split():
                children.setdefault(int(fields[1]), []).append(pid)
                pages[pid] = int(fields[21])
        members = [pid for pid in _family(os.getppid(), children)[1:] if pid != os.getpid()]
        # Resident size counts shared pages once a rank, but is cheap. PSS is read only at a new high.
        if (total := sum(pages[pid] for pid in members)) > _GROWTH * self._peak_pages:
            self._peak_pages = total
            pss = sum(_field(f"/proc/{pid}/smaps_rollup", "Pss:") for pid in members)
            self.peak_kilobytes = max(self.peak_kilobytes, pss)
            maps = (_text(f"/proc/{pid}/maps").splitlines() for pid in _family(rank, children))
            self._libraries = self._libraries or [line for each in maps for line in each if "libmpi" in line]

    def write(self) -> None:
        joules = self._energy.read()
        report = {
            "watts": joules and joules / (time.perf_counter() - self._began),
            "memory_mb": self.peak_kilobytes / 1024,
            "libraries": self._libraries,
            "signalled": self.was_signalled,
        }
        with contextlib.suppress(OSError):
            with open(f"{self._report}.new", "w") as file:
                json.dump(report, file)
            os.replace(f"{self._report}.new", self._report)


def _family(pid: int, children: dict[int, list[int]]) -> list[int]:
    return [pid, *(each for child in children.get(pid, ()) for each in _family(child, children))]


def _watch(node: _Node, rank: int, ended: threading.Event) -> None:
    # Off the core that the rank is bound to, where there is another.
    with contextlib.suppress(OSError):
        os.sched_setaffinity(0, range(os.cpu_count() or 1))
    nap = _FIRST_NAP
    while not ended.wait(nap):
        before = time.thread_time()
        node.sample(rank)
        node.write()  # a cancelled step is killed without warning
        nap = min(_LONGEST_NAP, max(1.4 * nap, min(2 * nap, _IDLE_RATIO * (time.thread_time() - before))))


def _mark_suspended(report: str) -> None:
    with contextlib.suppress(OSError), open(os.path.join(os.path.dirname(report), SUSPENDED), "w") as file:
        print(time.time(), file=file)


def _main(report: str, sysfs: str, source: str, *command: str) -> int:
    node, ended = _Node(report, EnergyMeter(sysfs, source)), threading.Event()
    # Slurm signals every process of a step, so there is nothing to pass on.
    signal.signal(signal.SIGTERM, lambda *_: setattr(node, "was_signalled", True))
    # Slurm sends this shortly before SIGSTOP. A suspension may begin and end between two polls.
    signal.signal(signal.SIGTSTP, lambda *_: _mark_suspended(report))
    try:
        rank = os.posix_spawnp(command[0], command, os.environ, setsigdef=(signal.SIGPIPE, signal.SIGXFSZ))
    except OSError as error:
        print(f"cannot start {command[0]}: {error.strerror}", file=sys.stderr)
        return 127
    watcher = threading.Thread(target=_watch, args=(node, rank, ended))
    watcher.start()
    status, kilobytes = await_exit(rank)
    ended.set()
    watcher.join()
    node.peak_kilobytes = max(node.peak_kilobytes, kilobytes)
    node.write()
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
