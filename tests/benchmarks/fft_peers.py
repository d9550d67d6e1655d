"""Time one core beside SpFFT and dense transforms: `python -m tests.benchmarks.fft_peers`.

Every contender is checked against the same answer, and they take turns within each round.
"""

import argparse
import ctypes
import ctypes.util
import importlib.util
import statistics
import time

import numpy as np
import pyfftw
import scipy.fft
from mpi4py import MPI

from kernels import isa
from kernels.fft import Options
from kernels.fft.layout import sphere
from kernels.fft.transform import Transform
from kernels.jit import njit
from solvers.fft.problem import fill_bands, potential_at

SPFFT_HOST, SPFFT_C2C, SPFFT_TRIPLETS, SPFFT_FULL_SCALING = 1, 0, 0, 1


@njit
def multiply(values, potential):
    """So that no peer pays for numpy's casting."""
    for n in range(len(values)):
        values[n] = complex(values[n].real * potential[n], values[n].imag * potential[n])


def pretune(**knobs):
    def prepare(shape, miller, bands, potential):
        transform = Transform(MPI.COMM_SELF, shape, miller, Options(**knobs))
        local = np.ascontiguousarray(bands[:, transform.owned])
        out, field = np.empty_like(local), potential.ravel()[transform.points]
        return lambda: transform.apply_potential(local, field, out), transform.owned

    return prepare


def spfft(shape, miller, bands, potential):
    library = ctypes.CDLL(ctypes.util.find_library("spfft"))

    def call(name, *arguments):
        pointers = [ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments]
        if status := getattr(library, f"spfft_transform_{name}")(*pointers):
            raise RuntimeError(f"spfft_transform_{name} returned {status}")

    # `miller` runs along z first, which is the order that SpFFT likes best. Its real space is [z][y][x].
    handle, space = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_double)()
    indices = np.ascontiguousarray(miller, np.int32)
    kinds = (SPFFT_HOST, SPFFT_C2C, *shape, len(miller), SPFFT_TRIPLETS)
    call("create_independent", ctypes.byref(handle), 1, *kinds, indices)
    call("get_space_domain", handle, SPFFT_HOST, ctypes.byref(space))
    real = np.ctypeslib.as_array(space, (2 * potential.size,)).view(complex)
    field, out = potential.T.ravel(), np.empty_like(bands)

    def apply():
        for band, result in zip(bands, out, strict=True):
            call("backward", handle, band, SPFFT_HOST)
            multiply(real, field)
            call("forward", handle, SPFFT_HOST, result, SPFFT_FULL_SCALING)
        return out

    return apply, slice(None)


def dense(plan):
    """`plan(shape)` gives the grid to fill, and functions that transform it out and back, unscaled."""

    def prepare(shape, miller, bands, potential):
        grid, backward, forward = plan(shape)
        flat = np.ravel_multi_index(tuple(miller.T), shape, mode="wrap")
        field, out = potential.ravel() / potential.size, np.empty_like(bands)

        def apply():
            for band, result in zip(bands, out, strict=True):
                grid.fill(0)
                grid.ravel()[flat] = band
                real = backward()
                multiply(real.ravel(), field)
                forward(real).take(flat, out=result, mode="clip")
            return out

        return apply, slice(None)

    return prepare


def plan_pyfftw(shape):
    grid = pyfftw.empty_aligned(shape, complex)
    plans = [pyfftw.FFTW(grid, grid, (0, 1, 2), way) for way in ("FFTW_BACKWARD", "FFTW_FORWARD")]
    return grid, lambda: plans[0].execute() or grid, lambda real: plans[1].execute() or grid


def plan_scipy(shape):
    grid = np.empty(shape, complex)
    return (
        grid,
        lambda: scipy.fft.ifftn(grid, norm="forward", overwrite_x=True),
        lambda real: scipy.fft.fftn(real, overwrite_x=True),
    )


def plan_mpi4py_fft(shape):
    from mpi4py_fft import PFFT

    plan = PFFT(MPI.COMM_SELF, shape, dtype=complex, collapse=True)
    return (
        plan.backward.input_array,
        lambda: plan.backward(normalize=False),
        lambda real: plan.forward(normalize=False),
    )


def contenders():
    """Those that are installed, and a note on each that is not."""
    found, notes = {"pretune": pretune(), "pretune, `engine: fftw`": pretune(engine="fftw")}, []
    if isa.level_of("native") == "avx512":
        found["pretune, `isa: avx2`"] = pretune(isa="avx2")
    if ctypes.util.find_library("spfft"):
        found["SpFFT"] = spfft
    else:
        notes.append("SpFFT is not installed (Debian: libspfft-dev).")
    found |= {"dense pyFFTW": dense(plan_pyfftw), "dense scipy.fft": dense(plan_scipy)}
    if importlib.util.find_spec("mpi4py_fft"):
        found["mpi4py-fft"] = dense(plan_mpi4py_fft)
    else:
        notes.append("mpi4py-fft is not installed (the extra `peers`; it needs libfftw3-dev).")
    return found, notes


def measure(found, grid, count, rounds, clock=time.perf_counter):
    """The best seconds a band of each contender."""
    shape = (grid,) * 3
    miller = sphere(shape)
    bands = np.empty((count, len(miller)), complex)
    fill_bands(bands, miller, shape)
    potential = potential_at(np.arange(grid**3), shape).reshape(shape)
    prepared = {name: prepare(shape, miller, bands, potential) for name, prepare in found.items()}
    expected = prepared["dense scipy.fft"][0]()
    for name, (apply, order) in prepared.items():
        np.testing.assert_allclose(apply(), expected[:, order], rtol=0, atol=1e-12, err_msg=name)
    best = dict.fromkeys(prepared, np.inf)
    for _ in range(rounds):
        for name, (apply, _) in prepared.items():
            started = clock()
            apply()
            best[name] = min(best[name], (clock() - started) / count)
    return best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, nargs="+", default=[64, 96, 128])
    parser.add_argument("--bands", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not quiet")
    arguments = parser.parse_args()
    clock = time.thread_time if arguments.cpu_time else time.perf_counter
    found, notes = contenders()
    times = [measure(found, grid, arguments.bands, arguments.rounds, clock) for grid in arguments.grids]
    yardstick = "SpFFT" if "SpFFT" in found else "dense pyFFTW"
    print(
        f"| ms a band | {' | '.join(f'grid {grid}' for grid in arguments.grids)} | speed, {yardstick} = 1 |"
    )
    print("|---" + "|---:" * (len(times) + 1) + "|")
    for name in found:
        ratio = statistics.geometric_mean(best[yardstick] / best[name] for best in times)
        print(f"| {name} | {' | '.join(f'{best[name] * 1e3:.2f}' for best in times)} | {ratio:.2f} |")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
