"""Reruns a campaign's recommendation, to see whether it is as fast as when it was tuned."""

from pathlib import Path

from solvers.common.errors import InputError
from tuner.compare import history
from tuner.compare.inputs import read_source
from tuner.execute.protocol import Abandon, Request
from tuner.plan import Plan
from tuner.report.results import open_results
from tuner.space.config import Config, describe
from tuner.store.log import LOG_NAME, Log
from tuner.store.records import Finish


def track(plan: Plan, tuned: Path, out: Path, repeats: int, threshold: float) -> history.Verdict:
    """`out` becomes a results folder. If it looks slower, the runs are doubled."""
    winner = open_results(tuned).ranking.winner
    if winner is None:
        raise InputError(f"{tuned} has no recommendation to track; tune the campaign first")
    if winner.config != plan.baseline and winner.config not in plan.backend.space:
        raise InputError(
            f"{tuned} recommends {describe(winner.config)}, which the campaign no longer has; tune it again"
        )
    if (out / LOG_NAME).exists():
        raise InputError(f"{out} holds results already; name a new folder")
    saved = read_source(tuned)
    saved.results = saved.results[:1]  # the winner comes first
    out.mkdir(parents=True, exist_ok=True)
    log = Log(out)
    log.append(plan.settings(plan.backend.fingerprint(), []))
    for first in (1, 1 + repeats):
        _rerun(plan, out, log, winner.config, range(first, first + repeats))
        verdict = history.check([saved], [read_source(out)], threshold)
        if verdict.is_clear:
            break
    log.append(Finish(reason=f"it reran the recommendation of {tuned}"))
    return verdict


def _rerun(plan: Plan, out: Path, log: Log, config: Config, numbers: range) -> None:
    executor = plan.backend.executor(out)
    try:
        for number in numbers:
            executor.start(Request(run=number, phase="confirm", config=config))
            for run in executor.wait():
                log.append(run)
    except Abandon as abandoned:
        raise InputError(str(abandoned)) from None
    finally:
        executor.close()
