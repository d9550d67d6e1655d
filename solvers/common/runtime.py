"""Runs a solver's main function as one MPI program, and prints its step lines."""

import argparse
import io
import json
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from solvers.common.errors import InputError
from solvers.common.mpi import MPI
from solvers.common.together import on_first_rank
from solvers.declaration import Knob


class Parser(argparse.ArgumentParser):
    """A command line whose errors are printed once, not once a rank."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")

    def print_help(self, file: Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super().print_help(file)

    def add_knobs(self, knobs: Mapping[str, Knob]) -> None:
        """One flag a knob. A knob with no default takes a whole number."""
        group = self.add_argument_group("knobs (they change speed, never the answer)")
        for name, knob in knobs.items():
            group.add_argument(
                "--" + name.replace("_", "-"),
                type=int if knob.default is None else type(knob.default),
                default=knob.default,
                choices=knob.choices or None,
                help=knob.help if knob.default is None else f"{knob.help} (default: {knob.default})",
            )


def run_program(main: Callable[[], int | None]) -> NoReturn:
    """Call `main` on every rank. An InputError must be raised by all ranks alike."""
    world, status = MPI.COMM_WORLD, 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
    try:
        if not {"-h", "--help"} & set(sys.argv):
            emit(world=world.size)
        status = main() or 0
    except InputError as error:
        if world.rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        status = 2
    except Exception:
        # The other ranks would wait for this one for ever.
        traceback.print_exc()
        sys.stderr.flush()
        world.Abort(1)
    sys.exit(status)


def emit(**fields: Any) -> None:
    """Print one step line from rank 0: step, seconds, regions, warmup, check or world."""
    if MPI.COMM_WORLD.rank == 0:
        # One write, so that another rank's output cannot land inside the line.
        sys.stdout.write(f"TUNE {json.dumps(fields)}\n")
        sys.stdout.flush()


def require_writable(path: Path) -> None:
    """Refuse an output path before the work is done, not after. Collective."""
    is_file_in_folder = os.path.isdir(path.parent) and not os.path.isdir(path)
    writable = is_file_in_folder and os.access(path if os.path.exists(path) else path.parent, os.W_OK)
    if not MPI.COMM_WORLD.bcast(writable):
        raise InputError(f"{path}: cannot be written; name a file in a folder that exists")


def write_json(path: Path, result: Mapping[str, Any]) -> None:
    """Collective."""

    def write() -> None:
        try:
            path.write_text(json.dumps(result, indent=2) + "\n")
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); free some space or name another file"
            ) from None

    on_first_rank(MPI.COMM_WORLD, write)
