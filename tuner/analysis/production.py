"""From a trial's times to the production run's."""

from dataclasses import dataclass

from tuner.store.records import Settings


@dataclass(frozen=True)
class Forecast:
    """The production run; with no `production.steps`, one step without its start-up."""

    walltime: float
    cost: float
    objective: float


def forecast(
    settings: Settings, seconds: float, startup: float, charged: float, watts: float | None = None
) -> Forecast:
    walltime = startup + settings.production_steps * seconds if settings.production_steps else seconds
    cost = walltime * charged / 3600
    energy = float("inf") if watts is None else walltime * watts
    return Forecast(walltime, cost, {"cost": cost, "time": walltime, "energy": energy}[settings.objective])


def limit_excess(settings: Settings, expected: Forecast, memory_mb: float | None = None) -> tuple[float, str]:
    """The factor by which the most broken limit is passed, and its name; (1, "") if all hold."""
    limits = (
        (expected.walltime, settings.max_walltime, "max_walltime"),
        (expected.cost, settings.max_cost, "max_cost"),
        (memory_mb, settings.memory_per_node_mb, "node memory"),
    )
    broken = [(value / limit, name) for value, limit, name in limits if value and limit and value > limit]
    return max(broken, default=(1.0, ""))
