"""The solver as a program, and as the tuner sees it."""

import json
import subprocess
import sys

import pyfftw
import pytest

import tuner
from kernels import cache
from kernels.fft import wisdom
from solvers.common.errors import InputError
from solvers.declaration import Problem
from solvers.planewave import knobs
from solvers.planewave.inputs.system import read_system
from solvers.planewave.knobs import DECLARATION
from solvers.planewave.terms import exchange
from tests.solvers.planewave.support import silicon, start, write
from tests.support import ROOT, run_mpi

PARAM = "cut_off_energy 70 eV\nfix_occupancy true\n"


def solve(ranks, path, *flags, env=None):
    done = run_mpi(ranks, "-m", "solvers.planewave", path, *flags, env=env, check=False)
    return done, [json.loads(line[5:]) for line in done.stdout.splitlines() if line.startswith("TUNE ")]


def test_a_run_prints_notes_steps_a_profile_and_writes_its_result(tmp_path):
    path = write(tmp_path, silicon("2 1 1"), PARAM + "iprint 2")
    done, lines = solve(2, path, "--json", tmp_path / "out.json", "--profile", "--fft-grid", 12, 12, 15)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "out.json").read_text())
    assert result["converged"] and result["fft_grid"] == [12, 12, 15]
    assert [line["step"] for line in lines if "seconds" in line] == list(range(1, result["cycles"] + 1))
    assert lines[-1] == {"check": {"energy": result["energy_ha"]}}
    assert sum(result["terms_ha"].values()) == pytest.approx(result["energy_ha"], abs=1e-12)
    assert [len(force) for force in result["forces_ha_per_bohr"]] == [3, 3]
    assert result["occupations"] == [[2, 2, 2, 2]]
    assert result["profile"]["eigensolver"]["calls"] == result["cycles"]
    assert done.stdout.count("iprint is ignored") == 1 and "rayleigh-ritz" in done.stdout


def test_failing_to_converge_is_an_error_but_a_trial_of_as_many_cycles_is_not(tmp_path):
    path = write(tmp_path, silicon("3 1 1"), PARAM + "max_scf_cycles 2")
    done, lines = solve(1, path, "--json", tmp_path / "out.json")
    result = json.loads((tmp_path / "out.json").read_text())
    assert (done.returncode, result["converged"]) == (1, False)
    assert "did not converge in 2 cycles" in done.stderr
    assert not any("check" in line for line in lines)

    done, lines = solve(2, path, "--cycles", 2, "--isa", "baseline")
    assert done.returncode == 0 and "NOT converged" in done.stdout
    assert lines[-1]["check"]["energy"] == pytest.approx(result["energy_ha"], rel=1e-12)


@pytest.mark.parametrize(("flag", "printed"), [("--profile", "Converged after"), ("--help", "--fft-grid")])
def test_an_ascii_locale_can_show_the_output(tmp_path, flag, printed):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done, _ = solve(1, write(tmp_path, silicon(), PARAM + "iprint 2"), flag, env=ascii_only)
    assert done.returncode == 0 and printed in done.stdout, done.stderr


def test_a_full_disk_fails_the_run_but_does_not_lose_the_answer(tmp_path):
    done, _ = solve(1, write(tmp_path, silicon(), PARAM), "--json", "/dev/full")
    assert done.returncode != 0 and "Converged after" in done.stdout


def test_a_batch_holds_no_more_bands_than_there_are(tmp_path):
    system = read_system(write(tmp_path, silicon(), PARAM))
    assert [knobs.resolve({"batch": batch}, system, 1)["batch"] for batch in (None, 3, 4096)] == [None, 3, 6]


