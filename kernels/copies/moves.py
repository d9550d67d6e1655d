"""Moves of complex numbers that numba has no syntax for, written in LLVM's own terms.

All take byte addresses. `to_grid` is a compile-time constant, and indices are 32-bit.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels import isa

BLOCK = 4  # complex numbers in a cache line, or in an AVX-512 register

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_COMPLEX = ir.VectorType(_DOUBLE, 2)
_LINE = ir.VectorType(_DOUBLE, 2 * BLOCK)


def _at(builder: Any, address: Any, kind: Any) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(lanes))(lanes))


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [_pick(builder, *pair, lanes) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


@intrinsic
def move_line(typing_context: Any, target: Any, source: Any) -> Any:
    """BLOCK contiguous numbers, in the widest registers there are."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = (_at(builder, address, _LINE) for address in arguments)
        builder.store(builder.load(source, align=8), target, align=8)

    return types.void(types.int64, types.int64), generate


@intrinsic(prefer_literal=True)
def move_by_index_vector(typing_context: Any, packed: Any, grid: Any, index: Any, to_grid: Any) -> Any:
    """BLOCK numbers as an array assignment: the whole right-hand side is read before anything is written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line, cells = _at(builder, arguments[0], _LINE), _at(builder, arguments[1], _COMPLEX)
        indices = builder.load(_at(builder, arguments[2], ir.VectorType(_INT32, BLOCK)), align=4)
        places = [builder.gep(cells, [builder.extract_element(indices, _INT32(k))]) for k in range(BLOCK)]
        if to_grid.literal_value:
            values = builder.load(line, align=8)
            for k, place in enumerate(places):
                builder.store(_pick(builder, values, values, (2 * k, 2 * k + 1)), place, align=8)
        else:
            builder.store(_join(builder, [builder.load(place, align=8) for place in places]), line, align=8)

    return types.void(types.int64, types.int64, types.int64, to_grid), generate


@intrinsic(prefer_literal=True)
def move_by_gather(typing_context: Any, packed: Any, grid: Any, index: Any, to_grid: Any) -> Any:
    """BLOCK numbers by gather (AVX2 on) or scatter (AVX-512). LLVM spells them out where the CPU has none."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line = _at(builder, arguments[0], _LINE)
        indices = builder.load(_at(builder, arguments[2], ir.VectorType(_INT32, BLOCK)), align=4)
        twice = _pick(builder, indices, indices, (lane // 2 for lane in range(2 * BLOCK)))
        doubles = builder.add(builder.add(twice, twice), twice.type([0, 1] * BLOCK))
        level = isa.available()[-1] if isa.selected() == "native" else isa.selected()
        if level == "avx2" and not to_grid.literal_value:
            # Asked in general terms, LLVM avoids the instruction on CPUs where it thinks it slow.
            half = ir.VectorType(_DOUBLE, BLOCK)
            base = _at(builder, arguments[1], ir.IntType(8))
            halves = []
            for start in (0, BLOCK):
                lanes = _pick(builder, doubles, doubles, range(start, start + BLOCK))
                operands = [half(None), base, lanes, half([-1.0] * BLOCK), ir.IntType(8)(8)]
                halves.append(_call(builder, "llvm.x86.avx2.gather.d.pd.256", half, operands))
            builder.store(_join(builder, halves), line, align=8)
            return
        wide = ir.VectorType(_INT64, 2 * BLOCK)
        base = builder.insert_element(wide(None), arguments[1], _INT32(0))
        offsets = builder.mul(builder.zext(doubles, wide), wide([8] * 2 * BLOCK))
        addresses = builder.add(_pick(builder, base, base, [0] * 2 * BLOCK), offsets)
        places = builder.inttoptr(addresses, ir.VectorType(_DOUBLE.as_pointer(), 2 * BLOCK))
        every = ir.VectorType(ir.IntType(1), 2 * BLOCK)([1] * 2 * BLOCK)
        if to_grid.literal_value:
            operands = [builder.load(line, align=8), places, _INT32(8), every]
            _call(builder, "llvm.masked.scatter.v8f64.v8p0f64", ir.VoidType(), operands)
        else:
            operands = [places, _INT32(8), every, _LINE(None)]
            builder.store(_call(builder, "llvm.masked.gather.v8f64.v8p0f64", _LINE, operands), line, align=8)

    return types.void(types.int64, types.int64, types.int64, to_grid), generate


@intrinsic(prefer_literal=True)
def move_concurrently(
    typing_context: Any, packed: Any, grid: Any, index: Any, count: Any, to_grid: Any
) -> Any:
    """A whole loop whose arrays are declared not to overlap, so LLVM may unroll and reorder it at will."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        operands = [
            _at(builder, *pair) for pair in zip(arguments, (_COMPLEX, _COMPLEX, _INT32), strict=False)
        ]
        operands.append(arguments[3])
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        loop = ir.Function(builder.module, kind, builder.module.get_unique_name("concurrent"))
        loop.linkage = "internal"
        values, cells, indices, count = loop.args
        for array in (values, cells, indices):
            array.add_attribute("noalias")
        body = ir.IRBuilder(loop.append_basic_block())
        with cgutils.for_range(body, count) as step:
            value = body.gep(values, [step.index])
            cell = body.gep(cells, [body.load(body.gep(indices, [step.index]))])
            source, target = (value, cell) if to_grid.literal_value else (cell, value)
            body.store(body.load(source, align=8), target, align=8)
        body.ret_void()
        builder.call(loop, operands)

    return types.void(types.int64, types.int64, types.int64, types.int64, to_grid), generate


def _call(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
