"""Whole campaigns on real programs in both modes, each followed by its production job."""

import json
import re
import subprocess

import pytest

from tests.solvers.planewave.support import CASES
from tests.support import ROOT, require_package, run_mpi
from tests.support.slurm import require_open_mpi
from tests.support.slurm_campaigns import Tuning
from tuner.store.log import read_log

pytestmark = pytest.mark.parametrize("mode", ["batch", "allocation"])
HYDROGEN = {"charge": 1, "photon_energy": 0.9, "intensity": 1e15, "cycles": 1, "l_max": 1}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """It also fills the code cache, which every rank on the cluster would otherwise compile at once."""
    folder = tmp_path_factory.mktemp("serial")
    (folder / "case.yaml").write_text(json.dumps(HYDROGEN))
    run_mpi(1, "-m", "solvers.rmatrix", "case.yaml", "--json", "answer.json", cwd=folder)
    return json.loads((folder / "answer.json").read_text())


def test_lammps_is_tuned_across_nodes_and_its_job_gives_the_serial_energy(cluster, tmp_path, mode):
    require_package("lammps", program="lmp")
    require_open_mpi()
    melt = (ROOT / "campaigns/inputs/in.lj").read_text().replace("0 10 0 10 0 10", "0 5 0 5 0 5")
    (tmp_path / "in.lj").write_text(re.sub(r"run +200", "run {length}", melt))
    workload = {
        "command": "lmp -in in.lj -var skin {skin} -log none",
        "templates": "in.lj",
        "options": {"length": 20},
        # Ranks then always ask each other's nodes for addresses, which can hang a step packed beside another.
        "env": {"OMPI_MCA_pmix_base_async_modex": 1, "OMPI_MCA_pmix_base_collect_data": 0},
        "timeout": 120,
        "time": r"Loop time of (\S+)",
        "check": r"^ +20 +(\S+)",
    }
    knobs = {"nodes": 2, "ranks": 2, "skin": [0.3, 0.6]}
    tuning = Tuning(
        cluster, tmp_path, workload=workload, knobs=knobs, production={"steps": 3, "options": {"length": 60}}
    )
    tuning.complete(mode)
    assert [run.status for run in tuning.runs] == ["ok"] * 2
    assert all(tuning.output(run).count("on 2 procs for 20 steps") == 1 for run in tuning.runs)
    assert all(run.peak_memory_mb > 10 for run in tuning.runs)

    folder = tuning.produce()
    produced = (folder / "job.txt").read_text()
    serial = subprocess.check_output(["lmp", "-in", "in.lj", "-log", "none"], cwd=folder, text=True)
    found, expected = (
        float(re.search(r"^ +60 +(\S+)", text, re.MULTILINE)[1]) for text in (produced, serial)
    )
    assert "on 2 procs for 60 steps" in produced
    assert found == pytest.approx(expected, rel=1e-9)


def test_planewave_is_tuned_across_nodes_and_its_job_gives_abinits_energy(cluster, tmp_path, mode):
    tuning = Tuning(
        cluster,
        tmp_path,
        workload={"solver": "planewave", "input": str(CASES / "gaas.cell"), "options": {"cycles": 2}},
        knobs={"nodes": 2, "ranks_per_node": 1, "kpoint_groups": [1, 2]},
        production={"steps": 10, "options": {"json": "answer.json"}},
    )
    tuning.complete(mode)
    one, other = tuning.runs
    assert (one.status, other.status, one.nodes, one.step_count) == ("ok", "ok", 2, 2)
    assert one.answer == pytest.approx(other.answer, rel=1e-9)
    found, abinit = (
        json.loads(path.read_text()) for path in (tuning.produce() / "answer.json", CASES / "gaas.json")
    )
    assert found["energy_ha"] == pytest.approx(abinit["energy_ha"], abs=2e-6)


def test_rmatrix_follows_the_rmt_procedure_and_its_job_gives_the_serial_answer(
    cluster, tmp_path, mode, serial
):
    (tmp_path / "case.yaml").write_text(json.dumps(HYDROGEN))
    tuning = Tuning(
        cluster,
        tmp_path,
        {"cores_per_node": 2},
        workload={
            "solver": "rmatrix",
            "input": "case.yaml",
            "options": {"steps": 5},
            "regions": {"blocks": 2, "sectors": 1},
        },
        knobs={"inner_ranks": [1, 2], "pes_per_sector": [1, 2], "bind": "none"},
        constraints="ranks <= 3",
        search={"strategy": "rmt", "repeats": 0},
        production={"steps": 100, "options": {"json": "answer.json"}},
    )
    tuning.complete(mode)
    first, *others = tuning.runs
    assert (first.config["inner_ranks"], first.config["pes_per_sector"], first.nodes) == (2, 1, 2)
    assert others and all(
        run.status == "ok" and run.regions.keys() == {"inner", "outer"} for run in tuning.runs
    )
    assert "the RMT procedure is complete" in read_log(tmp_path / "out").finish.reason

    produced = json.loads((tuning.produce() / "answer.json").read_text())
    assert produced["steps"] == produced["total_steps"] > 5
    assert (produced["layout"] | {"bind": "none"}).items() >= tuning.best["knobs"].items()
    assert produced["population_by_l"] == pytest.approx(serial["population_by_l"], abs=1e-9)
    assert 0.5 < produced["ground_population"] < 0.999
