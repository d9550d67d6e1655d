"""Finds out which MPI library a program uses."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from tuner.workload.program import Program

Family = Literal["mpich", "openmpi"]

_LIBRARY = re.compile(
    r"(/.*/lib(?:mpi|mpich|mpi_abi|mpi_(?:cray|gnu|intel|aocc|nvidia)\w*)\.so[.\d]*)(?: \(0x\w+\))?$"
)
_ASK_MPI4PY = (
    "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI; print(open('/proc/self/maps').read())"
)


@dataclass(frozen=True)
class Library:
    path: Path

    @property
    def family(self) -> Family:
        """libmpi.so.12 is the MPICH family (MPICH, Intel MPI, Cray); Open MPI's are 20, 40 and up."""
        version = re.search(r"\.so\.(\d+)", self.path.name)
        if version and "_abi" not in self.path.name and int(version[1]) > 0:
            return "openmpi" if int(version[1]) >= 20 else "mpich"
        return "openmpi" if "openmpi" in str(self.path) else "mpich"

    @property
    def is_bundled(self) -> bool:
        """Whether it is the mpich wheel's, in the tuner's own environment."""
        return sys.prefix != sys.base_prefix and self.path.is_relative_to(Path(sys.prefix).resolve())

    def __str__(self) -> str:
        return f"{'Open MPI' if self.family == 'openmpi' else 'MPICH family'}, {self.path}"


def library_among(lines: Iterable[str]) -> Library | None:
    """From the output of ldd, or a process's memory map."""
    for line in lines:
        if "libmpi" in line and (found := _LIBRARY.search(line)):
            return Library(Path(found[1]).resolve())
    return None


def library_of(program: Program, env: Mapping[str, str]) -> Library | None:
    """None for a script or a static executable. Later words are tried too, to see through `numactl prog`."""
    loading = tuple((name, env[name]) for name in ("LD_LIBRARY_PATH", "MPI4PY_LIBMPI") if name in env)
    for word in program.argv[:8]:
        staged = {**program.copies, **program.links}.get(os.path.normpath(word))
        if (path := shutil.which(staged or word, path=env.get("PATH"))) and (
            library := _linked(str(path), loading)
        ):
            return library
    return None


@cache
def _linked(executable: str, loading: tuple[tuple[str, str], ...]) -> Library | None:
    is_python = re.fullmatch(r"python[\d.]*", Path(executable).name)
    command = [executable, "-c", _ASK_MPI4PY] if is_python else ["ldd", executable]
    return library_among(output_of(command, {**os.environ, **dict(loading)}).splitlines())


def output_of(command: list[str], env: Mapping[str, str] | None = None) -> str:
    """What a quick query prints; nothing if it cannot run."""
    try:
        return subprocess.run(
            command,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=60,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
