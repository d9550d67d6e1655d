"""Compiles codelets for the selected instruction set, through the cache."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from kernels import cache, isa
from kernels.fft import butterflies, codelets

_loaded: list[Any] = []  # code lives only as long as its engine


def target(name: str) -> tuple[str, str]:
    return isa.target(name) or (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


def target_machine(name: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = target(name)
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu, features, opt=3, jit=True
    )


def parsed(kind: str, n: int, half: int, lanes: int) -> Any:
    module = codelets.write_codelet(kind, n, half, lanes)
    module.triple = llvm.get_process_triple()
    return llvm.parse_assembly(str(module))


@functools.cache
def codelet_address(kind: str, n: int, half: int, lanes: int) -> int:
    machine = target_machine(isa.selected())
    name = cache.entry_name(
        f"codelet-{kind}-{n}", half, lanes, target(isa.selected()), llvmlite.__version__, _generator_digest()
    )
    with cache.making(name):
        if (code := cache.read(name)) is None:
            code = machine.emit_object(parsed(kind, n, half, lanes))
            cache.write(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _loaded.append(engine)
    return engine.get_function_address("codelet")


@functools.cache
def _generator_digest() -> str:
    sources = (Path(str(module.__file__)).read_bytes() for module in (butterflies, codelets))
    return hashlib.sha256(b"".join(sources)).hexdigest()
