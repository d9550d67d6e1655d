"""The backend that runs real programs."""

import random
from dataclasses import replace
from pathlib import Path
from typing import Any

from tuner.campaign.load import Campaign
from tuner.execute.job import Jobs
from tuner.execute.local import LocalExecutor
from tuner.execute.protocol import Executor
from tuner.execute.script import job_script
from tuner.machine.model import Machine
from tuner.machine.topology import local_cores
from tuner.space.build import build_knobs, require_feasible
from tuner.space.config import Config
from tuner.space.space import Space
from tuner.store.provenance import hash_data, machine_identity
from tuner.store.records import Finish
from tuner.workload.kinds import build_workload
from tuner.workload.rules import LiveRules


class LiveBackend:
    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        self._campaign, self._machine = campaign, machine
        self._workload = workload = build_workload(campaign, machine)
        knobs = build_knobs(campaign, campaign.spec.knobs or workload.default_knobs())
        if not knobs:
            raise campaign.error("knobs", "there is nothing to tune; add knobs, such as ranks: [1, 2]")
        rules = LiveRules(workload, knobs)
        self.space = Space(knobs, rules)
        require_feasible(campaign, self.space)
        self._jobs = Jobs(rules)
        # One job is built now, so that a missing launcher is reported before anything is written.
        self._example = self._jobs.job(self.space.sample(random.Random(0)) or {})
        self.regions = rules.regions
        self.knob_defaults = workload.knob_defaults()
        self.check = workload.check()
        self.notes = rules.notes
        self.has_energy = False
        self.held = 0.0
        self.caveats: list[str] = []
        if machine.is_local and machine.max_nodes == 1 and machine.cores_per_node > len(local_cores()):
            self.caveats.append(
                f"The machine declares {machine.cores_per_node} cores and has {len(local_cores())}: "
                "runs that need more are oversubscribed, and their times say nothing about speed."
            )

    def fingerprint(self) -> dict[str, str]:
        machine = self._machine
        launching = hash_data([machine.launcher, machine.launcher_flags, machine.env])
        return self._workload.fingerprint() | {"the machine": f"{machine_identity(machine)}, {launching}"}

    def provenance(self) -> dict[str, Any]:
        library = self._example.library
        return {"machine": machine_identity(self._machine), "mpi": str(library) if library else None}

    def command_line(self, config: Config) -> str:
        return self._jobs.job(config).command_line

    def executor(self, folder: Path) -> Executor:
        return LocalExecutor(self._jobs, folder)

    def hand_over(self, finish: Finish, config: Config, walltime: float | None) -> Finish:
        job = self._jobs.job(config, is_trial=False)
        return replace(
            finish, command=job.command_line, job_script=job_script(job, self._campaign.name, config)
        )
