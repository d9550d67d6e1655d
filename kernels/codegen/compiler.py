"""All that needs LLVM itself. Imported only when a routine is not in the cache."""

from typing import Any

from llvmlite import binding as llvm

from kernels import isa
from kernels.codegen.routine import ENTRY, Routine

_engines: list[Any] = []  # code lives only as long as its engine


def object_file(routine: Routine, level: str) -> bytes:
    machine = _machine(level)
    return machine.emit_object(_module(routine, machine))


def assembly(routine: Routine, level: str) -> str:
    """For a person, or a test, to read. This CPU need not have the instruction set."""
    machine = _machine(level)
    return machine.emit_assembly(_module(routine, machine))


def load(code: bytes) -> int:
    """The address of the routine in an object file of any architecture."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine("native"))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(ENTRY)


def _machine(level: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = isa.target(level) or (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="small")


def _module(routine: Routine, machine: Any) -> Any:
    routine.module.triple, routine.module.data_layout = machine.triple, str(machine.target_data)
    module = llvm.parse_assembly(routine.finished())
    module.verify()
    if routine.optimise:
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
        passes.getModulePassManager().run(module, passes)
    return module
