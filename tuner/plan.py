"""A campaign made ready: everything is checked here, before anything is run or written."""

from dataclasses import dataclass

from tuner.analysis.history import History
from tuner.campaign.load import Campaign, Source, load_campaign
from tuner.execute.backend import Backend
from tuner.execute.live import LiveBackend
from tuner.machine.load import load_machine
from tuner.machine.model import Machine
from tuner.replay.backend import ReplayBackend
from tuner.search.earlier import read_earlier
from tuner.search.geometry import inner_knob
from tuner.search.study import Search
from tuner.space.build import build_baseline
from tuner.space.config import Config, key_of
from tuner.store.provenance import describe_environment
from tuner.store.records import Run, Settings
from tuner.workload.kinds import with_implied

# Seconds by which a launch may be late, before that counts against a configuration.
_LOCAL_GRACE, _CLUSTER_GRACE = 1.0, 10.0


@dataclass(frozen=True)
class Plan:
    campaign: Campaign
    machine: Machine
    backend: Backend
    baseline: Config | None
    earlier: History | None = None  # the campaign to start from

    def search(self, history: History) -> Search:
        spec, backend = self.campaign.spec, self.backend
        is_queued = not (spec.workload.replay or self.machine.is_local or backend.held)
        return Search(
            backend.space,
            history,
            spec.search,
            spec.budget,
            regions=backend.regions,
            defaults=dict(backend.knob_defaults),
            held=backend.held,
            slots=self.machine.max_jobs if is_queued else 1,
            grace=0.0 if spec.workload.replay else _LOCAL_GRACE if self.machine.is_local else _CLUSTER_GRACE,
            warmup=spec.workload.warmup,
            earlier=self.earlier,
        )

    def settings(self, fingerprint: dict[str, str], earlier: list[Run]) -> Settings:
        spec, backend, machine = self.campaign.spec, self.backend, self.machine
        measured = {key_of(run.config): run.config for run in earlier}
        return Settings(
            name=self.campaign.name,
            knobs=[knob.name for knob in backend.space.knobs],
            machine=machine.name,
            cost_unit=machine.cost_unit,
            objective=spec.objective,
            strategy=spec.search.strategy,
            baseline=self.baseline,
            check=backend.check,
            timeout=spec.workload.timeout,
            production_steps=spec.production.steps,
            max_walltime=spec.production.max_walltime,
            max_cost=spec.production.max_cost,
            memory_per_node_mb=machine.memory_per_node_gb and machine.memory_per_node_gb * 1024,
            feasible=backend.space.survey.feasible,
            outside=[
                each for each in measured.values() if each != self.baseline and each not in backend.space
            ],
            caveats=backend.caveats,
            fingerprint=fingerprint,
            provenance=describe_environment() | backend.provenance() | {"hashes": fingerprint},
        )


def make_plan(source: Source) -> Plan:
    campaign = load_campaign(source)
    machine = load_machine(campaign)
    campaign = with_implied(campaign, machine)
    backend: Backend = (ReplayBackend if campaign.spec.workload.replay else LiveBackend)(campaign, machine)
    if campaign.spec.objective == "energy" and not backend.has_energy:
        raise campaign.error(
            "objective", "this machine has no energy counters that tune can read; use cost or time"
        )
    if campaign.spec.search.strategy == "rmt" and inner_knob(backend.space) is None:
        raise campaign.error(
            "search.strategy",
            "rmt balances the two regions of a code, so it needs the knob inner_ranks (or, in a replay "
            "table, the column inner_nodes); add it, or use auto",
        )
    baseline = build_baseline(campaign, backend.space, backend.knob_defaults)
    return Plan(campaign, machine, backend, baseline, read_earlier(campaign, backend.space))
