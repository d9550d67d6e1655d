"""Turns the writer of a routine into something to call, through the cache."""

import ctypes
import functools
import hashlib
import inspect
from collections.abc import Callable, Hashable
from pathlib import Path

import llvmlite

from kernels import cache, isa
from kernels.codegen import child, elf
from kernels.codegen.routine import ENTRY, Routine


class Compiled:
    """Call it with integers, or give its address to another routine. It releases the GIL."""

    def __init__(self, address: int) -> None:
        self.address = address

    def __call__(self, *arguments: int) -> None:
        _function(self.address, len(arguments))(*arguments)


@functools.cache
def compiled(level: str, write: Callable[..., Routine], *parameters: Hashable) -> Compiled:
    """`write(*parameters)` for an instruction set. While one rank compiles it, the others wait."""
    sources = [_digest(folder) for folder in _source_folders(write)]
    target = isa.target(level) or isa.cpu_identity()
    name = cache.entry_name(write.__name__.strip("_"), parameters, target, llvmlite.__version__, sources)
    with cache.making(name):
        if (code := cache.read(name)) is None:
            routine = write(*parameters)
            code = child.object_file(routine.finished(), routine.optimise, isa.target(level))
            cache.write(name, code)
    if (address := elf.load(code)) is None:
        from kernels.codegen import compiler

        address = compiler.load(code, ENTRY)
    return Compiled(address)


@functools.cache
def _function(address: int, arguments: int) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(address)


def _source_folders(write: Callable[..., Routine]) -> list[Path]:
    """A writer may use anything in this package, in its own, and in those whose functions it imports."""
    imported = filter(inspect.isfunction, write.__globals__.values())
    ours = [function for function in imported if function.__module__.startswith("kernels.")]
    files = [__file__, inspect.getfile(write), *map(inspect.getfile, ours)]
    return sorted({Path(path).parent for path in files})


@functools.cache
def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()
