"""Memory that is held for too short a time to be sampled."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.campaigns import write_campaign
from tuner.execute import meter

# The pages are written, given back at once, and the program lingers while it is small.
SPIKE = "import sys, time; time.sleep(0.3); b'x' * (int(sys.argv[1]) << 20); time.sleep(0.3)"


@pytest.mark.parametrize("wrapper", [[], ["sh", "-c", '"$@"; true', "sh"]], ids=["bare", "in a script"])
def test_the_node_meter_reports_a_spike_between_its_samples(tmp_path, wrapper):
    metered = [sys.executable, "-I", "-S", meter.__file__, "report.json", "/sys", "none"]
    program = [*wrapper, sys.executable, "-S", "-c", SPIKE, "100"]
    # The shell stands where slurmstepd would, as the root of all that is measured.
    subprocess.run(["sh", "-c", '"$@"; exit', "sh", *metered, *program], cwd=tmp_path, check=True)
    assert 100 < json.loads((tmp_path / "report.json").read_text())["memory_mb"] < 120


def test_a_local_run_reports_a_spike_and_never_the_tuners_own_size(tmp_path):
    (tmp_path / "spike.py").write_text(SPIKE)
    campaign = write_campaign(
        tmp_path,
        workload={"command": f"{sys.executable} -S {tmp_path / 'spike.py'} {{megabytes}}"},
        knobs={"megabytes": [1, 500]},
        search={"strategy": "grid", "repeats": 0},
    )
    subprocess.run([sys.executable, "-m", "tuner", campaign, "--out", tmp_path / "out"], check=True)
    peaks = pd.read_csv(tmp_path / "out/runs.csv").set_index("megabytes").peak_memory_mb
    assert peaks[1] < 20
    assert 500 < peaks[500] < 520
