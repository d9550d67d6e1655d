import ctypes
import platform
import re

import numpy as np
import pytest

from kernels import isa
from kernels.codegen import child, compiler, elf, library
from kernels.codegen.routine import DOUBLE, Routine
from kernels.copies.variants import write_copy
from kernels.fft.codelets import write_codelet
from kernels.fft.options import CHOICES
from kernels.fft.sweeps import write_sweep

AARCH64 = 183  # in an ELF header
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="concerns x86 code")


def write_fill(number):
    """Every other element from `start` up to `stop`. The number ends up in a section of constants."""
    code = Routine(arguments=3)
    values, start, stop = code.arguments
    with code.loop(start, stop, 2) as n:
        code.store(code.builder.fadd(code.load(values + 8 * n, DOUBLE), DOUBLE(number)), values + 8 * n)
    return code


def filled(number, start=1, stop=4):
    values = np.zeros(5)
    library.compiled("native", write_fill, number)(values.ctypes.data, start, stop)
    return values.tolist()


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(library.cache, "folder", lambda: tmp_path)


def test_a_loop_runs_as_a_range_would():
    assert filled(1.5) == [0, 1.5, 0, 1.5, 0]
    assert filled(1.5, 3, 3) == filled(1.5, 3, 0) == [0] * 5


def test_llvm_loads_what_the_small_loader_cannot(monkeypatch):
    monkeypatch.setattr(elf, "load", lambda code: None)
    assert filled(2.5) == [0, 2.5, 0, 2.5, 0]


@on_x86
def test_the_small_loader_declines_outside_symbols_and_other_formats():
    code = Routine(arguments=1)
    code.store(code.intrinsic("cos", DOUBLE, code.load(code.arguments[0], DOUBLE)), code.arguments[0])
    machine_code = compiler.object_file(code.finished(), False, None)
    assert elf.load(machine_code) is None
    assert elf.load(b"\xcf\xfa\xed\xfe" + bytes(100)) is None
    angle = ctypes.c_double(0)
    library.Compiled(compiler.load(machine_code, "routine"))(ctypes.addressof(angle))
    assert angle.value == 1


def test_a_compiler_that_has_tired_of_waiting_is_replaced():
    filled(3.5)
    (first,) = child._children
    first.wait(timeout=120)
    assert filled(4.5)[1] == 4.5
    assert child._children != [first]


def test_without_child_processes_the_rank_itself_compiles(monkeypatch):
    child._dismiss()
    monkeypatch.setattr(child, "_COMMAND", ["/absent/python"])
    assert filled(5.5)[1] == 5.5


def test_each_cpu_has_its_own_entry(tmp_path, monkeypatch):
    filled(6.5)
    monkeypatch.setattr(isa, "cpu_identity", lambda: (("model", "another"),))
    library.compiled.__wrapped__("native", write_fill, 6.5)
    assert len([path for path in tmp_path.iterdir() if not path.suffix]) == 2


def test_an_entry_depends_on_the_packages_that_its_writer_imports():
    assert [folder.name for folder in library._source_folders(write_sweep)] == ["codegen", "copies", "fft"]


def test_the_routines_compile_for_aarch64_and_are_left_to_llvm_to_load(monkeypatch):
    compiler.llvm.initialize_all_targets()
    compiler.llvm.initialize_all_asmprinters()
    monkeypatch.setattr(compiler.llvm, "get_process_triple", lambda: "aarch64-unknown-linux-gnu")
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    routines = [write_copy(variant, way, "baseline") for variant in CHOICES["copy"] for way in (False, True)]
    routines += [write_codelet(kind, 12, 4, 2) for kind in ("apply", "density", "forward", "backward")]
    for routine in [*routines, write_sweep("apply", True, 2)]:
        machine_code = compiler.object_file(routine.finished(), routine.optimise, isa.target("baseline"))
        assert machine_code[18] == AARCH64
        assert elf.load(machine_code) is None


@on_x86
@pytest.mark.parametrize(
    ("level", "registers", "fused"),
    [("baseline", "x", False), ("avx", "y", False), ("avx2", "y", True), ("avx512", "z", True)],
)
def test_each_instruction_set_uses_its_own_registers_and_no_more(level, registers, fused):
    routine = write_codelet("apply", 12, 4, isa.vector_doubles(level))
    text = compiler.assembly(routine.finished(), routine.optimise, isa.target(level))
    assert max(re.findall(r"%([xyz])mm", text)) == registers
    assert ("vfmadd" in text) == fused
    assert ("\tv" in text) == (level != "baseline")
