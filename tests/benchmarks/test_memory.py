"""pytest-benchmark timings of each value of the `memory` knob that this machine offers."""

import numpy as np
import pytest

from kernels import memory
from kernels.memory.arena import Arena

NUMBERS = 1 << 21  # 32 MiB

pytestmark = pytest.mark.parametrize("mode", memory.available())


def test_allocating_and_first_touch(benchmark, mode):
    arena, ones = Arena(mode), np.ones(NUMBERS, complex)
    assert benchmark(arena.copy, ones, bulk=True).sum() == NUMBERS


def test_streaming_through_bands_a_block_at_a_time(benchmark, mode):
    arena = Arena(mode)
    bands = arena.copy(np.ones((16, NUMBERS // 16), complex), bulk=True)

    def negate():
        for band in bands:
            with arena.staged(band) as block:
                np.negative(block, out=block)

    benchmark(negate)
    assert abs(bands.sum()) == NUMBERS
