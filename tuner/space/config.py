"""A configuration: one value for each knob that is active."""

from collections.abc import Mapping

from solvers.declaration import Value

Config = dict[str, Value]
Key = tuple[tuple[str, Value], ...]


def key_of(config: Mapping[str, Value]) -> Key:
    return tuple(sorted(config.items()))


def spell(value: Value) -> str:
    """A value as a command or an input file gets it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def describe(config: Mapping[str, Value]) -> str:
    return " ".join(f"{name}={spell(value)}" for name, value in config.items()) or "(no knobs)"
