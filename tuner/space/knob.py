"""One knob and the values that it may take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from solvers.declaration import Value
from tuner.campaign.schema import KnobSpec
from tuner.space.config import Config

MAX_VALUES = 100_000
_DEFAULT_POINTS = 11


@dataclass(frozen=True)
class Knob:
    name: str
    values: tuple[Value, ...]
    when: Callable[[Config], Value] | None = None  # it is active only where this holds
    otherwise: Value | None = None  # what the program gets where it is not

    @cached_property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, str | bool) for value in self.values)

    @cached_property
    def levels(self) -> tuple[Value, ...]:
        """The values in the order that a model should see: numbers rising, words as given."""
        return tuple(sorted(self.values)) if self.is_numeric else self.values

    @cached_property
    def level_of(self) -> dict[Value, int]:
        return {value: level for level, value in enumerate(self.levels)}


def expand_values(spec: KnobSpec) -> tuple[Value, ...]:
    """The listed values or those of the range, once each. Raises ValueError."""
    if spec.values is not None:
        return tuple(dict.fromkeys(spec.values))
    low, high, step = spec.min, spec.max, spec.step
    assert low is not None and high is not None
    if max(abs(low), abs(high)) > 1e100:
        raise ValueError("min and max must be below 1e100")
    if low > high:
        raise ValueError(f"min ({low}) is above max ({high}); swap them")
    if step is not None and spec.points is not None:
        raise ValueError("give step or points, not both")
    if spec.log and low <= 0:
        raise ValueError("a log range needs a min above 0")
    if step is not None and step <= (1 if spec.log else 0):
        raise ValueError(
            "step is a factor in a log range, so must be above 1" if spec.log else "step must be above 0"
        )

    is_whole = isinstance(low, int) and isinstance(high, int) and (spec.log or not isinstance(step, float))
    if step is None and (spec.points or not is_whole):
        values = _spread(low, high, spec.points or _DEFAULT_POINTS, spec.log)
    elif spec.log:
        factor = step or 2
        count = _within_limit(math.log(high / low, factor) + 1 + 1e-9)
        values = [*(low * factor**power for power in range(count)), high]
    else:
        # Decimal, so that 0.1 + 2 × 0.1 is 0.3 and the last value is not lost to rounding.
        start, stride = Decimal(str(low)), Decimal(str(step or 1))
        count = _within_limit(float((Decimal(str(high)) - start) / stride) + 1)
        values = [float(start + index * stride) for index in range(count)]
    return tuple(dict.fromkeys(round(value) if is_whole else float(f"{value:.12g}") for value in values))


def _spread(low: float, high: float, points: int, log: bool) -> list[float]:
    shares = [index / (points - 1) for index in range(1, _within_limit(points) - 1)]
    if log:
        return [
            low,
            *(min(high, max(low, float(f"{low * (high / low) ** share:.4g}"))) for share in shares),
            high,
        ]
    return [low, *(low + (high - low) * share for share in shares), high]


def _within_limit(count: float) -> int:
    if count >= MAX_VALUES + 1:
        raise ValueError(
            f"has {count:.3g} values, above the limit of {MAX_VALUES:,}; give a step, or log: true"
        )
    return int(count)
