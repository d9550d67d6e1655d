"""A results folder, read and judged: the one input of every report."""

from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError
from tuner.analysis.history import History
from tuner.analysis.ranking import Ranking
from tuner.store.log import LOG_NAME, read_log, results_near
from tuner.store.records import Finish, Settings


@dataclass(frozen=True)
class Results:
    folder: Path
    settings: Settings
    history: History
    ranking: Ranking
    finish: Finish | None  # None if the driver was killed, or is still going

    @property
    def job_starter(self) -> str:
        """The command that starts job.sh."""
        return "sbatch" if self.finish and "\n#SBATCH " in (self.finish.job_script or "") else "sh"


def open_results(folder: Path) -> Results:
    contents = read_log(folder)
    if contents.settings is None:
        near = results_near(folder)
        fix = f"did you mean {near}?" if near else "give the folder that tune wrote"
        raise InputError(f"{folder} is not a results folder: it has no {LOG_NAME}; {fix}")
    history = History(contents.settings, contents.runs)
    ranking = Ranking(history, contents.finish.favoured if contents.finish else ())
    return Results(folder, contents.settings, history, ranking, contents.finish)
