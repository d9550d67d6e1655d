"""Sorts a user's RMT run folder into what a run reads and what it writes.

RMT would write through a link into the user's own file, so only files known to be read-only are linked.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from solvers.common.errors import InputError

OUTPUT_FOLDERS = ("ground", "state", "data")
_ATOMIC_DATA = re.compile(r"H|[dD]\d*|Splinedata|Splinewaves|molecular_data")
_OUTPUT = re.compile(r"(pop|expec|timing_|hstat|CurrentPosition|EField\.(?!inp$)).*")
# These come and go as people work in the folder, which must not count as a change of input.
_NOT_FOR_RMT = re.compile(
    r"(\.|README).*|(core|log|out|output|fort)(\..*)?|.*~|.*\.[oe]\d+"
    r"|.*\.(conf|x|ya?ml|json|out|err|log|txt|md|csv|html|pdf|png|sh|py|slurm|sbatch|pbs|bak)",
    re.IGNORECASE,
)
_LARGEST_COPY = 16 << 20


@dataclass
class RunFolder:
    data: list[Path] = field(default_factory=list)  # to link
    small: list[Path] = field(default_factory=list)  # of unknown use: a copy is safe, and cheap
    large: list[Path] = field(default_factory=list)  # of unknown use, and left out


def is_output(name: str) -> bool:
    return name in OUTPUT_FOLDERS or bool(_OUTPUT.fullmatch(name))


def sort_folder(folder: Path) -> RunFolder:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}); check its permissions") from None
    found = RunFolder()
    for path in paths:
        if _ATOMIC_DATA.fullmatch(path.name):
            if not path.exists():
                raise InputError(f"{path}: is a link to {path.readlink()}, which does not exist; mend it")
            found.data.append(path)
        elif path.is_file() and not is_output(path.name) and not _NOT_FOR_RMT.fullmatch(path.name):
            (found.small if path.stat().st_size <= _LARGEST_COPY else found.large).append(path)
    return found
