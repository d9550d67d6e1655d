"""The run log: one JSON record a line, appended and flushed to disk as things happen."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from solvers.common.errors import InputError
from tuner.store.records import FORMAT, Finish, Run, Settings, Start

LOG_NAME = "log.jsonl"

Record = Settings | Start | Run | Finish
_KINDS: dict[str, type] = {"settings": Settings, "start": Start, "run": Run, "finish": Finish}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_READERS: dict[str, TypeAdapter[Any]] = {name: TypeAdapter(kind) for name, kind in _KINDS.items()}


@dataclass
class Contents:
    settings: Settings | None = None  # the latest
    runs: list[Run] = field(default_factory=list)
    unfinished: dict[int, Start] = field(default_factory=dict)
    finish: Finish | None = None  # None if the last driver did not get that far


def read_log(folder: Path) -> Contents:
    """A last line without its newline was torn by a crash, and is ignored."""
    path, contents = folder / LOG_NAME, Contents()
    if not path.exists():
        return contents
    with path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            if not line.endswith(b"\n") or not line.strip():
                continue
            match _parse(line, f"{path}:{number}"):
                case Settings() as settings:
                    contents.settings, contents.finish = settings, None
                case Run() as run:
                    contents.runs.append(run)
                    contents.unfinished.pop(run.run, None)
                case Start() as start:
                    contents.unfinished[start.run] = start
                case Finish() as finish:
                    contents.finish = finish
    return contents


def results_near(path: Path) -> Path | None:
    """The results folder that is likely meant by a file in it, its parent, or its campaign's name."""
    near = [
        path.parent,
        Path("results", path.stem),
        *sorted(log.parent for log in path.glob(f"*/{LOG_NAME}")),
    ]
    return next((folder for folder in near if os.path.isfile(folder / LOG_NAME)), None)


def _parse(line: bytes, place: str) -> Record:
    try:
        fields = json.loads(line)
        version = fields.get("format", FORMAT)
        if version <= FORMAT:
            return _READERS[fields["record"]].validate_python(fields)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{place}: this record is damaged; delete the line, or start again with --fresh"
        ) from None
    raise InputError(
        f"{place}: these results are in format {version}, and this pretune reads {FORMAT}; upgrade it"
    )


class Log:
    """The writer. Only the holder of the folder's lock may make one."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOG_NAME
        if self._path.exists():
            data = self._path.read_bytes()
            if not data.endswith(b"\n"):
                os.truncate(self._path, data.rfind(b"\n") + 1)

    def append(self, record: Record) -> None:
        head = {"record": _NAMES[type(record)]} | ({"format": FORMAT} if isinstance(record, Settings) else {})
        line = (json.dumps(head | asdict(record)) + "\n").encode()
        with self._path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while line:
                    line = line[file.write(line) :]
                os.fsync(file.fileno())
            except BaseException as error:
                # Half a record would swallow the next one.
                file.truncate(size)
                if isinstance(error, OSError):
                    error.filename = str(self._path)
                raise
