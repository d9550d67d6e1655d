"""Writes CSV that pandas and a spreadsheet read alike, and in which no cell is a formula."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Excel splits at semicolons in much of Europe, and there it ignores quotes that open in mid-line.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(table: pd.DataFrame, path: Path) -> None:
    columns = [[_cell(name), *_cells(table[name])] for name in table]
    text = "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    path.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", errors="replace", newline="")


def _cells(column: pd.Series) -> list[str]:
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if is_missing else _cell(value) for value, is_missing in values]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return f"{value:.12g}" if isinstance(value, float) else str(value)
    return _text(value)


@lru_cache(maxsize=4096)  # most columns of text repeat a few values
def _text(value: str) -> str:
    # After an apostrophe a spreadsheet sees text. Even the flag -O2 needs one, or it negates cell O2.
    text = value if _NUMBER.fullmatch(value) else _FORMULA_START.sub(r"\1'", value).replace("\0", "")
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
