"""Quantities as a person would say them."""

import math


def figure(value: float) -> str:
    """Three significant digits, without an exponent where that can be read."""
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3g}"
    rounded = float(f"{value:.3g}")  # 99.97 has the digits of 100
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}"


def duration(seconds: float) -> str:
    for limit, size, unit in ((1e-3, 1e-6, "µs"), (1, 1e-3, "ms"), (600, 1, "s"), (7200, 60, "min")):
        if seconds < limit:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds / 3600)} h"


def charge(cost: float, unit: str) -> str:
    """Node-hours or core-hours; seconds where hours would be all zeros."""
    if cost < 0.1:
        return f"{figure(cost * 3600)} {unit.replace('hours', 'seconds')}"
    return f"{figure(cost)} {unit}"


def percentage(share: float) -> str:
    """Rounding never makes a part into nothing or the whole."""
    if 0.99 < share < 1:
        return "over 99%"
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: list[str], most: int = 3) -> str:
    return "; ".join(names[:most]) + (f"; and {len(names) - most:,} more" if len(names) > most else "")


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].rstrip('.')}."


def printable(text: str) -> str:
    """Names and output come from other programs, and must not carry control codes."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
