"""Campaigns on the private cluster, and what their logs say."""

import json
import os
import shlex
import shutil

from tests.support import BIN
from tests.support.campaigns import wait_for, write_campaign
from tests.support.slurm import finish
from tuner.execute.slurm.trial import read_marks
from tuner.store.folder import run_folder
from tuner.store.log import read_log

ONCE_EACH = {"strategy": "grid", "repeats": 0}
# Notes that it has started, then waits for the test to let it end.
_GATED = """\
[ "$SLURM_PROCID" != 0 ] || echo "$1 $SLURM_JOB_ID $SLURMD_NODENAME $SLURM_STEP_ID" >> "$HERE/starts"
until [ -e "$HERE/gate" ] || [ -e "$HERE/gate-$1" ]; do sleep 0.1; done
echo "took 1"
"""


class Tuning:
    """One campaign in one folder."""

    def __init__(self, cluster, folder, machine=None, **keys):
        self.cluster, self.folder = cluster, folder
        machine = {"base": "slurm", "poll": 0.3, **(machine or {})}
        self._file = write_campaign(folder, **{"machine": machine, "search": ONCE_EACH, **keys})

    def spawn(self, *flags, env=None):
        command = [BIN / "tune", self._file.name, "--out", "out", *flags]
        return self.cluster.spawn(*command, cwd=self.folder, env=env)

    def run(self, *flags, env=None, status=0):
        return finish(self.spawn(*flags, env=env), status)

    def complete(self, mode):
        """From a login node, or inside a batch job that holds the whole cluster."""
        if mode == "batch":
            self.run()
        else:
            flags = ("--nodes=4", "--exclusive", "--output=driver.txt")
            wrap = "--wrap=" + shlex.join([str(BIN / "tune"), self._file.name, "--out", "out"])
            state = self.cluster.submit(*flags, wrap, cwd=self.folder)
            assert state == "COMPLETED", (self.folder / "driver.txt").read_text()
        assert len(self.jobs) == (len(self.runs) if mode == "batch" else 0)
        assert not self.cluster.queued()

    def produce(self, *flags):
        """Submit job.sh, and return the folder that it ran in. Its output is there, in job.txt."""
        folder = self.cluster.state / "production"
        folder.mkdir()
        state = self.cluster.submit(*flags, "--output=job.txt", self.folder / "out/job.sh", ".", cwd=folder)
        assert state == "COMPLETED", (folder / "job.txt").read_text()
        return folder

    def output(self, run):
        return (run_folder(self.folder / "out", run.run) / "stdout.txt").read_text()

    @property
    def best(self):
        return json.loads((self.folder / "out/best.json").read_text())

    @property
    def runs(self):
        return read_log(self.folder / "out").runs

    @property
    def jobs(self):
        """The batch jobs that it has submitted."""
        return {job: row for job, row in self.cluster.jobs().items() if row[0].startswith("tune-")}

    def shim(self, command, body):
        """Put a shell script before one of Slurm's commands, which it finds in $REAL. Returns its PATH."""
        path = self.folder / "shims" / command
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            f"#!/bin/sh\nREAL={shutil.which(command)}\nHERE={shlex.quote(str(self.folder))}\n{body}\n"
        )
        path.chmod(0o755)
        return {"PATH": os.pathsep.join([str(path.parent), self.cluster.env["PATH"]])}


class GatedTuning(Tuning):
    """Its runs, one for each `case`, last until they are released."""

    def __init__(self, cluster, folder, cases, machine=None, nodes=1, **keys):
        (folder / "gated.sh").write_text(_GATED)
        workload = {"command": "sh gated.sh {case}", "env": {"HERE": str(folder)}, "time": r"took (\S+)"}
        knobs = {"case": list(range(cases)), "nodes": nodes, "ranks_per_node": 1}
        super().__init__(cluster, folder, machine, **{"workload": workload, "knobs": knobs, **keys})

    @property
    def starts(self):
        """The case, job, first node and step of every real start of the program."""
        path = self.folder / "starts"
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []

    def await_starts(self, number):
        return wait_for(lambda: len(self.starts) >= number and self.starts)

    def release(self, case=None):
        (self.folder / ("gate" if case is None else f"gate-{case}")).touch()

    def assert_each_case_measured_once(self, cases):
        conclusive = [run for run in self.runs if not run.inconclusive]
        assert sorted((run.config["case"], run.status) for run in conclusive) == [
            (case, "ok") for case in range(cases)
        ]
        log = read_log(self.folder / "out")
        assert not any(read_marks(run_folder(self.folder / "out", run)) for run in log.unfinished)
        assert len({run.run for run in log.runs}) == len(log.runs)
        assert not self.jobs.keys() & self.cluster.queued().keys()
