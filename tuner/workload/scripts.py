"""Why a script would not start. The system's own word for it is "No such file or directory"."""

import codecs
import os
from pathlib import Path


def why_unstartable(path: str | Path, *, is_here: bool, is_launched: bool) -> str | None:
    """`is_here`: it runs on this host. `is_launched`: by mpiexec or srun, which fall back on sh."""
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:  # licensed programs are often installed execute-only
        return None
    first = head.partition(b"\n")[0]
    if first.startswith(codecs.BOM_UTF8 + b"#!"):
        return f"{path} has a byte-order mark before its #!; save it as UTF-8 without one"
    if not first.startswith(b"#!"):
        is_text = b"\0" not in head
        return (
            f"{path} has no #! line; start it with one, such as #!/bin/sh"
            if is_text and not is_launched
            else None
        )
    if first.endswith(b"\r"):
        return f"{path} has Windows line ends, with which no script starts; convert it with dos2unix"
    interpreter = os.fsdecode(next(iter(first[2:].split()), b""))
    if is_here and os.path.isabs(interpreter) and not os.path.exists(interpreter):
        return f"{path} asks for {interpreter}, which is not installed; mend its #! line"
    return None
