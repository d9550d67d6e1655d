"""Finds the cheapest configuration of an MPI program. The names below are public; the submodules are not."""

import importlib
from typing import TYPE_CHECKING, Any

from solvers.common.errors import InputError

if TYPE_CHECKING:
    from tuner.api import Recommendation, Result, run, track

__all__ = ["InputError", "Recommendation", "Result", "run", "track"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: pandas and Optuna take a second, which `tune --help` must not pay.
    if name in __all__:
        return getattr(importlib.import_module("tuner.api"), name)
    raise AttributeError(f"module 'tuner' has no attribute '{name}'")
