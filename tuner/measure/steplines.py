"""Finds `TUNE {...}` lines in a program's output."""

import json
import re
from collections.abc import Iterator
from typing import Any

from tuner.measure.text import MAX_LINE_BYTES, parse_number

_OPENING = re.compile(r"TUNE +(?=\{)")
_STRING_OR_BARE = re.compile(r'"(?:[^"\\]|\\.)*"?|[^\s",:{}\[\]]+')
_DECODER = json.JSONDecoder()


def step_lines(block: str) -> Iterator[dict[str, Any] | str]:
    """Each line's fields, or its text if it cannot be read, as when another rank wrote into its middle."""
    for found in _OPENING.finditer(block):
        end = block.find("\n", found.end(), found.end() + MAX_LINE_BYTES)
        text = block[found.end() : end if end > 0 else found.end() + MAX_LINE_BYTES]
        fields = _decode(text)
        if fields is None:
            fields = _decode(_STRING_OR_BARE.sub(_as_json, text))
        yield text if fields is None else fields


def _decode(text: str) -> dict[str, Any] | None:
    try:
        return _DECODER.raw_decode(text)[0]
    except (ValueError, RecursionError):
        return None


def _as_json(token: re.Match[str]) -> str:
    """Fortran and C print numbers that JSON does not allow: .5, 5., 1D-3, 007, nan and *****."""
    number = None if token[0].startswith('"') else parse_number(token[0])
    return token[0] if number is None else json.dumps(number)
