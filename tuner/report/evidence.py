"""Every configuration that has a time, including those stopped early: the slow ones show the shape."""

from dataclasses import dataclass
from functools import cached_property

from tuner.analysis.production import Forecast
from tuner.analysis.ranking import Standing
from tuner.report.results import Results
from tuner.report.words import charge, duration
from tuner.space.config import Config, describe


@dataclass(frozen=True)
class Timed:
    standing: Standing
    seconds: float
    forecast: Forecast
    cost_unit: str

    @property
    def config(self) -> Config:
        return self.standing.config

    @cached_property
    def name(self) -> str:
        return describe(self.config)

    @cached_property
    def tip(self) -> str:
        """Shown over its point in a chart."""
        return (
            f"{self.name}\n{duration(self.forecast.walltime)}, {charge(self.forecast.cost, self.cost_unit)}"
        )

    @property
    def nodes(self) -> int:
        return self.standing.runs[0].nodes

    @property
    def is_rough(self) -> bool:
        """Timed only by the first steps of runs that were stopped."""
        return self.standing.status == "stopped"


def timed_configs(results: Results) -> list[Timed]:
    """Best first. None that failed or gave a wrong answer."""
    pairs = ((standing, standing.timed) for standing in results.ranking.standings)
    return [
        Timed(standing, it.seconds, it.forecast, results.settings.cost_unit)
        for standing, it in pairs
        if it and it.seconds and it.forecast
    ]


def varying_knobs(configs: list[Config]) -> list[str]:
    """Those that tell these configurations apart."""
    names = dict.fromkeys(name for config in configs for name in config)
    return [name for name in names if any(config.get(name) != configs[0].get(name) for config in configs)]


def measured_unit(results: Results) -> str:
    """What `seconds` is the time of."""
    # An adapter may divide a run's time among steps that it could not see.
    has_steps = any(
        run.step_count or (run.seconds and run.startup + 2 * run.seconds <= run.elapsed)
        for run in results.history.runs
    )
    return "step" if has_steps else "run"
