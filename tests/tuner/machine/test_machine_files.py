import pytest

import tuner
from tests.support.campaigns import write_campaign
from tests.support.slurm_answers import answer, plan_on, printing
from tuner import InputError
from tuner.machine.draft import write_draft
from tuner.machine.slurm import clock, seconds_in

# Partition, nodes, sockets, cores, threads, megabytes, time limit and job size, as sinfo prints them.
SINFO = printing(
    "debug|2|1|4|1|1|30:00|1-infinite",
    "compute*|90|2|24|2|196608|2-00:00:00|1-64",
    "compute*|10|4|24|2|786432|2-00:00:00|1-64",
)


def machine_of(folder, given):
    return plan_on(folder, given).machine


@pytest.mark.parametrize(
    ("name", "cores", "memory", "unit", "small_job", "two_nodes"),
    [("archer2", 128, 256, "node-hours", 1, 2), ("Cirrus", 288, 768, "core-hours", 8, 576)],
)
def test_the_shipped_machines_charge_as_their_sites_do(
    tmp_path, name, cores, memory, unit, small_job, two_nodes
):
    plan = plan_on(tmp_path, name)
    machine, charged = plan.machine, plan.backend.space.rules.charged
    assert (machine.cores_per_node, machine.memory_per_node_gb, machine.cost_unit) == (cores, memory, unit)
    assert charged({"ranks": 4, "threads": 2}) == small_job
    assert charged({"ranks": cores + 1}) == two_nodes


