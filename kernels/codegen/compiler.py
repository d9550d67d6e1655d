"""All that needs LLVM itself. As a program, it compiles the jobs on its input until they stop coming.

`target` is as `kernels.isa.target` gives it. Nothing of the project is imported, so any Python path will do.
"""

import pickle
import select
import sys
from typing import Any

from llvmlite import binding as llvm

Target = tuple[str, str] | None

_IDLE_SECONDS = 2
_engines: list[Any] = []  # code lives only as long as its engine


def object_file(source: str, optimise: bool, target: Target) -> bytes:
    machine = _machine(target)
    return machine.emit_object(_module(source, optimise, machine))


def assembly(source: str, optimise: bool, target: Target) -> str:
    """For a person, or a test, to read. This CPU need not have the instructions."""
    machine = _machine(target)
    return machine.emit_assembly(_module(source, optimise, machine))


def load(code: bytes, name: str) -> int:
    """The address of a function in an object file, on any architecture."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(None))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(name)


def _machine(target: Target) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = target or (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu, features, opt=3, reloc="pic", codemodel="small"
    )


def _module(source: str, optimise: bool, machine: Any) -> Any:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if optimise:
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
        passes.getModulePassManager().run(module, passes)
    return module


if __name__ == "__main__":
    jobs, results = sys.stdin.buffer, sys.stdout.buffer
    while select.select([jobs], [], [], _IDLE_SECONDS)[0]:
        pickle.dump(object_file(*pickle.load(jobs)), results)
        results.flush()
