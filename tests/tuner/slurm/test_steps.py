"""What srun really starts: where the ranks are, what they are told, and whether they meet."""

import json
import shlex
import sys
from pathlib import Path

import pytest

from tests.support import BIN
from tests.support.slurm import NODES, require_open_mpi
from tests.support.slurm_campaigns import Tuning

CENSUS = """\
import json, os, socket
from mpi4py import MPI
ranks = MPI.COMM_WORLD.gather([socket.gethostname(), int(os.environ["OMP_NUM_THREADS"])])
if ranks:
    print("census", json.dumps([MPI.get_vendor()[0], ranks]))
"""
CENSUS_COMMAND = [sys.executable, "census.py"]


def open_mpi():
    require_open_mpi()
    return {"libmpi": str(next(Path("/usr/lib").glob("*/libmpi.so.40")))}


def census(output):
    """The MPI library, and the thread counts on each node in the order of the ranks."""
    (line,) = (line for line in output.splitlines() if line.startswith("census "))
    library, ranks = json.loads(line.removeprefix("census "))
    nodes = {}
    for host, threads in ranks:
        nodes.setdefault(host, []).append(threads)
    assert [host for host, _ in ranks] == [host for host in nodes for _ in nodes[host]]
    return library, list(nodes.values())


@pytest.mark.parametrize(
    ("form", "mode"),
    [
        ("one-step", "allocation"),
        ("colon", "allocation"),
        pytest.param("colon", "batch", marks=pytest.mark.slow),
    ],
)
def test_two_regions_get_their_own_threads_and_packing_in_one_world(cluster, tmp_path, form, mode):
    (tmp_path / "census.py").write_text(CENSUS)
    tuning = Tuning(
        cluster,
        tmp_path,
        {"two_regions": form, **(open_mpi() if form == "colon" else {})},
        workload={"command": CENSUS_COMMAND},
        knobs={"inner_ranks": [1, 3], "inner_threads": 4, "sectors": 2},
        constraints=[] if form == "one-step" else "inner_ranks == 3",
        baseline={"inner_ranks": 3},
    )
    tuning.complete(mode)
    library = "Open MPI" if form == "colon" else "MPICH"
    expected = {1: (library, [[4, 1, 1]]), 3: (library, [[4, 4], [4], [1, 1]])}
    for run in tuning.runs:
        assert census(tuning.output(run)) == expected[run.config["inner_ranks"]]
        assert run.nodes == run.charged == run.config["inner_ranks"]
    assert len(tuning.runs) == (2 if form == "one-step" else 1)


def test_ranks_that_do_not_divide_among_the_nodes_are_spread_evenly_in_trial_and_job(cluster, tmp_path):
    workload = {"command": ["printenv", "SLURMD_NODENAME"]}
    tuning = Tuning(cluster, tmp_path, workload=workload, knobs={"nodes": 3, "ranks": 7})
    tuning.complete("allocation")
    for output in (tuning.output(tuning.runs[0]), (tuning.produce() / "job.txt").read_text()):
        assert sorted(output.splitlines().count(node) for node in NODES) == [0, 2, 2, 3]


@pytest.mark.slow
def test_the_production_job_keeps_both_regions_at_a_site_that_exports_nothing(cluster, tmp_path):
    (tmp_path / "census.py").write_text(CENSUS)
    knobs = {"inner_ranks": 2, "inner_threads": 5, "sectors": 3, "outer_threads": 2}
    tuning = Tuning(cluster, tmp_path, workload={"command": CENSUS_COMMAND}, knobs=knobs)
    tuning.complete("batch")
    produced = tuning.produce("--export=SLURM_CONF,PATH,MPIR_CVAR_ENABLE_HEAVY_YIELD") / "job.txt"
    expected = ("MPICH", [[5], [5], [2, 2, 2]])
    assert census(tuning.output(tuning.runs[0])) == census(produced.read_text()) == expected


