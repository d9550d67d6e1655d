import json
import os
import subprocess
import sys

import numpy as np
import pytest

from kernels import memory
from kernels.fft.layout import sphere
from solvers.fft.problem import fill_bands, potential_at
from tests.support import BIN, ROOT, run_mpi
from tests.support.campaigns import tune

SHAPE = (15, 20, 21)
PROBLEM = ["--grid", *SHAPE, "--bands", 3, "--steps", 3]
LIST_MODULES = """
import runpy, sys
try:
    runpy.run_module("solvers.fft", run_name="__main__")
finally:
    print(*sys.modules, file=sys.stderr)
"""
SHOW_SETTINGS = """
import os, runpy, threadpoolctl
try:
    runpy.run_module("solvers.fft", run_name="__main__")
finally:
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    print(f"yield {os.environ['MPIR_CVAR_ENABLE_HEAVY_YIELD']}, BLAS threads {threads}")
"""


def solve(folder, ranks, *flags, env=None):
    done = run_mpi(ranks, "-m", "solvers.fft", *PROBLEM, *flags, "--json", folder / "out.json", env=env)
    return json.loads((folder / "out.json").read_text()), done.stdout


def dense_check():
    miller = sphere(SHAPE)
    at, bands = (slice(None), *(miller % SHAPE).T), np.empty((3, len(miller)), complex)
    fill_bands(bands, miller, SHAPE)
    grid = np.zeros((3, *SHAPE), complex)
    grid[at] = bands
    potential = potential_at(np.arange(np.prod(SHAPE)), SHAPE).reshape(SHAPE)
    applied = np.fft.fftn(potential * np.fft.ifftn(grid, axes=(1, 2, 3)), axes=(1, 2, 3))[at]
    return np.mean((1.5 + np.sin(miller @ [1.0, 2.3, 0.7])) * abs(bands + applied) ** 2)


@pytest.mark.parametrize(
    ("ranks", "flags"),
    [
        (1, "--threads 2 --batch 4096"),
        (2, ""),
        (5, "--grid-shape 2x2 --exchange overlap --batch 1 --copy simd"),
    ],
)
def test_the_check_is_that_of_a_dense_transform_on_any_rank_count(tmp_path, ranks, flags):
    result, printed = solve(tmp_path, ranks, *flags.split())
    assert result["check"] == pytest.approx(dense_check(), rel=1e-12)
    assert result["plane_waves"] == len(sphere(SHAPE))
    lines = [json.loads(line[5:]) for line in printed.splitlines() if line.startswith("TUNE ")]
    assert [line.get("warmup", False) for line in lines if "step" in line] == [True, False, False]
    assert lines[-1] == {"check": {"checksum": result["check"]}}
    assert result["seconds_per_band"] == pytest.approx((lines[2]["seconds"] + lines[3]["seconds"]) / 6)
    assert 0 < result["communication_share"] < 1


def test_a_deeper_timer_shows_each_pass(tmp_path):
    result, printed = solve(tmp_path, 1, "--timing-depth", 2, "--grid-shape", "global")
    assert {f"apply potential/{name}" for name in ("x pencils", "y lines", "z lines")} <= set(
        result["profile"]
    )
    assert "  z lines" in printed


def test_the_default_path_loads_no_large_library_even_with_a_cold_cache(tmp_path):
    done = run_mpi(1, "-c", LIST_MODULES, "--grid", 8, env={"PRETUNE_CACHE_DIR": str(tmp_path)})
    assert "kernels.fft.transform" in done.stderr.split()
    assert not {"numba", "scipy", "pyfftw", "llvmlite.binding"} & set(done.stderr.split())


def test_crowded_ranks_yield_and_start_no_blas_threads():
    """As from a shell in which nothing is set."""
    unset = ("MPIR_CVAR_ENABLE_HEAVY_YIELD", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    one_cpu = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    program = [sys.executable, "-c", SHOW_SETTINGS, "--grid", "8"]
    for launcher, yields in (([*one_cpu, BIN / "mpiexec", "-n", "2"], 1), ([BIN / "mpiexec", "-n", "1"], 0)):
        printed = subprocess.check_output([*launcher, *program], env=environment, cwd=ROOT, text=True)
        assert f"yield {yields}, BLAS threads [1]" in printed


def test_code_and_wisdom_made_by_ranks_that_start_at_once_serve_the_next_run(tmp_path):
    def entries_after_a_run(ranks):
        result, _ = solve(
            tmp_path, ranks, "--engine", "fftw", env={"PRETUNE_CACHE_DIR": str(tmp_path / "cache")}
        )
        assert result["check"] == pytest.approx(dense_check(), rel=1e-12)
        return {path.name: path.stat().st_ino for path in (tmp_path / "cache").iterdir() if not path.suffix}

    first = entries_after_a_run(3)
    assert {"wisdom", "write_copy"} <= {name.partition("-")[0] for name in first}
    assert entries_after_a_run(1) == first


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--grid 8 8", "grid takes one size or three"),
        ("--bands 0", "bands must be a whole number from 1"),
        ("--batch -1", "batch must be a whole number from 1"),
        ("--grid-shape 3x3", "needs 9 to 11 ranks, not 2; choose auto or 1x2"),
        ("--copy fast", "invalid choice: 'fast'"),
        ("--grid 1024 --bands 1000000", "reduce one of them, or use more nodes"),
        ("--json absent/out.json", "cannot be written"),
        *[("--memory hbm", "for memory choose from main")] * ("hbm" not in memory.available()),
    ],
)
def test_bad_input_gets_one_clear_line(tmp_path, flags, message):
    done = run_mpi(2, "-m", "solvers.fft", *flags.split(), cwd=tmp_path, check=False)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert message in line


@pytest.mark.skipif("hbm" in memory.available(), reason="this machine has high-bandwidth memory")
def test_the_tuner_drops_hbm_and_says_why(tmp_path):
    workload = "workload: {solver: fft, options: {grid: 8, steps: 2}}"
    (tmp_path / "hbm.yaml").write_text(f"{workload}\nknobs: {{memory: [main, hbm]}}\nbudget: {{runs: 2}}\n")
    printed = " ".join(tune("hbm.yaml", "--dry-run", cwd=tmp_path).stdout.split())
    assert "1 feasible configuration (1 ruled out)" in printed
    assert memory.why_unavailable("hbm") in printed
