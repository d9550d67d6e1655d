"""Runs a campaign to its end: ask the search, run, log, tell."""

import errno
import os
from pathlib import Path

from solvers.common.errors import InputError
from tuner.analysis.history import History
from tuner.analysis.ranking import Ranking
from tuner.execute.protocol import Abandon, Executor, Request
from tuner.interrupts import signals_held, signals_interrupt
from tuner.plan import Plan
from tuner.preview import introduce
from tuner.report.console import Display
from tuner.report.files import write_reports
from tuner.report.results import Results
from tuner.report.summary import summarise
from tuner.report.words import count
from tuner.store.folder import earlier_results
from tuner.store.lock import locked
from tuner.store.log import Contents, Log
from tuner.store.records import Finish, Run

# When a campaign's first runs all end well and yet match no pattern, the pattern is at fault.
_UNREAD_RUNS = 3
_UNREAD = {"printed no time": "workload.time", "printed no answer": "workload.check"}


def run_campaign(plan: Plan, out: str | os.PathLike[str] | None, display: Display, *, fresh: bool) -> Results:
    """An interrupt ends the runs in flight and writes the reports before KeyboardInterrupt is raised."""
    folder = Path(
        os.path.abspath(Path("results", plan.campaign.name) if out is None else os.path.expanduser(out))
    )
    if in_the_way := next((path for path in (folder, *folder.parents) if os.path.isfile(path)), None):
        raise InputError(f"{in_the_way} is a file, so it cannot hold the results; give another --out")
    fingerprint = plan.backend.fingerprint()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder), signals_interrupt():
            introduce(plan, display)
            earlier = earlier_results(folder, fingerprint, fresh, display.say)
            return _Session(plan, folder, display, earlier, fingerprint).run()
    except OSError as error:
        fix = "free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "mend that"
        raise InputError(
            f"{error.filename or folder}: {error.strerror or error}; {fix} or give another --out. "
            "Finished runs are kept, and the same command resumes"
        ) from None


class _Session:
    def __init__(
        self, plan: Plan, folder: Path, display: Display, earlier: Contents, fingerprint: dict[str, str]
    ) -> None:
        self._plan, self._folder, self._display, self._earlier = plan, folder, display, earlier
        settings = plan.settings(fingerprint, earlier.runs)
        self._log = Log(folder)
        self._log.append(settings)
        self._history = History(settings, earlier.runs)
        self._search = plan.search(self._history)
        numbered = [int(path.name) for path in folder.glob("runs/*") if path.name.isdigit()]
        self._last_run = max([0, *numbered, *earlier.unfinished, *(run.run for run in earlier.runs)])

    def run(self) -> Results:
        if self._earlier.runs:
            self._display.say(f"Resuming after {count(len(self._earlier.runs), 'run')}")
        interrupt = None
        executor = self._plan.backend.executor(self._folder)
        try:
            with self._display.live(self._history):
                reason = self._search_with(executor)
        except KeyboardInterrupt as caught:
            interrupt, reason = caught, "interrupted; the same command resumes"
        except Abandon as abandoned:
            reason = str(abandoned)
        finally:
            with signals_held():
                self._record(executor.close())
        results = self._finish(reason)
        if interrupt:
            raise interrupt
        return results

    def _search_with(self, executor: Executor) -> str:
        search = self._search
        for start in self._earlier.unfinished.values():
            if executor.adopt(request := Request(**vars(start))):
                search.expect(request)
        while True:
            while executor.has_room() and (following := search.ask(self._last_run + 1)):
                self._last_run += 1
                self._log.append(following.start)
                self._display.started(following, search.in_flight.values(), self._history)
                executor.start(following)
            if not search.in_flight:
                return search.reason
            before = len(self._history.runs)
            self._record(executor.wait())
            if before < min(_UNREAD_RUNS, self._history.settings.feasible or 1) <= len(self._history.runs):
                self._stop_if_unread()

    def _record(self, runs: list[Run]) -> None:
        with signals_held():
            for run in runs:
                self._log.append(run)
                self._display.finished(self._search.tell(run), self._history)

    def _stop_if_unread(self) -> None:
        runs, workload = self._history.runs, self._plan.campaign.spec.workload
        for opening, place in _UNREAD.items():
            if all(run.reason.startswith(opening) for run in runs):
                place = "workload.steps" if place == "workload.time" and workload.steps else place
                message = f"matched nothing; compare it with the output in {self._folder / 'runs'}"
                if place == "workload.check" and workload.check and not workload.check.pattern:
                    message = "the program printed no answer of its own; add a pattern that finds one"
                raise Abandon(str(self._plan.campaign.error(place, message)))

    def _finish(self, reason: str) -> Results:
        finish = Finish(reason=reason, favoured=self._search.favoured())
        ranking = Ranking(self._history, finish.favoured)
        if (winner := ranking.winner) and winner.forecast:
            walltime = winner.forecast.walltime if self._history.settings.production_steps else None
            finish = self._plan.backend.hand_over(finish, winner.config, walltime)
        self._log.append(finish)
        results = Results(self._folder, self._history.settings, self._history, ranking, finish)
        write_reports(results)
        self._display.say("")
        self._display.rows(summarise(results))
        return results
