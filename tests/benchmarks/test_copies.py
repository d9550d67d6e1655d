"""pytest-benchmark timings of the indirect copies of 57,747 plane waves."""

import numpy as np
import pytest

from kernels.fft.options import CHOICES
from tests.benchmarks.fft_copies import Copies


@pytest.mark.parametrize("to_grid", [True, False], ids=["in", "out"])
@pytest.mark.parametrize("variant", CHOICES["copy"])
def test_the_copy_between_sphere_and_grid(benchmark, variant, to_grid):
    copies = Copies("grid")
    source = copies.packed if to_grid else copies.grid
    source[:] = np.arange(len(source))
    benchmark(copies.indirect(variant, to_grid))
    assert np.array_equal(copies.grid[copies.indices], copies.packed)
