"""One routine for each value of the `copy` knob and each direction.

A routine copies the pieces of one tile of a `CopyMap`. Its arguments are (map's table, tile, packed address,
band, grid address). Indices are 32-bit.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from kernels.codegen.routine import COMPLEX, DOUBLE, INT32, INT64, ITEM, Int, Routine

PIECE_FIELDS = 5
RUN_FIELDS = 3
RUNS_AHEAD = 4  # the start of a run is prefetched this long before its turn
_BYTES_AHEAD = 512  # and the packed array, this far

_BLOCK = 4  # complex numbers in a cache line, or in an AVX-512 register
_LINE, _LINE_BYTES = ir.VectorType(DOUBLE, 2 * _BLOCK), ITEM * _BLOCK
_INDICES = ir.VectorType(INT32, _BLOCK)
_EVERY_LANE = ir.VectorType(ir.IntType(1), 2 * _BLOCK)([1] * 2 * _BLOCK)


def write_copy(variant: str, to_grid: bool, level: str) -> Routine:
    # The optimiser would unroll the loop over a run, which is only a few lines long.
    code = Routine(arguments=5, optimise=variant != "runs")
    table, tile, packed, band, grid = code.arguments
    bounds, pieces, patterns = code.integers(table, 3)
    first, end = code.integers(bounds + 8 * tile, 2)
    with code.loop(first, end) as number:
        fields = code.integers(pieces + 8 * PIECE_FIELDS * number, PIECE_FIELDS)
        packed_start, band_stride, grid_start, pattern, count = fields
        start = packed + ITEM * (packed_start + band * band_stride)
        piece = _Piece(code, to_grid, level, start, grid + ITEM * grid_start, patterns + 4 * pattern, count)
        getattr(piece, variant)()
    return code


class _Piece:
    """Each public method writes one variant's copy of a piece."""

    def __init__(
        self, code: Routine, to_grid: bool, level: str, packed: Int, grid: Int, pattern: Int, count: Int
    ) -> None:
        self._code, self._to_grid, self._level = code, to_grid, level
        self._packed, self._grid, self._pattern, self._count = packed, grid, pattern, count

    def loop(self) -> None:
        """One number after another, as well as the optimiser can do it."""
        self._one_by_one(0)

    def vector(self) -> None:
        """An array assignment: a vector of indices, and one wide access to the packed side."""
        code = self._code

        def move(n: Int) -> None:
            line, cells = self._packed + ITEM * n, [self._cell(n + k) for k in range(_BLOCK)]
            if self._to_grid:
                values = code.load(line, _LINE)
                for k, cell in enumerate(cells):
                    code.store(code.pick(values, values, (2 * k, 2 * k + 1)), cell)
            else:
                values = code.join([code.load(cell, COMPLEX) for cell in cells])
                # Without the fence LLVM splits the store again, which makes this `concurrent`.
                code.store(code.intrinsic("llvm.arithmetic.fence.v8f64", _LINE, values), line)

        self._in_blocks(move)

    def concurrent(self) -> None:
        """No iteration depends on another, so several are read before any is written."""
        code = self._code

        def move(n: Int) -> None:
            ends = [self._ends(self._packed + ITEM * (n + k), self._cell(n + k)) for k in range(_BLOCK)]
            for value, target in [(code.load(source, COMPLEX), target) for source, target in ends]:
                code.store(value, target)

        self._in_blocks(move)

    def simd(self) -> None:
        """Gather (AVX2 on) and scatter (AVX-512) instructions. LLVM spells them out where there are none."""
        code, builder = self._code, self._code.builder

        def move(n: Int) -> None:
            line, indices = self._packed + ITEM * n, code.load(self._pattern + 4 * n, _INDICES)
            twice = code.pick(indices, indices, (lane // 2 for lane in range(2 * _BLOCK)))
            doubles = builder.add(builder.add(twice, twice), twice.type([0, 1] * _BLOCK))
            if self._to_grid:
                operands = (code.load(line, _LINE), self._places(doubles), INT32(8), _EVERY_LANE)
                code.intrinsic("llvm.masked.scatter.v8f64.v8p0f64", ir.VoidType(), *operands)
            else:
                code.store(self._gathered(doubles), line)

        self._in_blocks(move)

    def runs(self) -> None:
        """Contiguous stretches, a cache line at a time, with no index for each number."""
        code = self._code
        with code.loop(self._pattern, self._pattern + 4 * RUN_FIELDS * self._count, 4 * RUN_FIELDS) as run:
            in_grid, in_packed, length = code.integers(run, RUN_FIELDS, INT32)
            packed = self._packed + ITEM * in_packed
            source, target = self._ends(packed, self._grid + ITEM * in_grid)
            coming = code.integers(run + 4 * RUN_FIELDS * RUNS_AHEAD, 1, INT32)[0]
            self._prefetch(self._grid + ITEM * coming)
            with code.when(length > _BLOCK - 1):
                # The last line overlaps the one before it, which saves a loop over the remainder.
                last = ITEM * length - _LINE_BYTES
                with code.loop(0, last, _LINE_BYTES) as offset:
                    self._move(source + offset, target + offset, _LINE)
                    self._prefetch(packed + offset + _BYTES_AHEAD)
                self._move(source + last, target + last, _LINE)
            with code.when(length < _BLOCK):
                for index in (0, length // 2, length - 1):
                    self._move(source + ITEM * index, target + ITEM * index, COMPLEX)

    def _one_by_one(self, first: Int | int) -> None:
        with self._code.loop(first, self._count) as n:
            self._move(*self._ends(self._packed + ITEM * n, self._cell(n)), COMPLEX)

    def _in_blocks(self, move: Callable[[Int], None]) -> None:
        whole = self._count // _BLOCK * _BLOCK
        with self._code.loop(0, whole, _BLOCK) as n:
            move(n)
        self._one_by_one(whole)

    def _gathered(self, doubles: Any) -> Any:
        code = self._code
        if self._level != "avx2":
            operands = (self._places(doubles), INT32(8), _EVERY_LANE, _LINE(None))
            return code.intrinsic("llvm.masked.gather.v8f64.v8p0f64", _LINE, *operands)
        # Asked in general terms, LLVM avoids the instruction on CPUs where it thinks it slow.
        half, byte = ir.VectorType(DOUBLE, _BLOCK), ir.IntType(8)
        base, every, name = (
            code.pointer(self._grid, byte),
            half([-1.0] * _BLOCK),
            "llvm.x86.avx2.gather.d.pd.256",
        )
        halves = (code.pick(doubles, doubles, range(start, start + _BLOCK)) for start in (0, _BLOCK))
        return code.join(
            [code.intrinsic(name, half, half(None), base, each, every, byte(8)) for each in halves]
        )

    def _places(self, doubles: Any) -> Any:
        builder, wide = self._code.builder, ir.VectorType(INT64, 2 * _BLOCK)
        offsets = builder.mul(builder.zext(doubles, wide), wide([8] * wide.count))
        addresses = builder.add(self._code.spread(self._grid.value, wide.count), offsets)
        return builder.inttoptr(addresses, ir.VectorType(DOUBLE.as_pointer(), wide.count))

    def _prefetch(self, address: Int) -> None:
        """For reading, into every level of cache. No address can make it fault."""
        operands = (self._code.pointer(address, ir.IntType(8)), INT32(0), INT32(3), INT32(1))
        self._code.intrinsic("llvm.prefetch.p0", ir.VoidType(), *operands)

    def _cell(self, n: Int) -> Int:
        return self._grid + ITEM * self._code.integers(self._pattern + 4 * n, 1, INT32)[0]

    def _ends(self, packed: Int, grid: Int) -> tuple[Int, Int]:
        """The source and the target."""
        return (packed, grid) if self._to_grid else (grid, packed)

    def _move(self, source: Int, target: Int, kind: Any) -> None:
        self._code.store(self._code.load(source, kind), target)
