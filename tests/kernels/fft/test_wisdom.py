import json

import pyfftw
import pytest

from kernels import cache
from kernels.fft import wisdom


def plan(*flags):
    values = pyfftw.empty_aligned(12, complex)
    pyfftw.FFTW(values, values, flags=("FFTW_MEASURE", *flags))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    pyfftw.forget_wisdom()


def test_wisdom_that_fftw_refuses_is_replaced(tmp_path):
    with wisdom.remembered("twelve"):
        plan()
    (entry,) = (path.name for path in tmp_path.iterdir() if not path.suffix)
    cache.write(entry, json.dumps(["(fftw-0.0 fftw_wisdom #x0 #x0 #x0 #x0\n)\n"] * 3).encode())
    pyfftw.forget_wisdom()
    with wisdom.remembered("twelve"):
        plan()
    pyfftw.forget_wisdom()
    with pytest.raises(RuntimeError, match="No FFTW wisdom"):
        plan("FFTW_WISDOM_ONLY")
    with wisdom.remembered("twelve"):
        plan("FFTW_WISDOM_ONLY")
