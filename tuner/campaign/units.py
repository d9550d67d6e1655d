"""Durations, as people and Slurm write them."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

_SECONDS_IN = {
    **dict.fromkeys(["ns"], 1e-9),
    **dict.fromkeys(["us", "usec", "µs", "μs"], 1e-6),
    **dict.fromkeys(["ms", "msec"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*([a-zµμ]+)\s*")


def parse_duration(given: Any) -> float:
    """Seconds from 90, 90s, 1h30m, 24:00:00, or Slurm's 10:00 (minutes) and 1-12:00:00."""
    seconds = seconds_in(str(given))
    if seconds is None or not 0 < seconds < math.inf:
        raise ValueError(
            f"{given!r:.60} is not a length of time; write 90s, 10m, 24h, 24:00:00 or 1-12:00:00"
        )
    return seconds


def seconds_in(text: str) -> float | None:
    text = text.strip().lower()[:100]
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)", text):
        return (int(match[1] or 0) * 60 + int(match[2])) * 60 + float(match[3])
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _SECONDS_IN for _, unit in parts):
        return None
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in parts)


Duration = Annotated[float, BeforeValidator(parse_duration, json_schema_input_type=float | str)]