def test_exchange_keeps_its_fftw_wisdom(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    box = exchange._Box((4, 5, 6))
    pyfftw.forget_wisdom()
    with wisdom.remembered((4, 5, 6)):
        plan = pyfftw.FFTW(box.values, box.values, (0, 1, 2), flags=["FFTW_MEASURE", "FFTW_WISDOM_ONLY"])
    assert plan.N == 120


def test_a_tolerance_below_rounding_is_named_as_the_cause(tmp_path):
    param = PARAM + "elec_energy_tol 1e-40 eV\nmax_scf_cycles 25"
    done, _ = solve(1, write(tmp_path, silicon(), param))
    assert done.returncode == 1 and "raise elec_energy_tol" in done.stderr


@pytest.mark.parametrize(
    ("flags", "param", "message"),
    [
        ((), "spin_polarized true", "case.param:3: spin_polarized"),
        (("--kpoint-groups", 2), "", "at most the 1 k-points"),
        (("--grid-shape", "3x3"), "", "3x3 needs 9"),
        (("--fft-grid", 4, 4, 4), "", "cannot hold the wavefunctions"),
        (("--cycles", 0), "", "cycles must be"),
    ],
)
def test_bad_input_is_reported_once_without_a_traceback(tmp_path, flags, param, message):
    done, _ = solve(2, write(tmp_path, silicon(), PARAM + param), *flags)
    assert done.returncode == 2
    assert done.stderr.count(message) == 1 and "Traceback" not in done.stderr


def test_a_system_too_large_for_the_machine_is_refused(tmp_path):
    done, _ = solve(1, write(tmp_path, silicon("30 30 30"), "cut_off_energy 3e5 eV\nnbands 20000"))
    assert done.returncode == 2 and "use more nodes" in done.stderr


def test_the_declaration_loads_no_numerical_library():
    """The solver also imports it before it sets the thread count that numpy reads."""
    code = "import sys, solvers.planewave.knobs; print({'numpy', 'pyfftw', 'mpi4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_a_run_loads_neither_numba_nor_scipy_which_would_double_its_memory(tmp_path):
    done = run_mpi(1, "-X", "importtime", "-m", "solvers.planewave", write(tmp_path, silicon(), PARAM))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "scipy"}


@pytest.mark.parametrize(
    ("kpoints", "ranks", "chosen", "groups"),
    [("1 1 1", 4, {}, 1), ("2 2 2", 4, {}, 4), ("2 2 2", 3, {}, 1), ("2 2 2", 8, {"grid_shape": "2x2"}, 2)],
)
def test_by_default_there_are_as_many_groups_as_stay_evenly_loaded(tmp_path, kpoints, ranks, chosen, groups):
    system = read_system(write(tmp_path, silicon(kpoints), PARAM))
    assert knobs.resolve(chosen, system, ranks)["kpoint_groups"] == groups


def test_the_declaration_names_the_files_and_judges_options_and_knobs(tmp_path):
    path = write(tmp_path, silicon("2 2 2"), PARAM)
    problem = Problem(input=path, cores_per_node=8)
    assert DECLARATION.validate(problem) == [path, path.with_suffix(".param")]
    assert DECLARATION.default_space(problem)["kpoint_groups"] == [1, 2, 4]
    assert DECLARATION.why_infeasible({"ranks": 8, "kpoint_groups": 2, "grid_shape": "2x2"}, problem) is None
    assert "must divide" in DECLARATION.why_infeasible({"ranks": 6, "kpoint_groups": 4}, problem)
    for options, message in [
        ({"cycle": 3}, "did you mean 'cycles'"),
        ({"fft_grid": 12}, "three whole numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            DECLARATION.validate(Problem(input=path, options=options))
    with pytest.raises(InputError, match="needs a structure"):
        DECLARATION.validate(Problem())


@pytest.mark.parametrize(
    ("name", "atoms", "kpoints", "electrons"),
    [("tin33", 33, 8, 273), ("al2o3-slab", 270, 2, 1296), ("fe2val", 4, 32, 48)],
)
def test_the_cluster_examples_are_the_systems_that_they_claim(name, atoms, kpoints, electrons):
    cell = read_system(ROOT / "campaigns/inputs" / name).cell
    assert (len(cell.atoms), len(cell.kpoints), cell.electrons) == (atoms, kpoints, electrons)


def test_tuning_with_no_knobs_ends_in_a_checked_recommendation(tmp_path):
    path = write(tmp_path, silicon("2 2 1"), PARAM)
    campaign = {"workload": {"solver": "planewave", "input": str(path)}, "budget": {"runs": 4}}
    result = tuner.run(campaign, out=tmp_path / "out")
    assert set(result.runs["status"]) <= {"ok", "stopped"}
    assert result.recommendation and {"ranks", "threads"} <= set(result.recommendation.knobs)
    loop = start(path)
    expected = [loop.cycle() for _ in range(knobs.TRIAL_CYCLES)][-1].energy
    records = map(json.loads, (tmp_path / "out/log.jsonl").read_text().splitlines())
    energies = [record["answer"]["energy"] for record in records if record.get("status") == "ok"]
    assert energies and energies == pytest.approx([expected] * len(energies), abs=1e-10)
