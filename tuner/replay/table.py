"""A replay table: each configuration with its measurements."""

import math
import random
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from solvers.common.errors import InputError, suggest
from solvers.declaration import Value
from tuner.campaign.csvfile import Row, read_table, require_legible
from tuner.measure.text import parse_seconds
from tuner.space.config import Config, Key, key_of
from tuner.space.layout import LAYOUT_KNOBS, REGION_VALUES
from tuner.store.records import Run

_NOT_KNOBS = ("seconds", "startup_seconds", "step_seconds", "source")
_NO_TIME = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null", "fail", "failed", "timeout", "dnf")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SHORTEST, _LONGEST = 1e-100, 1e100


@dataclass(frozen=True)
class Measurement:
    seconds: float | None  # None: the run fails
    startup: float = 0.0
    steps: tuple[float, ...] = ()

    @property
    def elapsed(self) -> float:
        return self.startup + (sum(self.steps) or self.seconds or 0.0)


@dataclass(frozen=True)
class ReplayTable:
    place: str  # of the header
    knobs: list[str]
    configs: dict[Key, Config]
    measurements: dict[Key, list[Measurement]]

    @property
    def best_time(self) -> float:
        rows = (row for repeats in self.measurements.values() for row in repeats)
        return min((row.seconds for row in rows if row.seconds), default=0.0)

    def player(self, seed: int, earlier: Sequence[Run]) -> Callable[[Config], Measurement]:
        """Repeats come in an order that the seed sets, and none comes twice before all have come once."""
        plays = Counter(key_of(run.config) for run in earlier)

        def next_repeat(config: Config) -> Measurement:
            repeats = list(self.measurements[key := key_of(config)])
            random.Random(f"{seed}/{key}").shuffle(repeats)
            plays[key] += 1
            return repeats[(plays[key] - 1) % len(repeats)]

        return next_repeat


def read_replay_table(path: Path, names: Iterable[str] = ()) -> ReplayTable:
    """A column that is one of `names` but for its letter case takes that spelling."""
    table = read_table(path, (*_NOT_KNOBS, "nodes"))
    if "seconds" not in table.columns:
        others = [name for name in table.columns if name not in _NOT_KNOBS]
        raise InputError(
            f"{table.place}: has no column 'seconds'; give the measured time that name "
            f"({suggest('seconds', others)})"
        )
    spellings = {name.lower(): name for name in (*names, *LAYOUT_KNOBS, *REGION_VALUES)}
    knobs = {
        name: spellings.get(name, spelt)
        for name, spelt in table.columns.items()
        if name not in _NOT_KNOBS and any(row.cells[name] for row in table.rows)
    }
    if {"run", "phase", "status"} <= table.columns.keys():
        raise InputError(
            f"{table.place}: is a campaign's runs.csv; keep its ok rows, and only the knobs, seconds and "
            "startup_seconds, with node_count renamed nodes"
        )
    if not table.rows:
        raise InputError(f"{table.place}: has no rows under its column names; add one for each run")
    if not knobs:
        raise InputError(f"{table.place}: has nothing to tune; add a column for each knob, such as ranks")
    replay = ReplayTable(table.place, list(knobs.values()), {}, {})
    for row in table.rows:
        require_legible(row.place, (row.cells[name] for name in knobs))
        # An empty cell is a knob that does not apply to this row.
        config = {knob: _value(row.cells[name]) for name, knob in knobs.items() if row.cells[name]}
        nodes = config.get("nodes")
        if "nodes" in knobs and (type(nodes) is not int or not 1 <= nodes < 10**9):
            raise InputError(
                f"{row.place}: nodes is {row.cells['nodes']!r:.40}; give a whole number from 1 up"
            )
        replay.configs.setdefault(key := key_of(config), config)
        replay.measurements.setdefault(key, []).append(_measurement(row))
    return replay


def _value(text: str) -> Value:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not _NUMBER.fullmatch(text) or not abs(number := float(text)) < _LONGEST:
        return text
    if text.lstrip("+-").isdigit() and len(text) < 100:
        return int(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _measurement(row: Row) -> Measurement:
    seconds, startup = row.cells["seconds"], row.cells.get("startup_seconds", "")
    if seconds.lower() in _NO_TIME:
        return Measurement(None)
    return Measurement(
        _time(row, "seconds", seconds, _SHORTEST),
        0.0 if startup.lower() in _NO_TIME else _time(row, "startup_seconds", startup, 0),
        tuple(_time(row, "step_seconds", word, 0) for word in row.cells.get("step_seconds", "").split()),
    )


def _with_unit(text: str) -> float:
    """Such as 3 min, or the 00:03:00 of sacct. A spreadsheet's 3:00 may be minutes or hours."""
    seconds = None if text.count(":") == 1 else parse_seconds(text)
    return math.nan if seconds is None or text[0] in "([" else seconds


def _time(row: Row, column: str, text: str, least: float) -> float:
    # A comma-separated file from a country with decimal commas quotes its numbers. "1,250" could be either.
    pointed = text if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) else text.replace(",", ".", 1)
    value = float(pointed) if _NUMBER.fullmatch(pointed) else _with_unit(text)
    if not least <= value < _LONGEST:
        fix = {
            "seconds": "a number above zero, or nothing for a run that failed",
            "startup_seconds": "a number from zero up",
            "step_seconds": "numbers from zero up, with spaces between them",
        }[column]
        raise InputError(f"{row.place}: {column} holds {text!r:.40}; give {fix}")
    return value
