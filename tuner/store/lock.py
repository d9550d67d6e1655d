"""One driver to a results folder."""

import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from solvers.common.errors import InputError

_HEARTBEAT = 15.0
_STALE_AFTER = 120.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Locks may be missing or host-local on Lustre, so the file also names its owner and is kept fresh."""
    path = folder / ".lock"
    with path.open("a+") as file:
        if owner := _other_owner(file):
            raise InputError(
                f"{folder} is in use by another tune ({owner}); let it finish, or give another --out"
            )
        file.truncate(0)
        me = psutil.Process()
        json.dump({"host": socket.gethostname(), "pid": me.pid, "born": me.create_time()}, file)
        file.flush()
        released = threading.Event()
        threading.Thread(target=_keep_fresh, args=(path, released), daemon=True).start()
        try:
            yield
        finally:
            released.set()
            file.truncate(0)


def _other_owner(file: IO[str]) -> str | None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_held = False
    except BlockingIOError:
        is_held = True
    except OSError:
        is_held = None
    file.seek(0)
    try:
        owner = json.loads(file.read())
        host, pid, born = owner["host"], owner["pid"], owner["born"]
    except (ValueError, KeyError, TypeError):
        return "just starting" if is_held else None
    if not is_held and host != socket.gethostname():
        is_held = time.time() - os.fstat(file.fileno()).st_mtime < _STALE_AFTER
        host += f"; if it has died, its lock clears within {_STALE_AFTER:.0f} s"
    elif is_held is None:
        with suppress(psutil.Error):
            is_held = abs(psutil.Process(pid).create_time() - born) < 1
    return f"process {pid} on {host}" if is_held else None


def _keep_fresh(path: Path, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT):
        with suppress(OSError):
            os.utime(path)
