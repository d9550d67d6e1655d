"""What was measured, and where."""

import hashlib
import json
import platform
import socket
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from tuner.launch.library import Library, output_of
from tuner.machine.model import Machine
from tuner.machine.topology import cpu_model

_LIBRARIES = ("pretune", "mpi4py", "mpich", "numpy", "scipy", "numba", "pyfftw", "optuna")
# Larger files are known by their size and both ends: hashing terabytes of data would cost more than a trial.
_WHOLE_FILE_BYTES = 256 << 20
_END_BYTES = 16 << 20
# The standard allows this call before MPI_Init. A child makes it, for the tuner never loads MPI.
_ASK_RELEASE = """import ctypes, sys
text = ctypes.create_string_buffer(1 << 16)
ctypes.CDLL(sys.argv[1]).MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
print("release", *text.value.decode(errors="replace").splitlines()[0].split(",")[0].split())"""


def hash_data(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:16]


def hash_files(paths: Iterable[Path]) -> str:
    """Of the contents alone, so that moving a campaign with its inputs is no change."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            if "__pycache__" not in file.parts:
                digest.update(_file_digest(file))
    return digest.hexdigest()[:16]


def _file_digest(path: Path) -> bytes:
    status = path.stat()
    try:
        with path.open("rb") as file:
            if status.st_size <= _WHOLE_FILE_BYTES:
                return hashlib.file_digest(file, "sha256").digest()
            head = file.read(_END_BYTES)
            file.seek(-_END_BYTES, 2)
            return hashlib.sha256(
                head + file.read() + str((status.st_size, status.st_mtime_ns)).encode()
            ).digest()
    except PermissionError:  # licensed programs are often installed execute-only
        return str((status.st_size, status.st_mtime_ns)).encode()


def hardware_identity(machine: Machine) -> str:
    """The hardware, not the host's name: each allocation on one cluster gets other hosts."""
    hardware = cpu_model() if machine.is_local else machine.name
    return f"{hardware}, {machine.cores_per_node} cores a node"


def machine_identity(machine: Machine) -> str:
    return f"{hardware_identity(machine)}, charged in {machine.cost_unit}"


def describe_environment() -> dict[str, Any]:
    """Never the environment variables, which may hold secrets."""
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": socket.gethostname(),
        "cpu": cpu_model(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        "libraries": {name: version for name in _LIBRARIES if (version := _version(name))},
    }


def describe_mpi(library: Library | None) -> str | None:
    """With its release, in the library's own words, where it can be loaded here."""
    if library is None:
        return None
    printed = output_of([sys.executable, "-I", "-S", "-c", _ASK_RELEASE, str(library.path)]).splitlines()
    release = next((line.removeprefix("release ") for line in printed if line.startswith("release ")), None)
    return f"{release}, {library.path}" if release else str(library)


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
