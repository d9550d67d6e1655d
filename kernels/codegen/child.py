"""Compiles in a child process that soon leaves, so that a first run needs no more memory than a later one."""

import atexit
import contextlib
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

_COMMAND = [sys.executable, "-P", str(Path(__file__).with_name("compiler.py"))]
_children: list[Any] = []


def object_file(source: str, optimise: bool, target: tuple[str, str] | None) -> bytes:
    # The last child may have tired of waiting, so a second is tried.
    for _ in range(2):
        try:
            if not _children:
                pipe = subprocess.PIPE
                _children.append(
                    subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
                )
            pickle.dump((source, optimise, target), _children[0].stdin)
            _children[0].stdin.flush()
            return pickle.load(_children[0].stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _dismiss()
        except BaseException:
            # Interrupted: the answer that is on its way must not be taken for that of the next job.
            _dismiss()
            raise
    from kernels.codegen import compiler

    return compiler.object_file(source, optimise, target)


@atexit.register
def _dismiss() -> None:
    while _children:
        with contextlib.suppress(OSError), _children.pop() as child:
            child.kill()
