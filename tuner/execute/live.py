"""The backend that runs real programs."""

import random
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from tuner.campaign.load import Campaign
from tuner.execute.energy import energy_source
from tuner.execute.job import Jobs
from tuner.execute.local import LocalExecutor
from tuner.execute.protocol import Executor
from tuner.execute.script import job_script
from tuner.execute.slurm.executor import SlurmExecutor
from tuner.machine.allocation import current_allocation
from tuner.machine.model import Machine
from tuner.machine.topology import local_cores
from tuner.space.build import build_knobs, require_feasible
from tuner.space.config import Config
from tuner.space.space import Space
from tuner.store.provenance import describe_mpi, hash_data, machine_identity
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
        self._example = self.space.sample(random.Random(0)) or {}
        library = self._jobs.job(self._example).library
        self.regions = rules.regions
        self.knob_defaults = workload.knob_defaults()
        self.check = workload.check()
        if "cpu_freq" in (knob.name for knob in knobs) and not self._jobs.uses_srun:
            raise campaign.error(
                "knobs.cpu_freq", "is set by srun; leave the launcher to tune, or drop the knob"
            )
        self.notes = [*rules.notes, *_where_trials_run(machine)]
        if machine.max_nodes > 1 and library and library.is_bundled:
            self.notes.append(
                "the MPICH that came with tune may not use this machine's fast network; "
                "set the machine's libmpi to the site's library"
            )
        if machine.max_nodes > 1 and self.regions and not self._jobs.uses_srun:
            self.notes.append(
                "only srun gives each region its own nodes; this launcher deals the ranks evenly"
            )
        self.held = machine.held
        self.caveats: list[str] = []
        if machine.is_local and machine.max_nodes == 1 and machine.cores_per_node > len(local_cores()):
            self.caveats.append(
                f"The machine declares {machine.cores_per_node} cores and has {len(local_cores())}: "
                "runs that need more are oversubscribed, and their times say nothing about speed."
            )

    @cached_property
    def _energy(self) -> str | None:
        return energy_source(self._machine, uses_srun=self._jobs.uses_srun)

    @property
    def has_energy(self) -> bool:
        return self._energy is not None

    def fingerprint(self) -> dict[str, str]:
        """The queue, its limits and the mode are left out: a campaign may move between them."""
        machine = self._machine
        launching = hash_data(
            [machine.launcher, machine.launcher_flags, machine.run_env, machine.modules, machine.setup]
        )
        return self._workload.fingerprint() | {"the machine": f"{machine_identity(machine)}, {launching}"}

    def provenance(self) -> dict[str, Any]:
        self._jobs.enter_site()
        library = self._jobs.job(self._example).library
        return {"machine": machine_identity(self._machine), "mpi": describe_mpi(library)}

    def command_line(self, config: Config) -> str:
        return self._jobs.job(config).command_line

    def executor(self, folder: Path) -> Executor:
        if self._machine.mode == "allocation" and not self._machine.allocation:
            raise self._campaign.error(
                "machine", "has 'mode: allocation', and this is no Slurm job; run tune under sbatch or salloc"
            )
        self._jobs.enter_site()
        self._jobs.recall(folder)
        return (LocalExecutor if self._machine.is_local else SlurmExecutor)(self._jobs, folder, self._energy)

    def hand_over(self, finish: Finish, config: Config, walltime: float | None) -> Finish:
        job = self._jobs.job(config, is_trial=False)
        script = job_script(
            job, self._campaign.name, config, walltime, self._campaign.spec.production.max_walltime
        )
        return replace(finish, command=job.command_line, job_script=script)


def _where_trials_run(machine: Machine) -> list[str]:
    if machine.is_guessed:
        return [
            f"Slurm is not here, so {machine.max_nodes} nodes of {machine.cores_per_node} cores are assumed"
        ]
    if machine.allocation:
        return [
            f"trials are steps in allocation {machine.allocation.job}; its idle nodes count as tuning cost"
        ]
    if not machine.is_local:
        return [f"each trial is a batch job, at most {machine.max_jobs} at a time"]
    held = current_allocation()
    if held and (held.nodes or 1) > machine.max_nodes:
        return [
            f"this job holds {held.nodes} nodes and trials use only this one; 'machine: slurm' uses them all"
        ]
    return []
