"""Matches a launcher to an MPI library. The wrong one starts N one-rank jobs and still exits 0."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from solvers.common.errors import suggest
from tuner.launch.launchers import Launcher, Mpich, OpenMpi, Template
from tuner.launch.library import Family, Library, output_of
from tuner.space.layout import LAYOUT_VALUES
from tuner.workload.placeholders import placeholders

_NAMES = ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra")
_OWN_BIN = Path(sys.executable).parent


class NotInstalled(ValueError):
    """The launcher is well described, but not here."""


def installed_launchers(library: Library | None = None, search_path: str | None = None) -> Iterator[str]:
    """Likeliest first: those installed with the library, the environment's own, then those on PATH."""
    beside = [parent / "bin" for parent in library.path.parents[1:4]] if library else []
    seen = set()
    for folder in (
        *beside,
        _OWN_BIN,
        *map(Path, search_path.split(os.pathsep) if search_path else os.get_exec_path()),
    ):
        for path in (folder / name for name in _NAMES):
            # The wheel's aliases are copies, not links, so size stands in for identity.
            if shutil.which(path) and (identity := (path.resolve().parent, path.stat().st_size)) not in seen:
                seen.add(identity)
                yield str(path.absolute())


@cache
def launcher_version(executable: str) -> str:
    return " ".join(output_of([executable, "--version"]).split("\n")[:2]).strip()


def family_of(executable: str) -> Family | None:
    version = launcher_version(executable)
    if "OpenRTE" in version or "Open MPI" in version:
        return "openmpi"
    return "mpich" if "HYDRA" in version or "Intel" in version else None


@cache
def matching_launcher(
    library: Library | None, family: Family | None = None, search_path: str | None = None
) -> Launcher:
    """Raises ValueError if none is installed."""
    family = family or (library.family if library else "mpich")
    for executable in installed_launchers(library, search_path):
        if family_of(executable) == family:
            return _for_executable(executable)
    package = "Open MPI's mpiexec (Debian: openmpi-bin)" if family == "openmpi" else "an MPICH mpiexec"
    needs = f"the program uses {library}, so it " if library else ""
    raise NotInstalled(
        f"{needs}needs {package}, and none is on PATH; install or load it, or set the launcher"
    )


@cache
def named_launcher(given: str, library: Library | None, search_path: str | None = None) -> Launcher:
    """`mpich`, `openmpi`, an executable, or a template with {ranks}. Raises ValueError."""
    if given in ("mpich", "openmpi"):
        return matching_launcher(library, "mpich" if given == "mpich" else "openmpi", search_path)
    words = shlex.split(given) or [""]
    for name, _ in placeholders(given):
        if name not in LAYOUT_VALUES:
            raise ValueError(f"{{{name}}} is not known to a launcher; {suggest(name, LAYOUT_VALUES)}")
    executable = shutil.which(words[0], path=search_path) or shutil.which(words[0], path=_OWN_BIN)
    if len(words) > 1:
        if not any(placeholders(given)):
            raise ValueError(
                f"a launcher with flags must say where the rank count goes: '{given} -n {{ranks}}'"
            )
        return Template((os.path.abspath(executable) if executable else words[0], *words[1:]))
    if executable is None:
        raise NotInstalled(
            f"'{given}' is not on PATH; give mpich, openmpi, an mpiexec, or a command with {{ranks}}"
        )
    return _for_executable(os.path.abspath(executable))


def _for_executable(executable: str) -> Launcher:
    if family_of(executable) == "openmpi":
        major = re.search(r"\) (\d+)\.", launcher_version(executable))
        return OpenMpi(executable, int(major[1]) if major else 5)
    if "HYDRA" in launcher_version(executable):
        return Mpich(executable)
    return Template((executable, "-n", "{ranks}"))
