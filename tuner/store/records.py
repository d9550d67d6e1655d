"""What the run log holds. Fields may be added, with defaults; none may change its meaning."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tuner.space.config import Config

FORMAT = 1
STEPS_KEPT = 500

Status = Literal["ok", "stopped", "failed", "timeout", "wrong"]
Answer = dict[str, float | str]


@dataclass(frozen=True, kw_only=True)
class Check:
    """How answers are compared."""

    required: bool = False  # otherwise answers are compared only if the program prints some
    expect: float | str | None = None
    rtol: float = 1e-6
    atol: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that is needed to judge and report the runs. Logged each time the campaign starts or resumes."""

    name: str
    knobs: list[str]
    machine: str = "local"
    cost_unit: str = "node-hours"
    objective: str = "cost"
    strategy: str = "auto"
    baseline: Config | None = None
    check: Check = Check()
    timeout: float | None = None
    production_steps: float | None = None
    max_walltime: float | None = None
    max_cost: float | None = None
    memory_per_node_mb: float | None = None
    feasible: int | None = None  # configurations in the space; an estimate for a very large one
    outside: list[Config] = field(default_factory=list)  # measured earlier, but no longer in the space
    caveats: list[str] = field(default_factory=list)  # such as "replayed" or "oversubscribed", in full words
    fingerprint: dict[str, str] = field(default_factory=dict)  # timings mix only where these agree
    provenance: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Start:
    """A run about to begin. One with no matching Run was in flight when the driver died."""

    run: int
    phase: str  # baseline, search or confirm
    config: Config
    note: str = ""  # why the search chose it, in plain words


@dataclass(frozen=True, kw_only=True)
class Run(Start):
    """A finished run. The log never says `wrong`: that verdict depends on other runs, so History gives it."""

    status: Status
    reason: str = ""
    # Charged, but no evidence about the configuration: interrupted, cut by the budget, or a machine's fault.
    inconclusive: bool = False
    seconds: float | None = None  # steady time per step where there are steps, else per run
    startup: float = 0.0
    steps: list[float] = field(default_factory=list)  # the first few hundred, warm-up included
    step_count: int = 0
    regions: dict[str, dict[str, float]] = field(default_factory=dict)  # name → busy and idle, per step
    answer: Answer = field(default_factory=dict)
    started: float = 0.0  # seconds since the epoch
    elapsed: float = 0.0
    timeout: float | None = None
    nodes: int = 1
    charged: float = 1.0  # nodes or cores
    cost: float = 0.0
    peak_memory_mb: float | None = None  # on the fullest node
    energy_joules: float | None = None


@dataclass(frozen=True, kw_only=True)
class Finish:
    """Why the search ended, and how to run the winner."""

    reason: str
    favoured: list[Config] = field(default_factory=list)  # the leaders in the order of the search's model
    command: str | None = None
    job_script: str | None = None
