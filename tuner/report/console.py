"""Progress as it happens: a live line on a terminal, and plain lines anywhere else."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column
from rich.text import Text

from tuner.analysis.history import History
from tuner.analysis.ranking import assess
from tuner.report.words import charge, count, duration
from tuner.space.config import describe
from tuner.store.records import Run, Start

_STYLES = {"ok": "green", "stopped": "yellow"}
_LABEL_WIDTH = 13


class Display:
    def __init__(self, *, quiet: bool = False) -> None:
        # Soft wrapping leaves commands in one piece, to be pasted.
        self._console = Console(quiet=quiet, soft_wrap=True, highlight=False)
        self._live: tuple[Progress, TaskID] | None = None
        self._best = float("inf")

    def say(self, text: str) -> None:
        self._console.print(Text(text))

    def rows(self, rows: Iterable[tuple[str, str]]) -> None:
        for label, text in rows:
            self._console.print(Text.assemble((f"{label:<{_LABEL_WIDTH - 1}} ", "bold"), text))

    @contextmanager
    def live(self, history: History) -> Iterator[None]:
        standings = (assess(history.settings, runs) for runs in history.by_config.values())
        self._best = min((each.objective for each in standings if each.is_eligible), default=self._best)
        if not self._console.is_interactive or self._console.quiet:
            yield
            return
        text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        # Seldom refreshed: the display shares its cores with the run.
        with Progress(
            SpinnerColumn(),
            text,
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            expand=True,
            refresh_per_second=2,
        ) as progress:
            self._live = progress, progress.add_task("starting", total=None)
            try:
                yield
            finally:
                self._live = None

    def started(self, start: Start, in_flight: Collection[Start], history: History) -> None:
        if start.note:
            self.say(f"     {start.note}")
        if self._live:
            others = f" and {len(in_flight) - 1} more" if len(in_flight) > 1 else ""
            spent = f"{count(len(history.runs), 'run')}, {charge(history.cost, history.settings.cost_unit)}"
            self._live[0].update(
                self._live[1], description=f"{spent} · running {describe(start.config)}{others}"
            )

    def finished(self, run: Run, history: History) -> None:
        standing = assess(history.settings, [run])
        is_best = standing.is_eligible and standing.objective < self._best and run.phase != "confirm"
        self._best = standing.objective if is_best else self._best
        self._console.print(
            Text.assemble(
                f"{run.run:>4} {run.phase:<8} ",
                (f"{run.status:<7}", _STYLES.get(run.status, "red")),
                f" {duration(run.seconds) if run.seconds else '':>9}  {describe(run.config)}",
                ("  * best so far" if is_best else "", "bold"),
                (f"  ({run.reason})" if run.reason else "", "dim"),
            )
        )
