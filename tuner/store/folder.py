"""The results folder: where things go, and when earlier results may be kept."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from solvers.common.errors import InputError
from tuner.store.log import LOG_NAME, Contents, read_log

REPORTS = (
    *("runs.csv", "configs.csv", "regions.csv", "best.json", "provenance.json", "t4.json"),
    *("job.sh", "report.html", "study.journal"),
)


def run_folder(folder: Path, run: int) -> Path:
    return folder / "runs" / f"{run:04d}"


def holds_results(path: Path) -> bool:
    """A results folder, or a folder of them."""
    return os.path.isfile(path / LOG_NAME) or any(path.glob(f"*/{LOG_NAME}"))


def earlier_results(
    folder: Path, fingerprint: dict[str, str], fresh: bool, say: Callable[[str], None]
) -> Contents:
    """The runs to resume from. Timings of another program, input or machine are never among them."""
    if not (folder / LOG_NAME).exists():
        if taken := [name for name in (*REPORTS, "runs") if (folder / name).exists()]:
            if not fresh:
                raise InputError(f"{folder} holds {taken[0]} but no run log; give another --out, or --fresh")
            say(f"Earlier files moved to {_set_aside(folder)}")
        return Contents()
    if not fresh:
        contents = read_log(folder)
        old = contents.settings.fingerprint if contents.settings else fingerprint
        changed = [part for part in old | fingerprint if old.get(part) != fingerprint.get(part)]
        if not changed:
            return contents
        # Someone who has just mended a campaign that never worked has no timing to protect.
        if any(run.seconds is not None for run in contents.runs):
            raise InputError(
                f"{folder} holds timings from before a change to {', '.join(changed)}; "
                "use --fresh to set them aside (nothing is deleted), or give another --out"
            )
    say(f"Earlier results moved to {_set_aside(folder)}")
    return Contents()


def _set_aside(folder: Path) -> Path:
    target = next(
        path for count in itertools.count(1) if not (path := folder / "earlier" / str(count)).exists()
    )
    target.mkdir(parents=True)
    # The log goes last: until it has gone, a crash leaves a campaign that can still resume.
    for name in (*REPORTS, "runs", LOG_NAME):
        if (folder / name).exists():
            (folder / name).rename(target / name)
    return target


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file to write, which then takes the path's place in one step."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
