import platform
import re

import numpy as np
import pytest

from kernels import isa
from kernels.codegen.compiler import assembly
from kernels.copies.maps import CopyMap, Pieces
from kernels.copies.variants import write_copy
from kernels.fft.options import CHOICES

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")


def instructions(variant, to_grid, level):
    routine = write_copy(variant, to_grid, level)
    text = assembly(routine.finished(), routine.optimise, isa.target(level))
    return "\n".join(re.findall(r"^\t([a-z].*)", text, re.MULTILINE))


@pytest.mark.parametrize("level", isa.available())
@pytest.mark.parametrize("variant", CHOICES["copy"])
def test_a_copy_moves_its_numbers_and_no_others(variant, level):
    random = np.random.default_rng(0)
    # Runs of every length up to a few cache lines, out of order, with gaps between them.
    indices = np.concatenate(
        [20 * length + length % 3 + np.arange(length) for length in random.permutation(18)]
    )
    for count in (0, 1, 3, 4, 7, len(indices)):
        copy_map = CopyMap(variant, 1, Pieces.single(indices[:count]), level)
        packed, grid = (random.normal(size=(size, 2)) @ [1, 1j] for size in (3 * count + 4, 400))
        band = slice(count, 2 * count)

        expected = grid.copy()
        expected[indices[:count]] = packed[band]
        copy_map.copy(0, packed.ctypes.data, 1, grid.ctypes.data, to_grid=True)
        assert np.array_equal(grid, expected)

        grid *= 2
        expected = packed.copy()
        expected[band] *= 2
        copy_map.copy(0, packed.ctypes.data, 1, grid.ctypes.data, to_grid=False)
        assert np.array_equal(packed, expected)


@on_x86
@pytest.mark.parametrize("to_grid", [True, False])
@pytest.mark.parametrize("level", ["avx2", "avx512"])
def test_the_five_variants_are_five_different_programs(level, to_grid):
    texts = {variant: instructions(variant, to_grid, level) for variant in CHOICES["copy"]}
    assert len({tuple(re.findall(r"^\w+", text, re.MULTILINE)) for text in texts.values()}) == 5

    widest = "%zmm" if level == "avx512" else "%ymm"
    assert {variant for variant, text in texts.items() if widest in text} >= {"vector", "runs"}
    assert widest not in texts["loop"]
    indexed = {variant for variant, text in texts.items() if re.search("vgather|vscatter", text)}
    assert indexed == (set() if (level, to_grid) == ("avx2", True) else {"simd"})

    def most_loads_before_a_store(text):
        accesses = re.findall(r"^vmovup[sd]\t(%?)", text, re.MULTILINE)
        return max(map(len, "".join(access or "L" for access in accesses).split("%")))

    assert most_loads_before_a_store(texts["loop"]) == 1
    assert most_loads_before_a_store(texts["concurrent"]) >= 4
