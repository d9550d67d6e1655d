"""Each layout restarts from a one-rank checkpoint of a wave that fills every channel of both regions."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from kernels import isa, memory
from kernels.rmatrix import LANES
from kernels.rmatrix.partition import METHODS
from solvers.common.errors import InputError
from solvers.rmatrix import checkpoint, observables
from solvers.rmatrix.couplings import couplings_of
from solvers.rmatrix.layout import Demand, choose_layout, why_infeasible
from solvers.rmatrix.stencil import EDGE_POINTS
from tests.solvers.rmatrix.cases import EVERYTHING, HYDROGEN, assert_close, numbers, simulate, write
from tests.solvers.rmatrix.many_layouts import advance
from tests.support import run_mpi

# Two blocks of two vectors, and two channels: fewer than there are ranks to share them.
TINY = HYDROGEN | {"l_max": 1, "numerics": {"splines": 17, "grid_spacing": 0.5, "radius": 49}}
# Oversubscribed ranks pay for every iteration, so a step has few.
CASES = {
    name: case | {"numerics": case["numerics"] | {"arnoldi_order": 9}}
    for name, case in (("everything", EVERYTHING), ("tiny", TINY))
}

# case, ranks, knobs
LAYOUTS = [
    ("everything", 1, {"matvec": "dgemm"}),
    ("everything", 1, {"matvec": "zgemv"}),
    ("everything", 2, {}),
    ("everything", 2, {"pes_per_sector": 2}),
    ("everything", 2, {"inner_ranks": 1}),
    ("everything", 3, {"inner_ranks": 2, "balance": "work", "matvec": "zgemv"}),
    ("everything", 4, {"inner_ranks": 1, "pes_per_sector": 1, "exchange": "sendrecv"}),
    ("everything", 5, {"inner_ranks": 3, "pes_per_sector": 2, "balance": "communication", "matvec": "dgemm"}),
    ("everything", 7, {"inner_ranks": 1, "pes_per_sector": 3, "exchange": "sendrecv"}),
    ("everything", 12, {"inner_ranks": 6, "pes_per_sector": 2}),
    ("tiny", 4, {"inner_ranks": 3, "balance": "work", "matvec": "zgemv"}),
    ("tiny", 12, {"inner_ranks": 6, "pes_per_sector": 3, "exchange": "sendrecv"}),
    ("everything", 1, {"inner_threads": 2, "outer_threads": 3}),
    ("everything", 2, {"inner_ranks": 1, "inner_threads": 3, "matvec": "dgemm"}),
    ("tiny", 2, {"inner_ranks": 1, "outer_threads": 3}),
]


def every_layout():
    cycles = [itertools.cycle(each) for each in (METHODS, ("fused", "dgemm", "zgemv", "fused"))]
    exchanges = itertools.cycle(["nonblocking", "sendrecv", "sendrecv", "nonblocking", "sendrecv"])
    for ranks in range(2, 13):
        yield "everything", ranks, {}
        for inner, pes in itertools.product(range(1, ranks), repeat=2):
            if (ranks - inner) % pes == 0:
                knobs = dict(
                    zip(("balance", "matvec", "exchange"), map(next, [*cycles, exchanges]), strict=True)
                )
                yield "everything", ranks, knobs | {"inner_ranks": inner, "pes_per_sector": pes}


@pytest.fixture(scope="module")
def starts(tmp_path_factory):
    """For each case, a checkpoint, and what one uninterrupted rank has a step later."""
    folder, found = tmp_path_factory.mktemp("starts"), {}
    for name, case in CASES.items():
        with simulate(case) as simulation:
            for region in simulation.regions:
                region.fill_with_probe()
            norms = np.array([each["norm"] for each in observables.populations(simulation)])
            for region in simulation.regions:
                region.combine((norms**-0.5 + 0j)[:, None], 0 * norms)
            for _ in range(50):
                simulation.step()
            checkpoint.save(simulation, folder / name)
            simulation.step()
            outputs = numbers(observables.populations(simulation))
            checkpoint.save(simulation, folder / "next")
        found[name] = str(folder / name), np.concatenate([outputs, np.fromfile(folder / "next", offset=256)])
    return found


def check_layouts(layouts, starts, folder):
    jobs = [
        {"case": CASES[name], "start": starts[name][0], "ranks": ranks, "knobs": knobs}
        for name, ranks, knobs in layouts
    ]
    (folder / "jobs.json").write_text(json.dumps(jobs))
    program = "-m", "tests.solvers.rmatrix.many_layouts", folder / "jobs.json"
    environment = {"NUMBA_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"}
    run_mpi(max(job["ranks"] for job in jobs), *program, env=environment, timeout=1800)
    answers = json.loads((folder / "answers.json").read_text())
    for (name, ranks, knobs), answer in zip(layouts, answers, strict=True):
        inner, sectors, pes = answer["layout"]
        assert (inner, pes) == (knobs.get("inner_ranks", inner), knobs.get("pes_per_sector", pes))
        assert sectors * pes in (ranks - inner, ranks)
        assert np.abs(answer["numbers"] - starts[name][1]).max() < 1e-12, (name, ranks, knobs)


def test_layouts_and_knobs_on_up_to_twelve_ranks_give_the_one_rank_wavefunction(starts, tmp_path):
    check_layouts(LAYOUTS, starts, tmp_path)


@pytest.mark.slow
def test_every_layout_of_up_to_twelve_ranks_gives_the_one_rank_wavefunction(starts, tmp_path):
    check_layouts(list(every_layout()), starts, tmp_path)


@pytest.mark.parametrize("mode", memory.available())
def test_every_kind_of_memory_gives_the_same_wavefunction(starts, tmp_path, mode):
    start, expected = starts["everything"]
    job = {"case": CASES["everything"], "start": start, "knobs": {"memory": mode}}
    assert_close(advance(job, MPI.COMM_SELF, tmp_path / "saved")["numbers"], expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", isa.available())
def test_every_instruction_set_gives_the_same_wavefunction(starts, tmp_path, name):
    start, expected = starts["everything"]
    flags = "--isa", name, "--restart", start, "--steps", 1, "--checkpoint", "next"
    run_mpi(1, "-m", "solvers.rmatrix", write(tmp_path, CASES["everything"]), *flags, cwd=tmp_path)
    saved = np.fromfile(tmp_path / "next", offset=256)
    assert_close(saved, expected[-len(saved) :], 1e-12)


def test_a_rank_needs_only_the_channels_coupled_to_its_own():
    with simulate(HYDROGEN | {"l_max": 9}) as simulation:
        assert set(couplings_of(simulation.model.channels, range(4, 7)).sources.ravel()) == {3, 4, 5, 6, 7}


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.builds(
        Demand,
        st.integers(1, 40_000),
        st.integers(2, 20_000).map(lambda vectors: LANES * vectors),
        st.floats(1, 1e9),
        st.floats(1, 1e9),
    ),
    st.integers(1, 12) | st.integers(1, 300),
    st.none() | st.integers(1, 12),
    st.none() | st.integers(1, 6),
)
def test_a_layout_is_refused_with_a_reason_or_uses_every_rank_and_covers_the_grid(demand, ranks, inner, pes):
    if why_infeasible(ranks, inner, pes, demand.points):
        with pytest.raises(InputError):
            choose_layout(demand, ranks, inner, pes)
        return
    layout = choose_layout(demand, ranks, inner, pes)
    assert layout.inner_ranks == (inner or layout.inner_ranks) >= 1
    assert layout.pes_per_sector == (pes or layout.pes_per_sector)
    assert layout.first_outer + layout.sectors * layout.pes_per_sector == ranks
    assert layout.sector_edges[[0, -1]].tolist() == [0, demand.points]
    assert np.diff(layout.sector_edges).min() >= EDGE_POINTS and not (layout.sector_edges % LANES).any()
    assert layout.channel_edges[-1] == demand.channels and np.ptp(np.diff(layout.channel_edges)) <= 1


def test_the_default_layout_gives_each_region_ranks_in_proportion_to_its_work():
    layout = choose_layout(Demand(4000, 800_000, inner_work=1, outer_work=3), 4096, None, None)
    assert layout.inner_ranks == pytest.approx(1024, rel=0.1)


def test_an_inner_region_with_little_work_shares_the_first_rank_and_shortens_its_sector():
    layout = choose_layout(Demand(30, 8000, inner_work=1, outer_work=10), 2, None, None)
    assert (layout.first_outer, layout.sector_edges.tolist()) == (0, [0, 3600, 8000])
