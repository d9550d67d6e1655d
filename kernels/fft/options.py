"""The knobs of a transform. None of them changes the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from kernels import isa, memory

CHOICES = {
    "placement": ("sequential", "odd_even", "packed", "packed_rows"),
    "balance": ("auto", "round_robin", "kk", "multifit"),
    "copy": ("runs", "loop", "vector", "concurrent", "simd"),
    "exchange": ("shared", "blocking", "overlap"),
    "engine": ("codelets", "fftw"),
    "memory": memory.MODES,
    "isa": isa.NAMES,
}
LIMITS = {"threads": 1024, "batch": 4096}


@dataclass(frozen=True, kw_only=True)
class Options:
    threads: int = 1
    grid_shape: str = "auto"
    placement: str = "packed_rows"
    balance: str = "auto"
    copy: str = "runs"
    exchange: str = "shared"
    batch: int | None = None  # None: 4 to 16 bands, as many as keep the transpose buffers in cache
    engine: str = "codelets"
    memory: str = "main"
    isa: str = "native"
    nodes: tuple[int, ...] | None = None  # the node of each rank; None: ask MPI

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"unknown {name} {getattr(self, name)!r}; choose from {', '.join(choices)}")
        for name, limit in LIMITS.items():
            value = getattr(self, name)
            if value is not None and (type(value) is not int or not 1 <= value <= limit):
                raise ValueError(f"{name} must be a whole number from 1 to {limit}, not {value!r}")

    @classmethod
    def from_knobs(cls, knobs: Mapping[str, Any]) -> "Options":
        names = [field.name for field in fields(cls) if field.name != "nodes"]
        return cls(**{name: knobs[name] for name in names if knobs.get(name) is not None})
