"""Lines and numbers, as programs print them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from tuner.campaign.units import seconds_in

MAX_LINE_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 20
_REMEMBERED_BYTES = 4096
_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\([A-Z])")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD](?=[-+]?\d+$)|(?=[-+]\d{3}$))")


def parse_number(text: str) -> float | None:
    """NaN for a Fortran field that overflowed (*****); None for anything else that is not a number."""
    text = text.strip().rstrip(",;")
    if text and not text.strip("*"):
        return math.nan
    try:
        return float(_FORTRAN_EXPONENT.sub("e", text))
    except ValueError:
        return None


def parse_seconds(text: str) -> float | None:
    """A number, or a time as programs print it: 1.5s, 12 ms, 0m1.2s, 1:02.5 or 0:01:02."""
    if (number := parse_number(text)) is not None:
        return number
    text = text.strip().strip("()[]").rstrip(",;.")
    if (number := parse_number(text)) is not None:
        return number
    return None if re.fullmatch(r"\d+-\d+", text) else seconds_in(text)  # Slurm's days-hours, or a range


def clean(data: bytes) -> str:
    text = data.decode("utf-8", errors="replace")
    return _ESCAPES.sub("", text) if "\x1b" in text else text


class Follower:
    """Reads a file as it grows, in bounded memory. The file need not exist yet."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0
        self._partial = self._last = b""

    def blocks(self, *, final: bool) -> Iterator[str]:
        """The whole lines that are new, a block at a time; when final, an unfinished last line too.

        Unless final it yields one block at most, so that a torrent of output cannot hold up a timeout.
        """
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset - len(self._last))
                if file.read(len(self._last)) != self._last:  # the program has written the file afresh
                    self._offset, self._partial, self._last = file.seek(0), b"", b""
                while data := file.read(_CHUNK_BYTES):
                    self._offset += len(data)
                    self._last = (self._last + data[-_REMEMBERED_BYTES:])[-_REMEMBERED_BYTES:]
                    whole, _, partial = (self._partial + data).replace(b"\r", b"\n").rpartition(b"\n")
                    self._partial = partial[-MAX_LINE_BYTES:]
                    yield clean(whole)
                    if not final:
                        break
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return
        if final and self._partial:
            yield clean(self._partial)
            self._partial = b""


def last_words(*paths: Path) -> str:
    """The line near the end of these files that best explains a failure."""
    lines = []
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 8192))
            lines += [" ".join(line.split()) for line in clean(file.read()).splitlines()]
    lines = [line for line in lines if re.search(r"[A-Za-z]{2}", line) and not _LAUNCHER_NOISE.search(line)]
    telling = list(filter(_COMPLAINT.search, lines)) or list(filter(_MILD_COMPLAINT.search, lines[-3:]))
    return "".join(filter(str.isprintable, (telling or lines or [""])[-1]))[:200]


_COMPLAINT = re.compile(r"(?i)error|fatal|fault|abort|cannot|not found")
_MILD_COMPLAINT = re.compile(r"(?i)invalid|unrecogni[sz]ed|unknown|no such|denied")
_LAUNCHER_NOISE = re.compile(
    r"^(= |TUNE |srun: |slurmstepd[\w.-]*: |\[proxy|\[mpiexec"
    r"|YOUR APPLICATION|This typically|Please see the FAQ)"
    r"|MPI_A(BORT|bort)|with errorcode|job has been aborted|help / error messages|help message"
    r"|\*\*\* (STEP|JOB) \S+ ON "
)
