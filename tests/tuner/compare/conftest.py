import signal
import sys
from types import SimpleNamespace

import pytest

from tuner import cli


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """`tune compare` in a scratch folder. It runs in this process, to spare each test a second of imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # the test session keeps its own handlers

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["tune", "compare", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run