def test_a_wrapper_script_and_a_missing_plugin_cannot_split_the_world(cluster, tmp_path):
    (tmp_path / "census.py").write_text(CENSUS)
    (tmp_path / "wrapper.sh").write_text(f"{shlex.join(CENSUS_COMMAND)}\n")
    workload = {"command": "sh wrapper.sh", "files": "census.py"}
    tuning = Tuning(cluster, tmp_path, open_mpi(), workload=workload, knobs={"ranks": 2})
    # The real srun's own refusal, as at a site that has not built the plugin.
    without = 'for word; do shift; [ "$word" != --mpi=pmix ] || word=--mpi=unbuilt; set -- "$@" "$word"; done'
    tuning.run(env=tuning.shim("srun", f'{without}; exec "$REAL" "$@"'))
    guessed, refused, measured = tuning.runs
    assert guessed.inconclusive and "turned out to use Open MPI" in guessed.reason
    assert refused.inconclusive and "srun has no working --mpi=pmix" in refused.reason
    assert census(tuning.output(measured)) == ("Open MPI", [[1, 1]])
    assert "exec srun" not in (tmp_path / "out/job.sh").read_text()


@pytest.mark.slow
def test_a_plugin_that_makes_one_rank_worlds_ends_the_campaign_untimed(cluster, tmp_path):
    (tmp_path / "census.py").write_text(CENSUS)
    tuning = Tuning(
        cluster, tmp_path, {"mpi": "none"}, workload={"command": CENSUS_COMMAND}, knobs={"ranks": 2}
    )
    assert "srun starts 2 separate one-rank worlds" in tuning.run(status=1)
    assert [(run.seconds, run.inconclusive) for run in tuning.runs] == [(None, True)]


def test_no_value_name_or_path_becomes_syntax_and_no_secret_is_written(cluster, tmp_path):
    home = tmp_path / "it's $(touch oops) %j; a=b"
    home.mkdir()
    awkward = "\"'`touch oops` $(touch oops) \\\n#SBATCH --nodes=9\n#PBS -l nodes=9\r\n* é"
    (home / "in put").write_text("{x}")
    (home / "echo.py").write_text(
        "import json, os, sys\n"
        "assert os.environ['SITE'] == 'ready' and os.environ['TOKEN'] == 'hush' + '-hush'\n"
        "print(json.dumps([*sys.argv[1:], os.environ['X'], open('in put', newline='').read()]))"
    )
    tuning = Tuning(
        cluster,
        home,
        {"setup": [f"cd {tmp_path}", "export SITE=ready"], "charge": "cores"},
        name="a $(touch oops) 'name'",
        workload={
            "command": [sys.executable, "echo.py", "{x}", "{y}"],
            "templates": "in put",
            "env": {"X": "{x}"},
        },
        knobs={"ranks": 1, "threads": 2, "x": awkward, "y": ":"},
    )
    cluster.env["TOKEN"] = "hush-hush"
    tuning.complete("batch")
    produced = (tuning.produce() / "job.txt").read_text().splitlines()[-1]
    expected = [awkward, ":", awkward, awkward]
    assert json.loads(tuning.output(tuning.runs[0])) == json.loads(produced) == expected
    assert tuning.runs[0].charged == 2
    assert cluster.run("squeue", "--noheader", "--states=all", "--format=%C").split() == ["2", "2"]
    assert not list(tmp_path.rglob("oops"))
    assert not [path for path in home.rglob("*") if path.is_file() and b"hush-hush" in path.read_bytes()]


def test_the_doctor_proves_srun_and_drafts_a_machine_that_runs(cluster, tmp_path):
    with cluster.allocation("--ntasks=2", "--partition=narrow") as env:
        said = cluster.run(BIN / "tune", "doctor", "--draft", "site.yaml", cwd=tmp_path, env=env)
    assert "ok: one world with --mpi=pmi2" in said
    drafted = set((tmp_path / "site.yaml").read_text().splitlines())
    assert {'partition: "narrow"', "cores_per_node: 8", "max_nodes: 1", 'max_time: "00:05:00"'} <= drafted
    tuning = Tuning(
        cluster, tmp_path, {"base": "site.yaml"}, workload={"command": "true"}, knobs={"nodes": [1, 2]}
    )
    tuning.complete("batch")
    assert [(run.nodes, run.status) for run in tuning.runs] == [(1, "ok")]
