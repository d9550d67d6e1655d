import json
from pathlib import Path

import numpy as np
import pytest

from solvers.planewave.inputs.system import read_system
from solvers.planewave.knobs import KNOBS
from tests.benchmarks.planewave_sharing import hydrogen, measure
from tests.solvers.planewave.support import converge, silicon, start, write
from tests.support import run_mpi

TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2", "MPIR_CVAR_CLIQUES_BY_BLOCK": "1"}
COMMON = "cut_off_energy 70 eV\nelec_energy_tol 1e-8 eV\nmax_scf_cycles 60\n"
PROBLEMS = {
    "metal": (
        silicon("3 1 1", more="%block hubbard_u\nSi p: 2\n%endblock"),
        COMMON + "xc_functional PBE\nsmearing_width 1 eV",
    ),
    "exchange": (
        silicon("3 1 1"),
        COMMON + "xc_functional sX-LDA\nfix_occupancy true\nelec_convergence_win 2",
    ),
    "seven k-points": (silicon("13 1 1"), COMMON + "fix_occupancy true"),
}
JOBS = [
    ("metal", 1, {"threads": 2, "engine": "fftw", "memory": "huge"}),
    ("metal", 2, {"kpoint_groups": 2, "reduce": "buffered", "copy": "loop"}),
    ("metal", 2, {"kpoint_groups": 1, "reduce": "non-blocking", "exchange": "overlap", "batch": 1}),
    (
        "metal",
        3,
        {"grid_shape": "global", "exchange": "blocking", "balance": "round_robin", "copy": "vector"},
    ),
    (
        "metal",
        4,
        {"grid_shape": "2x2", "placement": "odd_even", "balance": "kk", "exchange": "shared", "copy": "simd"},
    ),
    (
        "metal",
        5,
        {
            "grid_shape": "square",
            "placement": "sequential",
            "balance": "multifit",
            "batch": 3,
            "copy": "concurrent",
        },
    ),
    ("metal", 6, {"kpoint_groups": 2, "grid_shape": "2x1", "placement": "packed"}),
    ("metal", 7, {"placement": "packed_rows"}),
    ("exchange", 2, {"kpoint_groups": 1, "share": "copied", "threads": 2}),
    ("exchange", 6, {"kpoint_groups": 2, "share": "shared", "reduce": "non-blocking"}),
    ("seven k-points", 3, {"kpoint_groups": 3}),
    ("seven k-points", 7, {"kpoint_groups": 7}),
]
EVERY_RANK_COUNT = [(name, ranks, {}) for name in PROBLEMS for ranks in range(2, 8)]


@pytest.mark.parametrize(
    "jobs", [JOBS, pytest.param(EVERY_RANK_COUNT, marks=pytest.mark.slow)], ids=["knobs", "ranks"]
)
def test_every_layout_takes_the_same_path_to_the_same_energy(tmp_path, jobs):
    paths = {name: write(tmp_path, *texts, name) for name, texts in PROBLEMS.items()}
    (tmp_path / "jobs.json").write_text(json.dumps([(str(paths[name]), *rest) for name, *rest in jobs]))
    run_mpi(7, Path(__file__).with_name("many_layouts.py"), tmp_path / "jobs.json", env=TWO_NODES)
    serial = {name: converge(start(path)) for name, path in paths.items()}
    for job, (energies, forces) in zip(
        jobs, json.loads((tmp_path / "answers.json").read_text()), strict=True
    ):
        loop = serial[job[0]]
        assert energies == pytest.approx([cycle.energy for cycle in loop.cycles], abs=1e-10), job
        assert np.allclose(forces, loop.problem.forces(), rtol=0, atol=1e-8), job
    serial["exchange"].close()


def test_those_layouts_cover_every_choice_that_needs_no_special_hardware():
    for name, knob in KNOBS.items():
        tried = {knobs.get(name, knob.default) for _, _, knobs in JOBS}
        if name != "isa":  # its values depend on the CPU; test_command.py tries baseline
            assert len(tried) > 1 and tried >= set(knob.choices) - {"hbm", "staged"}, name


@pytest.mark.parametrize("ranks", [4, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (1, 2))])
def test_node_memory_for_exchange_stays_flat_when_shared_and_grows_when_copied(tmp_path, ranks):
    path = hydrogen(tmp_path, side=5.5, bands=16)
    system = read_system(path)
    one_copy = 16 * len(system.cell.kpoints) * system.bands * system.plane_waves / 2**20
    assert measure(path, "shared", ranks) == pytest.approx(one_copy, rel=0.2)
    assert measure(path, "copied", ranks) == pytest.approx(ranks * one_copy, rel=0.2)
