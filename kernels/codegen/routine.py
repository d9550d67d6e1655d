"""A C function of 64-bit integers, written one instruction at a time. Addresses are integers too.

    code = Routine(arguments=2)
    values, count = code.arguments
    with code.loop(0, count) as n:
        code.store(DOUBLE(0), values + 8 * n)

Python's own `if` and `for` run while the routine is written; `code.when` and `code.loop`, when it runs.
"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from llvmlite import ir

ENTRY = "routine"
ITEM = 16  # bytes in a complex number

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
COMPLEX = ir.VectorType(DOUBLE, 2)


class Int:
    """An integer that is known only when the routine runs. Comparisons give a condition for `when`."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "Int | int") -> "Int":
        return Int(self._builder, self._builder.add(self.value, _raw(other)))

    def __sub__(self, other: "Int | int") -> "Int":
        return Int(self._builder, self._builder.sub(self.value, _raw(other)))

    def __mul__(self, other: "Int | int") -> "Int":
        return Int(self._builder, self._builder.mul(self.value, _raw(other)))

    def __floordiv__(self, other: "Int | int") -> "Int":
        """Neither may be negative."""
        return Int(self._builder, self._builder.udiv(self.value, _raw(other)))

    def __lt__(self, other: "Int | int") -> Any:
        return self._builder.icmp_signed("<", self.value, _raw(other))

    def __gt__(self, other: "Int | int") -> Any:
        return self._builder.icmp_signed(">", self.value, _raw(other))

    def equals(self, other: "Int | int") -> Any:
        return self._builder.icmp_signed("==", self.value, _raw(other))

    def at_most(self, other: "Int | int") -> "Int":
        return Int(self._builder, self._builder.select(self < other, self.value, _raw(other)))

    __radd__, __rmul__ = __add__, __mul__


class Routine:
    def __init__(self, *, arguments: int, optimise: bool = False) -> None:
        """Without `optimise`, LLVM picks instructions and registers, and leaves the loops as written."""
        self.module, self.optimise = ir.Module(), optimise
        function = ir.Function(self.module, _signature(arguments), ENTRY)
        function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments = [Int(self.builder, argument) for argument in function.args]

    def pointer(self, address: Int, kind: Any) -> Any:
        return self.builder.inttoptr(address.value, kind.as_pointer())

    def address(self, pointer: Any) -> Int:
        return Int(self.builder, self.builder.ptrtoint(pointer, INT64))

    def load(self, address: Int, kind: Any) -> Any:
        return self.builder.load(self.pointer(address, kind), align=4)

    def store(self, value: Any, address: Int) -> None:
        self.builder.store(value, self.pointer(address, value.type), align=4)

    def integers(self, address: Int, count: int, kind: Any = INT64) -> list[Int]:
        """Consecutive entries of a table."""
        loaded = (self.load(address + index * kind.width // 8, kind) for index in range(count))
        return [Int(self.builder, self.builder.sext(value, INT64)) for value in loaded]

    def pick(self, first: Any, second: Any, lanes: Iterable[int]) -> Any:
        """A vector of these lanes of the two, end to end."""
        chosen = list(lanes)
        return self.builder.shuffle_vector(first, second, ir.VectorType(INT32, len(chosen))(chosen))

    def join(self, parts: Sequence[Any]) -> Any:
        """A power of two of like vectors, end to end."""
        if len(parts) == 1:
            return parts[0]
        first, second = self.join(parts[: len(parts) // 2]), self.join(parts[len(parts) // 2 :])
        return self.pick(first, second, range(2 * first.type.count))

    def spread(self, value: Any, lanes: int) -> Any:
        first = self.builder.insert_element(ir.VectorType(value.type, lanes)(None), value, INT32(0))
        return self.pick(first, first, [0] * lanes)

    def call(self, address: Int, *arguments: Int | int) -> None:
        """Call another routine."""
        self.builder.call(self.pointer(address, _signature(len(arguments))), list(map(_raw, arguments)))

    def intrinsic(self, name: str, result: Any, *operands: Any) -> Any:
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(result, [operand.type for operand in operands]), name)
        return self.builder.call(self.module.globals[name], operands)

    @contextlib.contextmanager
    def when(self, condition: Any) -> Iterator[None]:
        body, after = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.cbranch(condition, body, after)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(after)
        self.builder.position_at_end(after)

    @contextlib.contextmanager
    def loop(self, start: Int | int, stop: Int | int, step: int = 1) -> Iterator[Int]:
        builder = self.builder
        with self.when(builder.icmp_signed("<", _raw(start), _raw(stop))):
            before, body = builder.block, builder.append_basic_block()
            builder.branch(body)
            builder.position_at_end(body)
            index = Int(builder, builder.phi(INT64))
            index.value.add_incoming(_raw(start), before)
            yield index
            following = index + step
            index.value.add_incoming(following.value, builder.block)
            after = builder.append_basic_block()
            builder.cbranch(following < stop, body, after)
            builder.position_at_end(after)

    def finished(self) -> str:
        self.builder.ret_void()
        return str(self.module)


def _signature(arguments: int) -> Any:
    return ir.FunctionType(ir.VoidType(), [INT64] * arguments)


def _raw(number: Int | int) -> Any:
    return number.value if isinstance(number, Int) else INT64(number)
