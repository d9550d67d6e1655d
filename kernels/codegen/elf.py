"""Loads an x86-64 object file that refers to nothing outside itself. LLVM's own loader costs 50 MB a rank."""

import ctypes
import mmap
import struct
from typing import NamedTuple

from kernels.codegen.routine import ENTRY

_X86_64 = 62
_SYMBOLS, _RELOCATIONS, _ALLOCATED = 2, 4, 2  # SHT_SYMTAB, SHT_RELA, SHF_ALLOC
_RELATIVE = (2, 4)  # R_X86_64_PC32, R_X86_64_PLT32

_mappings: list[mmap.mmap] = []  # kept for as long as the process lives


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int

    def of(self, code: bytes) -> bytes:
        return code[self.offset : self.offset + self.size]


def load(code: bytes) -> int | None:
    """The address of the routine, or None if the file needs more than this loader does."""
    if code[:6] != b"\x7fELF\x02\x01" or struct.unpack_from("<H", code, 18)[0] != _X86_64:
        return None
    table, count = struct.unpack_from("<40xQ12xH", code)
    sections = [_Section(*row) for row in struct.iter_unpack("<IIQQQQIIQQ", code[table:][: 64 * count])]
    image, starts = bytearray(), {}
    for index, section in enumerate(sections):
        if section.flags & _ALLOCATED:
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[index] = len(image)
            image += section.of(code)

    symbol_table = next(section for section in sections if section.kind == _SYMBOLS)
    symbols = list(struct.iter_unpack("<I2xHQ8x", symbol_table.of(code)))
    for section in sections:
        if section.kind == _RELOCATIONS and section.info in starts:
            for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", section.of(code)):
                _, home, value = symbols[symbol]
                if kind not in _RELATIVE or home not in starts:
                    return None
                place = starts[section.info] + offset
                struct.pack_into("<i", image, place, starts[home] + value + addend - place)

    names, wanted = sections[symbol_table.link].of(code), ENTRY.encode() + b"\0"
    entry = next(starts[home] + value for name, home, value in symbols if names.startswith(wanted, name))
    return _executable(image) + entry


def _executable(image: bytearray) -> int:
    mapping = mmap.mmap(-1, len(image), flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    mapping.write(image)
    address = ctypes.addressof(ctypes.c_char.from_buffer(mapping))
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    if protect(ctypes.c_void_p(address), ctypes.c_size_t(len(image)), mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError(ctypes.get_errno(), "this system does not let a process run code that it generated")
    _mappings.append(mapping)
    return address
