"""The keys of a machine file. docs/clusters.md says what each means."""

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    model_validator,
)

from tuner.campaign.fields import ONE_OR_MANY, Environment, Section, Strings
from tuner.campaign.units import Duration
from tuner.machine.allocation import Allocation, current_allocation

_SLURM_ONLY = (
    *("mode", "account", "partition", "qos", "sbatch_flags", "exclusive", "max_jobs", "poll", "retries"),
    *("end_margin", "production", "mpi", "two_regions", "cpu_freqs"),
)


# The tuner sets these itself, or could not follow a job that had them.
_TUNERS_FLAGS = re.compile(
    r"(?:^|\s)(--(?:job-name|nodes|ntasks|ntasks-per-node|cpus-per-task|time|chdir|array|clusters|wait|wrap"
    r"|test-only)(?![\w-])|-[JNnctDaMW])"
)


def _word(given: str) -> str:
    if not re.fullmatch(r"\w[\w.,@+=/:-]*", given, re.ASCII):
        raise ValueError(f"must be one word, not {given!r:.60}")
    return given


def _flag(given: str) -> str:
    if not given.startswith("-") or not given.isprintable():
        raise ValueError(f"must be a flag on one line, as in --constraint=cpu, not {given!r:.60}")
    if found := _TUNERS_FLAGS.search(given):
        raise ValueError(
            f"cannot hold {found[1]}: tune sets each job's name, size, time and place; remove it"
        )
    return given


def _split(given: Any) -> Any:
    return shlex.split(given) if isinstance(given, str) else given


def _directive(given: str) -> str:
    if not given.startswith("#") or not given.isprintable():
        raise ValueError(f"must be one quoted line that starts with #, not {given!r:.60}")
    return given


Word = Annotated[str, AfterValidator(_word)]
Words = Annotated[list[Word], ONE_OR_MANY, BeforeValidator(_split)]
Flags = Annotated[list[Annotated[str, AfterValidator(_flag)]], ONE_OR_MANY]
Directives = Annotated[list[Annotated[str, AfterValidator(_directive)]], ONE_OR_MANY]


class ProductionQueue(Section):
    """Where job.sh goes, if not where the trials do."""

    partition: Word | None = None
    qos: Word | None = None
    max_time: Duration | None = None
    sbatch_flags: Flags | None = None


class Machine(Section):
    name: str = "local"
    base: str | None = None
    scheduler: Literal["local", "slurm"] = "local"

    cores_per_node: PositiveInt
    threads_per_core: PositiveInt = 1
    numa_regions: PositiveInt = 1
    memory_per_node_gb: PositiveFloat | None = None
    max_nodes: PositiveInt = 1
    charge: Literal["nodes", "cores"] = "nodes"
    exclusive: bool = False

    mode: Literal["auto", "batch", "allocation"] = "auto"
    account: Word | None = None
    partition: Word | None = None
    qos: Word | None = None
    sbatch_flags: Flags = []
    max_time: Duration | None = None
    max_jobs: PositiveInt = 4
    poll: Duration = 10.0
    retries: PositiveInt = 3
    end_margin: Duration | None = None
    production: ProductionQueue = ProductionQueue()
    job_header: Directives = []

    modules: Words = []
    setup: Strings = []
    env: Environment = {}
    libmpi: str | None = None
    launcher: str | None = None
    launcher_flags: Annotated[list[str], ONE_OR_MANY, BeforeValidator(_split)] = []
    mpi: Word = "auto"
    two_regions: Literal["one-step", "colon"] = "one-step"

    energy: Literal["auto", "slurm", "cray", "rapl", "none"] = "auto"
    sysfs: str = "/sys"
    cpu_freqs: Annotated[list[PositiveInt], ONE_OR_MANY] = []

    _allocation: Allocation | None = PrivateAttr(None)
    _is_guessed: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _fits_the_scheduler(self) -> Self:
        if self.is_local:
            given = [key for key in _SLURM_ONLY if key in self.model_fields_set]
            given += ["energy: slurm"] if self.energy == "slurm" else []
            if given:
                raise ValueError(f"'{given[0]}' is for a cluster; add 'scheduler: slurm'")
        elif self.mode != "batch":
            self._allocation = current_allocation(self.threads_per_core)
        return self

    @property
    def is_local(self) -> bool:
        """Whether the runs get the CPU that the tuner itself is on."""
        return self.scheduler == "local"

    @property
    def allocation(self) -> Allocation | None:
        """The Slurm job in which the trials are steps; None if each is a job of its own."""
        return self._allocation

    @property
    def is_guessed(self) -> bool:
        """Whether its size is a stand-in, because the file leaves that to a Slurm which is not here."""
        return self._is_guessed

    def guessed(self) -> Self:
        copy = self.model_copy()
        copy._is_guessed = True
        return copy

    def within(self, allocation: Allocation) -> Self:
        copy = self.model_copy(update={"max_nodes": min(self.max_nodes, allocation.nodes or self.max_nodes)})
        copy._allocation = allocation
        return copy

    @property
    def cost_unit(self) -> str:
        return "node-hours" if self.charge == "nodes" else "core-hours"

    @property
    def run_env(self) -> dict[str, str]:
        return {**({"MPI4PY_LIBMPI": self.libmpi} if self.libmpi else {}), **self.env}

    def grants_whole_nodes(self, nodes: int) -> bool:
        """Whether a Slurm job on this many nodes has them to itself, and pays for all their cores."""
        return not self.is_local and (self.charge == "nodes" or self.exclusive or nodes > 1)

    def owns_nodes(self, nodes: int) -> bool:
        """The same for a trial, which may be in an allocation."""
        if self.allocation and self.allocation.cpus:
            return min(self.allocation.cores) >= self.cores_per_node
        return self.grants_whole_nodes(nodes)

    @property
    def held(self) -> float:
        """The nodes or cores of the allocation, which are billed whether busy or not."""
        if self.allocation is None:
            return 0.0
        nodes = self.allocation.nodes or 1
        if self.charge == "nodes":
            return nodes
        if self.allocation.cpus and not self.owns_nodes(nodes):
            return sum(self.allocation.cores)
        return nodes * self.cores_per_node

    def for_production(self) -> Self:
        """job.sh is a job of its own, wherever the trials ran."""
        copy = self.model_copy(update=self.production.model_dump(exclude_none=True))
        copy._allocation = None
        return copy
