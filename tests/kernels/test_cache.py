import os
import subprocess
import sys

import pytest

from kernels import cache
from tests.support import ROOT

MAKE_ONCE = """
import time
from kernels import cache
with cache.making("entry"):
    if cache.read("entry") is None:
        print("made")
        time.sleep(0.3)
        cache.write("entry", b"x" * 10**6)
assert cache.read("entry") == b"x" * 10**6
"""
CALLER = """
from callee import offset
from kernels.jit import njit

@njit
def shifted(x):
    return x + offset()

print(shifted(1), sum(shifted.stats.cache_hits.values()))
"""
CALLEE = "from kernels.jit import njit\n\n@njit\ndef offset():\n    return {}\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PRETUNE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "folder", cache.folder.__wrapped__)
    return tmp_path / "cache"


def test_a_damaged_entry_counts_as_absent(folder):
    cache.write("entry", b"machine code")
    assert cache.read("entry") == b"machine code"
    for damaged in (b"", (folder / "entry").read_bytes()[:-1]):
        (folder / "entry").write_bytes(damaged)
        assert cache.read("entry") is None


def test_of_many_processes_that_start_at_once_one_does_the_work(folder):
    command = [sys.executable, "-c", MAKE_ONCE]
    processes = [subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) for _ in range(8)]
    assert "".join(process.communicate()[0] for process in processes) == "made\n"
    assert {process.returncode for process in processes} == {0}


def test_without_a_home_only_a_private_temporary_folder_will_do(folder, tmp_path, monkeypatch):
    folder.touch()
    monkeypatch.setattr(cache.tempfile, "gettempdir", lambda: str(tmp_path))
    private = tmp_path / f"pretune-cache-{os.getuid()}"
    assert cache.folder() == private
    private.chmod(0o777)
    assert cache.folder() is None
    with cache.making("entry"):
        cache.write("entry", b"machine code")
    assert cache.read("entry") is None


def test_numba_code_is_kept_until_a_function_in_another_file_changes(folder, tmp_path):
    def run(offset):
        (tmp_path / "callee.py").write_text(CALLEE.format(offset))
        command, env = [sys.executable, "-B", tmp_path / "caller.py"], os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.check_output(command, env=env, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert [run(10), run(10), run(20)] == [["11", "0"], ["11", "1"], ["21", "0"]]
