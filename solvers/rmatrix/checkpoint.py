"""Checkpoints that hold the wavefunction in global order, so that any layout can restart from them.

A file is a JSON header padded to 256 bytes, then native doubles: the inner amplitudes
[channel, plane, orbital], the absorbed population, the dipoles so far, and the grid [channel, plane, point].
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from solvers.common.errors import InputError
from solvers.common.together import on_every_rank, on_first_rank
from solvers.rmatrix import observables
from solvers.rmatrix.model import Model
from solvers.rmatrix.simulation import Simulation

_FORMAT = "pretune rmatrix checkpoint 1"
_HEADER_BYTES = 256
_MAX_DRIFT = 1e-6  # of the norm, beyond which the numbers cannot be those that were written


def require_savable(path: Path) -> None:
    """Refuse the path before the work is done. Saving replaces the file, so its folder must be writable."""
    target, partial = _destinations(path)
    with _explained(path):
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not an ordinary file; name one for --checkpoint")
        partial.write_bytes(b"")
        partial.unlink()


def save(simulation: Simulation, path: Path) -> None:
    """The previous checkpoint is replaced only once this one is whole."""
    simulation.face_forwards()
    target, partial = _destinations(path)
    arrays = observables.orbital_amplitudes(simulation), observables.absorbed(simulation), simulation.dipoles
    header = {"format": _FORMAT, "case": _fingerprint(simulation.model), "steps": simulation.steps_done}

    def write_start() -> None:
        with _explained(path), partial.open("wb") as file:
            file.write(json.dumps(header).encode().ljust(_HEADER_BYTES))
            file.writelines(np.asarray(array).tobytes() for array in arrays)

    def verify() -> None:
        size = _file_bytes(simulation.model, simulation.steps_done)
        with _explained(path):
            is_short = simulation.comm.rank == 0 and partial.stat().st_size != size
        if is_short or not np.array_equal(stored, values, equal_nan=True):
            raise InputError(f"{path}: was not written in full; check that the disk has room")

    def publish() -> None:
        with _explained(path):
            partial.replace(target)

    values = np.ascontiguousarray(simulation.outer.values) if simulation.outer else np.zeros(0)
    try:
        on_first_rank(simulation.comm, write_start)
        _transfer_grid(simulation, partial, simulation.steps_done, values, is_writing=True)
        # Open MPI reports success on a full disk, and leaves the file short or with holes.
        stored = np.zeros_like(values)
        _transfer_grid(simulation, partial, simulation.steps_done, stored, is_writing=False)
        on_every_rank(simulation.comm, verify)
        on_first_rank(simulation.comm, publish)
    except InputError:
        with suppress(OSError):  # on a full disk, the results need its room
            partial.unlink()
        raise


def restore(simulation: Simulation, path: Path) -> None:
    model, inner, outer = simulation.model, simulation.inner, simulation.outer
    steps, start = on_first_rank(simulation.comm, lambda: _read_start(model, path))
    amplitudes, absorbed, dipoles = np.split(start, np.cumsum(_lengths(model, steps))[:-1])
    amplitudes = amplitudes.reshape(model.channels.count, model.planes, -1)
    values = np.zeros(outer.values.shape if outer else 0)
    _transfer_grid(simulation, path, steps, values, is_writing=False)
    norm = (
        np.vdot(amplitudes, amplitudes) + absorbed.sum() + simulation.comm.allreduce(np.vdot(values, values))
    )
    if not abs(norm - len(absorbed)) < _MAX_DRIFT:
        raise _damaged(path)
    simulation.face_forwards()
    simulation.dipoles = list(dipoles.view(complex).reshape(steps + 1, -1))
    if inner:
        inner.set_orbital_amplitudes(lambda block: amplitudes[model.channels.of_block(block)])
    if outer:
        outer.values[:] = values
        outer.absorbed[:] = absorbed if simulation.comm.rank == simulation.comm.size - 1 else 0


def _destinations(path: Path) -> tuple[Path, Path]:
    """The file, and its name until it is whole. A link, as to a scratch disk, is followed and kept."""
    target = Path(os.path.realpath(path))
    return target, target.parent / f"{target.name}.partial"


def _fingerprint(model: Model) -> str:
    sizes = model.steps, model.grid.points, model.orbitals.counts.tolist()
    return hashlib.sha256(f"{model.case.model_dump_json()}{sizes}".encode()).hexdigest()


def _lengths(model: Model, steps: int) -> list[int]:
    """In doubles, of the three arrays before the grid."""
    amplitudes = model.channels.count * model.planes * int(model.orbitals.counts.max())
    return [amplitudes, model.planes // 2, model.planes * (steps + 1)]


def _file_bytes(model: Model, steps: int) -> int:
    grid = model.channels.count * model.planes * model.grid.points
    return _HEADER_BYTES + 8 * (sum(_lengths(model, steps)) + grid)


def _read_start(model: Model, path: Path) -> tuple[int, np.ndarray]:
    with _explained(path), path.open("rb") as file:
        try:
            header = json.loads(file.read(_HEADER_BYTES))
            is_checkpoint, case, steps = header["format"] == _FORMAT, header["case"], int(header["steps"])
        except (ValueError, TypeError, KeyError):
            is_checkpoint = False
        if not is_checkpoint:
            raise InputError(f"{path}: is not a checkpoint; name a file written by --checkpoint")
        if case != _fingerprint(model):
            raise InputError(f"{path}: belongs to a different case; restart with the case file that wrote it")
        if path.stat().st_size != _file_bytes(model, steps):
            raise _damaged(path)
        return steps, np.frombuffer(file.read(8 * sum(_lengths(model, steps)))).copy()


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: is cut short or damaged; copy it again, or start afresh")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and the disk") from None


def _open(comm: MPI.Intracomm, name: str, mode: int) -> MPI.File:
    try:
        return MPI.File.Open(comm, name, mode)
    except MPI.Exception:
        if ":" not in name:
            raise
        # ROMIO reads whatever comes before a colon as the name of a file system. Open MPI's own I/O does not.
        return MPI.File.Open(comm, f"ufs:{name}", mode)


def _transfer_grid(
    simulation: Simulation, path: Path, steps: int, values: np.ndarray, *, is_writing: bool
) -> None:
    """Write or read this rank's channels and points. A fault on any rank is raised on all."""
    model, outer = simulation.model, simulation.outer
    if outer and outer.channels:
        whole = model.channels.count, model.planes, model.grid.points
        own = MPI.DOUBLE.Create_subarray(
            whole, outer.values.shape, (outer.channels.start, 0, outer.points.start)
        )
    else:
        own = MPI.DOUBLE.Dup()
    own.Commit()
    name, mode = str(path.absolute()), MPI.MODE_WRONLY if is_writing else MPI.MODE_RDONLY
    fault = ""
    try:
        file = _open(simulation.comm, name, mode)
        try:
            file.Set_view(_HEADER_BYTES + 8 * sum(_lengths(model, steps)), MPI.DOUBLE, own)
            (file.Write_all if is_writing else file.Read_all)(values)
        finally:
            file.Close()
    except MPI.Exception as error:
        fault = MPI.Get_error_string(error.Get_error_class()).strip()
    own.Free()
    if fault := simulation.comm.allreduce(fault, op=max):
        raise InputError(f"{path}: {fault}; check that the disk has room, and that every node sees it")
