"""Files that are slow to make (machine code, FFTW wisdom), kept between runs.

They live in $PRETUNE_CACHE_DIR, else in pretune/ under $XDG_CACHE_HOME or ~/.cache, else (compute nodes
often have no home) in a private temporary folder. Each entry is one file, named after all that it depends
on and put in place by a rename, so any number of ranks may read and write at once. Locks only save work.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_LONGEST_WAIT_SECONDS = 120
_DIGEST_BYTES = hashlib.sha256().digest_size


@functools.cache
def folder() -> Path | None:
    """The cache folder, or None if there is nowhere safe to write."""
    chosen = os.environ.get("PRETUNE_CACHE_DIR")
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pretune")
    if _is_usable(path := Path(chosen) if chosen else usual):
        return path
    with contextlib.suppress(OSError):
        path = Path(tempfile.gettempdir(), f"pretune-cache-{os.getuid()}")
        # Entries are run as code, so a folder that another user prepared will not do.
        if _is_usable(path) and (status := path.lstat()).st_uid == os.getuid():
            return None if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) else path
    return None


def entry_name(label: str, *dependencies: object) -> str:
    return f"{label}-{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:24]}"


def read(name: str) -> bytes | None:
    """The entry, or None if it is absent or damaged."""
    if (root := folder()) is None:
        return None
    try:
        stored = (root / name).read_bytes()
    except OSError:
        return None
    data = stored[_DIGEST_BYTES:]
    return data if hashlib.sha256(data).digest() == stored[:_DIGEST_BYTES] else None


def write(name: str, data: bytes) -> None:
    """Store the entry. A full disk costs the next run time, and is no error."""
    if (root := folder()) is None:
        return
    draft = root / f"{name}.{os.urandom(8).hex()}.part"
    try:
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(root / name)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def making(name: str) -> Iterator[None]:
    """Let one process at a time make a missing entry; the others wait, and then find it."""
    with contextlib.ExitStack() as stack:
        if (root := folder()) is not None and not (root / name).exists():
            # Some parallel file systems have no locks. Every rank then does the work itself.
            with contextlib.suppress(OSError):
                _wait_for_lock(stack.enter_context((root / f"{name}.lock").open("ab")).fileno())
        yield


def _wait_for_lock(descriptor: int) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    while time.monotonic() < deadline:
        try:
            return fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            time.sleep(0.02)


def _is_usable(path: Path) -> bool:
    if str(path).startswith("~"):
        return False
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(path, os.W_OK | os.X_OK)
