"""The `budget` and `search` keys of a campaign."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from tuner.campaign.fields import Section
from tuner.campaign.units import Duration


class BudgetSpec(Section):
    runs: PositiveInt | None = None
    time: Duration | None = None
    cost: PositiveFloat | None = None


class SearchSpec(Section):
    strategy: Literal["auto", "rmt", "tpe", "grid", "random"] = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    repeats: NonNegativeInt = 3
    start_from: str | None = None  # an earlier campaign's results folder