def test_a_file_builds_on_its_base_and_merges_its_environment(tmp_path):
    (tmp_path / "ours.yaml").write_text(
        "base: archer2\naccount: e123\nenv: {A: 1}\nmodules: cray-fftw gcc/11\n"
    )
    machine = machine_of(tmp_path, {"base": "ours.yaml", "qos": "short", "launcher_flags": "--label -u"})
    assert (machine.account, machine.qos, machine.cores_per_node) == ("e123", "short", 128)
    assert machine.env == {"OMP_PLACES": "cores", "A": "1"}
    assert (machine.modules, machine.launcher_flags) == (["cray-fftw", "gcc/11"], ["--label", "-u"])
    assert machine.for_production().qos == "standard"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("base: archer3", r"site\.yaml:1.*did you mean 'archer2'"),
        ("base: site.yaml", "leads back to this file"),
        ("[1, 2]", r"site\.yaml"),
        ("base: archer2\ncores_per_nod: 4", r"site\.yaml:2.*did you mean 'cores_per_node'"),
        ("base: archer2\ncores_per_node: 0", r"site\.yaml:2.*cores_per_node"),
        ("account: e123", "'account' is for a cluster; add 'scheduler: slurm'"),
        ("base: archer2\naccount: 'e1; rm x'", "account.*must be one word"),
        ('base: archer2\nqos: "a\\n#SBATCH -N9"', "qos.*must be one word"),
        ("base: archer2\nmodules: ['a;b']", "modules.*must be one word"),
        ("base: archer2\nsbatch_flags: [exclusive]", "must be a flag"),
        ("base: archer2\nsbatch_flags: [--array=1-9]", "cannot hold --array"),
        ("base: archer2\nsbatch_flags: ['--mem=0 -J mine']", "cannot hold -J"),
        ("base: archer2\nproduction: {sbatch_flags: --time=5}", "cannot hold --time"),
        ("base: archer2\npoll: 0", "poll.*not a length of time"),
        ("job_header: ['PBS -l select=1']", "starts with #"),
        ('launcher_flags: "\'open"', "launcher_flags.*quotation"),
    ],
)
def test_a_bad_machine_file_is_refused_with_its_place_and_the_fix(tmp_path, text, complaint):
    (tmp_path / "site.yaml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        machine_of(tmp_path, "site.yaml")


def test_the_generic_machine_is_the_commonest_node_of_its_partition(tmp_path, monkeypatch):
    answer(tmp_path, monkeypatch, sinfo=SINFO)
    machine = machine_of(tmp_path, "slurm")
    assert (machine.partition, machine.cores_per_node, machine.threads_per_core) == ("compute", 48, 2)
    assert (machine.memory_per_node_gb, machine.max_nodes, machine.max_time) == (192, 64, 48 * 3600)
    debug = machine_of(tmp_path, {"base": "slurm", "partition": "debug", "max_nodes": 1})
    assert (debug.cores_per_node, debug.memory_per_node_gb, debug.max_nodes, debug.max_time) == (
        4,
        None,
        1,
        1800,
    )
    with pytest.raises(InputError, match="no partition 'compote'; did you mean 'compute'"):
        machine_of(tmp_path, {"base": "slurm", "partition": "compote"})


def test_a_hidden_partition_can_be_named(tmp_path, monkeypatch):
    hidden = 'case " $* " in *" --all "*) echo "ours|3|1|6|1|1|30:00|1-infinite" ;; esac'
    answer(tmp_path, monkeypatch, sinfo=f"{SINFO}\n{hidden}")
    assert machine_of(tmp_path, {"base": "slurm", "partition": "ours"}).cores_per_node == 6


def test_away_from_the_cluster_a_campaign_is_planned_but_not_run(tmp_path):
    assert "Slurm is not here" in plan_on(tmp_path, "slurm").backend.notes[0]
    for machine, complaint in (
        ("archer2", "sbatch finds no cluster.*only --dry-run works"),
        ({"base": "archer2", "mode": "allocation"}, "this is no Slurm job; run tune under sbatch"),
    ):
        campaign = write_campaign(tmp_path, machine=machine, workload={"command": "true"}, knobs={"ranks": 1})
        with pytest.raises(InputError, match=complaint):
            tuner.run(campaign, out=tmp_path / "out")


def test_an_allocation_bounds_the_space_and_is_billed_whole(tmp_path, monkeypatch):
    for name, value in {"ID": "7", "NUM_NODES": "3", "CPUS_PER_NODE": "16(x2),8"}.items():
        monkeypatch.setenv(f"SLURM_JOB_{name}", value)
    knobs = {"nodes": [1, 3, 4], "ranks_per_node": [8, 16]}
    backend = plan_on(tmp_path, "cirrus", knobs).backend
    assert backend.space.listed == [{"nodes": 1, "ranks_per_node": 8}, {"nodes": 3, "ranks_per_node": 8}]
    assert (backend.held, plan_on(tmp_path, "archer2").backend.held) == (40, 3)
    assert len(plan_on(tmp_path, {"base": "cirrus", "mode": "batch"}, knobs).backend.space.listed) == 6
    assert "'machine: slurm' uses them all" in plan_on(tmp_path, "local").backend.notes[0]


@pytest.mark.parametrize(
    ("machine", "kilohertz", "complaint"),
    [
        ("local", 2000000, "needs Slurm"),
        ("archer2", 1800000, "is not one of 1500000"),
        ("cirrus", 2, "in kHz"),
    ],
)
def test_a_frequency_that_cannot_be_set_is_refused(tmp_path, machine, kilohertz, complaint):
    with pytest.raises(InputError, match=complaint):
        plan_on(tmp_path, machine, {"ranks": 1, "cpu_freq": kilohertz})


def test_a_draft_holds_the_users_account_and_the_tighter_of_two_limits(tmp_path, monkeypatch):
    settings = printing(
        "AccountingStorageType   = accounting_storage/slurmdbd",
        "AcctGatherEnergyType    = acct_gather_energy/rapl",
        "ClusterName             = big",
        "SelectTypeParameters    = CR_CORE_MEMORY",
    )
    accounts = """case $4 in
        user) echo "someone|e123" ;;
        association) echo "e123|normal" ;;
        qos) echo "12:00:00|2|cpu=9,node=128" ;;
    esac"""
    answer(tmp_path, monkeypatch, sinfo=SINFO, scontrol=settings, sacctmgr=accounts)
    write_draft(tmp_path / "big.yaml")
    machine = machine_of(tmp_path, "big.yaml")
    assert (machine.account, machine.qos, machine.energy) == ("e123", "normal", "slurm")
    assert (machine.max_time, machine.max_jobs, machine.max_nodes) == (12 * 3600, 2, 64)
    assert machine.sbatch_flags == ["--mem=0"]


def test_a_draft_needs_a_cluster_and_replaces_no_file(tmp_path):
    with pytest.raises(InputError, match="run this on the cluster"):
        write_draft(tmp_path / "site.yaml")
    (tmp_path / "site.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists; give another name"):
        write_draft(tmp_path / "site.yaml")


def test_times_are_read_and_written_as_slurm_does():
    texts = ["0:00", "5:07", "1:00:00", "2-03:04:05", "UNLIMITED", "INVALID", "n/a"]
    assert list(map(seconds_in, texts)) == [0, 307, 3600, 183845, None, None, None]
    assert list(map(clock, [0.1, 60, 61, 100 * 3600])) == ["00:01:00", "00:01:00", "00:02:00", "100:00:00"]
