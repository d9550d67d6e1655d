"""`tuner.run` and `tuner.track`."""

import math
import os
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from solvers.common.errors import InputError
from tuner.campaign.load import Source
from tuner.compare import tracking
from tuner.compare.regression import DEFAULT_THRESHOLD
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


def track(
    campaign: Source,
    results: str | os.PathLike[str],
    *,
    repeats: int = 5,
    threshold: float = DEFAULT_THRESHOLD,
    out: str | os.PathLike[str] | None = None,
) -> list[str]:
    """Rerun the recommendation in the folder `results`, and describe its slowdown, if it has one.

    The list is empty unless the slowdown is significant and above `threshold` (0.1 is 10%), or the
    configuration no longer runs. The new runs are kept in `out`, if that is given.
    """
    if repeats < 1 or not 0 <= threshold < math.inf:
        raise InputError(f"repeats must be 1 or more and threshold 0 or more, not {repeats} and {threshold}")
    # Beside the campaign's own results by preference: a cluster's nodes do not share /tmp.
    saved = Path(results).expanduser()
    parent = saved.absolute().parent
    with tempfile.TemporaryDirectory(dir=parent if os.access(parent, os.W_OK) else None) as scratch:
        folder = Path(out or scratch).expanduser().absolute()
        verdict = tracking.track(make_plan(campaign), saved, folder, repeats, threshold)
    for warning in verdict.warnings:
        warnings.warn(warning, stacklevel=2)
    return verdict.regressions
