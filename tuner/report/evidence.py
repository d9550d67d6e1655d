"""Every configuration that has a time, including those stopped early: the slow ones show the shape."""

from dataclasses import dataclass
from statistics import median

from tuner.analysis.production import Forecast, forecast
from tuner.analysis.ranking import Standing
from tuner.report.results import Results
from tuner.space.config import Config


@dataclass(frozen=True)
class Timed:
    standing: Standing
    seconds: float
    forecast: Forecast

    @property
    def config(self) -> Config:
        return self.standing.config

    @property
    def nodes(self) -> int:
        return self.standing.runs[0].nodes

    @property
    def is_rough(self) -> bool:
        """Timed only by the first steps of runs that were stopped."""
        return self.standing.status == "stopped"


def timed_configs(results: Results) -> list[Timed]:
    """Best first. None that failed or gave a wrong answer."""
    timed = []
    for standing in results.ranking.standings:
        runs = [run for run in standing.runs if run.seconds]
        if standing.status == "ok" and standing.seconds and standing.forecast:
            timed.append(Timed(standing, standing.seconds, standing.forecast))
        elif standing.status == "stopped" and runs:
            seconds = median(run.seconds for run in runs if run.seconds)
            expected = forecast(results.settings, seconds, min(run.startup for run in runs), runs[0].charged)
            timed.append(Timed(standing, seconds, expected))
    return timed


def varying_knobs(configs: list[Config]) -> list[str]:
    """Those that tell these configurations apart."""
    names = dict.fromkeys(name for config in configs for name in config)
    return [name for name in names if any(config.get(name) != configs[0].get(name) for config in configs)]


def measured_unit(results: Results) -> str:
    """What `seconds` is the time of."""
    has_steps = results.settings.production_steps or any(run.step_count for run in results.history.runs)
    return "step" if has_steps else "run"
