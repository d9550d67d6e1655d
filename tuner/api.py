"""`tuner.run`."""

import os
from typing import NamedTuple

import pandas as pd

from tuner.campaign.load import Source
from tuner.driver import run_campaign
from tuner.plan import make_plan
from tuner.report.console import Display
from tuner.report.recommendation import Recommendation, recommend
from tuner.report.tables import runs_table


class Result(NamedTuple):
    recommendation: Recommendation | None  # None if no configuration qualified
    runs: pd.DataFrame  # as runs.csv


def run(
    campaign: Source, out: str | os.PathLike[str] | None = None, *, fresh: bool = False, quiet: bool = True
) -> Result:
    """Run or resume a campaign, given as a file or as a mapping of the same keys.

    Raises InputError, a ValueError, for anything that `tune` would refuse with exit status 2.
    """
    results = run_campaign(make_plan(campaign), out, Display(quiet=quiet), fresh=fresh)
    return Result(recommend(results), runs_table(results))
