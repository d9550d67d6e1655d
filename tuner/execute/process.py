"""One launched command, from its start until the last of its processes has gone."""

import subprocess
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from tuner.execute.guardian import MARK, Guardian
from tuner.execute.meter import await_exit
from tuner.execute.tree import ProcessTree
from tuner.measure.reader import STDERR, STDOUT


class Process:
    def __init__(
        self,
        argv: list[str],
        env: Mapping[str, str],
        folder: Path,
        guardian: Guardian,
        exited: threading.Event,
    ) -> None:
        """Sets `exited` when the command returns. Raises OSError if it cannot start."""
        token = f"{guardian.token}-{folder.name}-"
        self.tree = ProcessTree(token)
        self.status: int | None = None
        self._guardian = guardian
        self._ended: float | None = None
        self._largest_kilobytes = 0
        env = {**env, MARK: token, "PWD": str(folder)}
        # Python would otherwise hold its step lines back until it exits.
        env.setdefault("PYTHONUNBUFFERED", "1")
        # Output goes straight to files: a pipe would stall a talkative program.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            self.started, self._began = time.time(), time.perf_counter()
            self._child = subprocess.Popen(
                argv,
                cwd=folder,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.tree.lead(self._child.pid)
        guardian.watch(self._child.pid)
        # A thread of its own, so that the wall time does not depend on how often the run is looked at.
        threading.Thread(target=self._await_exit, args=(exited,), daemon=True).start()

    @property
    def elapsed(self) -> float:
        return (self._ended or time.perf_counter()) - self._began

    @property
    def peak_memory_mb(self) -> float | None:
        return max(self.tree.peak_memory_mb or 0, round(self._largest_kilobytes / 1024, 1)) or None

    def end(self) -> None:
        """Fixes `elapsed`, and leaves no process of the run alive."""
        self._ended = self._ended or time.perf_counter()
        self.tree.end()
        self._guardian.release(self._child.pid)

    def _await_exit(self, exited: threading.Event) -> None:
        status, self._largest_kilobytes = await_exit(self._child.pid)
        self._ended = self._ended or time.perf_counter()
        self.status = self._child.returncode = status
        exited.set()
