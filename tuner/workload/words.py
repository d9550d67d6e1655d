"""Splits a command into words, and catches what only a shell would understand."""

import re
import shlex

_QUOTED = r"""'[^']*'|"(?:[^"\\]|\\.)*\""""
# A folded YAML block has already turned a continuation's line end into a space.
_QUOTED_OR_CONTINUATION = re.compile(rf"({_QUOTED})|\\\n|(?<=\s)\\(?=\s|$)|(\\.)", re.DOTALL)
_LITERAL = re.compile(rf"{_QUOTED}|\\.", re.DOTALL)
_OPERATOR = re.compile(r"(?<!\S)(?:\|\|?|&&?|<|>>?|2>|2>&1|&>)(?!\S)")
# These may be the program's own syntax, so they earn only a note.
_FOR_A_SHELL = re.compile(r"\$[{(]?\w+[})]?|(?<!\S)(?:~(?=/)|\d?[<>|]\S+)|;(?!\S)")


def split_command(line: str) -> list[str]:
    """Raises ValueError."""
    line = _joined(line)
    try:
        words = shlex.split(line)
    except ValueError as problem:
        raise ValueError(f"cannot be split into words ({problem}); close the quote") from None
    if not words:
        raise ValueError("is empty; name the program")
    if symbol := _OPERATOR.search(_LITERAL.sub("_", line)):
        raise ValueError(f"gets no shell, so '{symbol[0]}' cannot work; use sh -c '...' or a script")
    return words


def meant_for_a_shell(line: str) -> str | None:
    """The first thing outside quotes that a shell would have acted on, such as $HOME or >log."""
    found = _FOR_A_SHELL.search(_LITERAL.sub("_", line))
    return found[0] if found else None


def _joined(line: str) -> str:
    return _QUOTED_OR_CONTINUATION.sub(lambda found: found[1] or found[2] or "", line)
