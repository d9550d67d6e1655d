import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

HEAVY = {"mpi4py", "numba", "pyfftw"}


def imports_of(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} uses a relative import, which this test cannot follow"
                yield path, node.module


def heavy_modules_after(code):
    script = f"import sys\n{code}\nprint(*sorted({{name.partition('.')[0] for name in sys.modules}}))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("kernels", {"solvers", "tuner", "tests"}),
        ("solvers", {"tuner", "tests"}),
        ("tuner", {"tests", *HEAVY}),
    ],
)
def test_imports_run_one_way(package, forbidden):
    found = list(imports_of(package))
    assert found
    assert [(path, name) for path, name in found if name.partition(".")[0] in forbidden] == []


def test_the_tuner_and_every_knob_declaration_load_without_mpi_numba_or_fftw():
    modules = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in (ROOT / "tuner").rglob("*.py")
    ]
    loaded = heavy_modules_after(
        f"import importlib, importlib.metadata as m\n"
        f"[importlib.import_module(name) for name in {modules} if not name.endswith('__')]\n"
        f"[entry.load() for entry in m.entry_points(group='pretune.solvers')]"
    )
    assert {"tuner", "solvers", "optuna"} <= loaded
    assert not loaded & HEAVY


def test_the_command_line_starts_without_the_large_libraries():
    loaded = heavy_modules_after("import tuner.cli")
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "optuna", "pydantic", "rich"}
