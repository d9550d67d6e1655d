"""{name} in commands, environments and templates."""

import re
from collections.abc import Iterator, Mapping

from solvers.declaration import Value
from tuner.space.config import spell

_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")


def fill(text: str, values: Mapping[str, Value]) -> str:
    """In one pass, so that a value which looks like a placeholder stays as it is."""
    return _PLACEHOLDER.sub(lambda found: spell(values[found[1]]) if found[1] in values else found[0], text)


def placeholders(text: str) -> Iterator[tuple[str, int]]:
    """Each name in braces, with its line number."""
    for number, line in enumerate(text.split("\n"), 1):
        for found in _PLACEHOLDER.finditer(line):
            yield found[1], number
