"""Energy from files laid out as the kernel and Cray lay out their counters, and from sacct's text."""

import pytest

import tuner
from tests.support.campaigns import script, write_campaign
from tests.support.slurm_answers import answer, plan_on, printing
from tuner import InputError
from tuner.execute.energy import accounted_joules
from tuner.execute.meter import EnergyMeter


def zone(sysfs, number, name, microjoules):
    folder = sysfs / f"class/powercap/intel-rapl:{number}"
    folder.mkdir(parents=True, exist_ok=True)
    for file, value in {"name": name, "energy_uj": microjoules, "max_energy_range_uj": 10**9}.items():
        (folder / file).write_text(f"{value}\n")
    return folder / "energy_uj"


def test_rapl_adds_packages_and_memory_once_each_and_survives_wrapping(tmp_path):
    names = {"0": "package-0", "0:0": "core", "0:1": "dram", "1": "package-1", "2": "psys"}
    counters = [zone(tmp_path, number, name, 999_000_000) for number, name in names.items()]
    meter = EnergyMeter(str(tmp_path), "auto")
    assert meter.read() is None
    for reading in (600_000_000, 1_000_000):
        for counter in counters:
            counter.write_text(f"{reading}\n")
        joules = meter.read()
    assert joules == pytest.approx(3 * 1002)


def test_a_cray_counter_is_preferred_because_it_covers_the_whole_node(tmp_path):
    rapl, cray = zone(tmp_path, 0, "package-0", 0), tmp_path / "cray/pm_counters/energy"
    cray.parent.mkdir(parents=True)
    cray.write_text("100 J 1700000000000000 us\n")
    meters = [EnergyMeter(str(tmp_path), source) for source in ("auto", "rapl")]
    cray.write_text("175 J 1700000001000000 us\n")
    rapl.write_text("40000000\n")
    assert [meter.read() for meter in meters] == [75, 40]


@pytest.mark.parametrize(
    ("rows", "joules"),
    [
        (["7|trial|900", "7.batch|batch|900", "7.0|probe|5", "7.1|trial|800"], 800),
        (["7.1+0|trial|4.58M", "7.1+1|trial|20K"], 4_600_000),
        (["7|trial|900", "7.0|hydra_pmi_proxy|850"], 900),
        (["7.1+0|trial|500", "7.1+1|trial|"], None),
        (["7.0|trial|18446744073709551614"], None),
        (["7.0|trial|0"], None),
        ([], None),
    ],
)
def test_accounting_gives_a_trials_own_energy_or_none(tmp_path, monkeypatch, rows, joules):
    answer(tmp_path, monkeypatch, sacct=printing(*rows))
    assert accounted_joules("7", "trial") == pytest.approx(joules)


def test_the_energy_objective_prefers_the_frugal_run_to_the_fast_one(tmp_path):
    counter = zone(tmp_path / "sys", 0, "package-0", 0)
    body = f"""
        joules, seconds = {{"fast": (900, 0), "frugal": (30, 1)}}[args[0]]
        reading = int(open("{counter}").read()) + joules * 10**6
        open("{counter}", "w").write(str(reading))
        time.sleep(seconds)
    """
    campaign = write_campaign(
        tmp_path,
        machine={"sysfs": str(tmp_path / "sys")},
        workload={"command": script(tmp_path, body) + " {way}"},
        knobs={"way": ["fast", "frugal"]},
        objective="energy",
        search={"strategy": "grid", "repeats": 0},
    )
    best, runs = tuner.run(campaign, out=tmp_path / "out")
    assert dict(zip(runs.way, runs.energy_joules, strict=True)) == pytest.approx({"fast": 900, "frugal": 30})
    assert best.knobs == {"way": "frugal"}


@pytest.mark.parametrize(
    "machine",
    [
        {"energy": "cray"},
        {"energy": "none"},
        {"max_nodes": 2},  # the tuner could read one node of two
        {"base": "cirrus", "energy": "rapl"},  # other people's jobs share the node
    ],
)
def test_the_objective_is_refused_where_no_source_covers_a_run(tmp_path, machine):
    zone(tmp_path / "sys", 0, "package-0", 0)
    with pytest.raises(InputError, match="objective: this machine has no energy"):
        plan_on(tmp_path, {"sysfs": str(tmp_path / "sys"), **machine}, objective="energy")


@pytest.mark.parametrize(("plugin", "is_found"), [("pm_counters", True), ("none", False)])
def test_accounting_is_found_from_the_controllers_settings(tmp_path, monkeypatch, plugin, is_found):
    settings = ("AccountingStorageType = accounting_storage/slurmdbd", f"AcctGatherEnergyType = x/{plugin}")
    answer(tmp_path, monkeypatch, scontrol=printing(*settings))
    machine = {"base": "cirrus", "exclusive": True, "sysfs": str(tmp_path)}
    assert plan_on(tmp_path, machine).backend.has_energy == is_found
