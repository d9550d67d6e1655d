"""How the time falls as a job is given more of the machine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner.report.evidence import Timed

_POINTS_TO_PREDICT = 4  # three fix the model, and the fourth tests it


@dataclass(frozen=True)
class Prediction:
    size: int
    seconds: float
    factor: float  # its error: the time may be this many times more, or less


def sizes_of(timed: list[Timed], cost_unit: str) -> tuple[str, list[int]] | None:
    """Each configuration's nodes, or its cores if the nodes are all alike. None if neither varies."""
    nodes = [each.nodes for each in timed]
    if len(set(nodes)) > 1:
        return "nodes", nodes
    cores = [
        round(each.standing.runs[0].charged) if cost_unit == "core-hours" else _cores(each) for each in timed
    ]
    return ("cores", cores) if len(set(cores)) > 1 and all(cores) else None


def _cores(timed: Timed) -> int:
    """0 where the knobs do not say."""
    knobs: dict[str, Any] = timed.config
    counts = ("ranks", "threads", "sectors", "inner_ranks", "inner_threads", "outer_threads", "smt")
    if any(type(knobs.get(name, 1)) is not int for name in (*counts, "ranks_per_node", "pes_per_sector")):
        return 0  # a replayed table may hold anything
    threads = knobs.get("threads", 1)
    if "inner_ranks" not in knobs:
        used = knobs.get("ranks", knobs.get("ranks_per_node", 1) * timed.nodes) * threads
    elif "ranks" in knobs or "sectors" in knobs:
        inner = knobs["inner_ranks"]
        outer = (
            knobs["ranks"] - inner if "ranks" in knobs else knobs["sectors"] * knobs.get("pes_per_sector", 1)
        )
        used = inner * knobs.get("inner_threads", threads) + outer * knobs.get("outer_threads", threads)
    else:
        return 0
    return max(0, -(-used // max(1, knobs.get("smt", 1))))


def predict_doubling(seconds_by_size: dict[int, float]) -> Prediction | None:
    """The time at twice the largest size, from t = a/n + b + c·n: shared work, serial work and overhead.

    The error is the model's own record: its worst miss on the measured sizes, or on the largest one when
    fitted without it, scaled up if that was less than a doubling away.
    """
    if len(seconds_by_size) < _POINTS_TO_PREDICT:
        return None
    sizes = np.array(sorted(seconds_by_size), dtype=float)
    seconds = np.array([seconds_by_size[int(size)] for size in sizes])
    weights = _fit(sizes, seconds)
    misfit = np.abs(np.log(_terms(sizes) @ weights / seconds)).max()
    miss = abs(np.log(_terms(sizes)[-1] @ _fit(sizes[:-1], seconds[:-1]) / seconds[-1]))
    reach = max(1.0, 1 / np.log2(sizes[-1] / sizes[-2]))
    error = max(misfit, miss * reach)
    if error > np.log(2):
        return None  # it would say nothing
    return Prediction(int(2 * sizes[-1]), float(_terms(2 * sizes)[-1] @ weights), float(np.exp(error)))


def _terms(sizes: np.ndarray) -> np.ndarray:
    return np.stack([1 / sizes, np.ones_like(sizes), sizes], axis=1)


def _fit(sizes: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls  # slow to import, and few campaigns get here

    return nnls(_terms(sizes) / seconds[:, None], np.ones_like(seconds))[0]
