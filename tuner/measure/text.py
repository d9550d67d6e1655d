"""Lines and numbers, as programs print them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

MAX_LINE_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 20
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


def clean(data: bytes) -> str:
    text = data.decode("utf-8", errors="replace")
    return _ESCAPES.sub("", text) if "\x1b" in text else text


class Follower:
    """Reads a file as it grows, in bounded memory. The file need not exist yet."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0
        self._partial = b""

    def blocks(self, *, final: bool) -> Iterator[str]:
        """The whole lines that are new, a block at a time; when final, an unfinished last line too.

        Unless final it yields one block at most, so that a torrent of output cannot hold up a timeout.
        """
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                while data := file.read(_CHUNK_BYTES):
                    self._offset += len(data)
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
    telling = [line for line in lines if re.search(r"(?i)error|fatal|fault|abort|cannot|not found", line)]
    return "".join(filter(str.isprintable, (telling or lines or [""])[-1]))[:200]


_LAUNCHER_NOISE = re.compile(
    r"^(= |TUNE |srun: |slurmstepd[\w.-]*: |\[proxy|\[mpiexec"
    r"|YOUR APPLICATION|This typically|Please see the FAQ)"
    r"|MPI_A(BORT|bort)|with errorcode|job has been aborted|help / error messages|help message"
    r"|\*\*\* (STEP|JOB) \S+ ON "
)
