"""What many tests need: real MPI launches, system packages and the shared reference data."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent


def run_mpi(ranks, *python_arguments, env=None, cwd=None, timeout=600, check=True):
    """Run `python ARGUMENTS` under the wheel's mpiexec, which may oversubscribe the machine."""
    environment = {
        **os.environ,
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "MPIEXEC_TIMEOUT": str(timeout),
        "PYTHONPATH": str(ROOT),
        **(env or {}),
    }
    command = [BIN / "mpiexec", "-n", ranks, sys.executable, *python_arguments]
    done = subprocess.run(list(map(str, command)), env=environment, cwd=cwd, capture_output=True, text=True)
    if check:
        assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
    return done


def require_package(package, *, program=None, present=True):
    """Skip without a Debian package. `.ci/run` installs them all, and there a skip is a failure."""
    if present and (program is None or shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")):
        return
    reason = f"needs the system package {package}"
    if os.environ.get("PRETUNE_REQUIRE_PACKAGES"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A path under ../shared, which holds reference data that the project may not ship."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs the reference data ../shared/{relative}")
    return path
