"""When `auto` has tuned enough."""

from tuner.report.words import charge, count, duration
from tuner.search.knowledge import Knowledge
from tuner.search.sampler import Context

_GAIN = 0.02  # a smaller improvement does not restart the wait for one
_MOST_PATIENCE = 100
# Whoever states a budget is ready to spend it, so this share of the space must first be tried in vain.
_SHARE_IF_FUNDED, _MOST_IF_FUNDED = 0.1, 300
_FAILURE_WEIGHT = 0.25  # a run that fails costs little, and says little of what is left to gain
# With no production run to weigh it against, a trial must promise this gain for the price of the leader's.
_WORTHWHILE = 0.01
_USUAL_GAIN = 0.05
_NEGLIGIBLE = 0.001  # of a trial's price


def runs_since_gain(knowledge: Knowledge) -> int:
    best, since = (float("inf"), float("inf")), 0
    for standing in knowledge.standings.values():
        since += 1
        if (timed := standing.timed) and (
            timed.excess < best[0] * (1 - _GAIN)
            or (timed.excess <= best[0] and timed.objective < best[1] * (1 - _GAIN))
            or timed.excess == 1 < best[0]
        ):
            best, since = (timed.excess, timed.objective), 0
    return since


def why_enough(context: Context, gain: float, seconds: float, charged: float) -> str | None:
    """The best next trial takes `seconds` on `charged`, and is expected to save the share `gain`."""
    knowledge, feasible = context.knowledge, context.space.survey.feasible
    settings, leader, tried = knowledge.settings, knowledge.leader, runs_since_gain(knowledge)
    latest = list(knowledge.standings.values())[len(knowledge.standings) - tried :]
    since = sum(_FAILURE_WEIGHT if each.status == "failed" else 1 for each in latest)
    is_early = context.budget.is_stated and since < min(_SHARE_IF_FUNDED * feasible, _MOST_IF_FUNDED)
    patience = min(max(0.6 * feasible**0.6, 4), _MOST_PATIENCE)
    dried_up = f"gains have dried up: none above {_GAIN:.0%} in the last {count(tried, 'configuration')}"
    if leader is None or leader.forecast is None:
        return None
    if not leader.is_eligible:
        hopeless = since >= patience or (since >= patience / 4 and gain < _WORTHWHILE / 4)
        return "no untried configuration is likely to meet the limits" if hopeless and not is_early else None
    is_timed = settings.objective == "time"
    price = seconds if is_timed else seconds * charged / 3600
    own = leader.runs[-1]
    own_seconds = leader.startup + (knowledge.history.trial_steps or 1) * (leader.seconds or 0.0)
    relative_price = price / (own_seconds if is_timed else own_seconds * own.charged / 3600)
    if not settings.production_steps:
        is_dry = since >= patience or (
            since >= max(patience / 2, patience - 30) and gain < _WORTHWHILE * relative_price / 4
        )
        return dried_up if is_dry and not is_early else None
    if since >= 4 * patience and not is_early:
        return dried_up
    if since < patience and relative_price < 2:
        # The model is surest of itself where it knows least, so the record of recent gains sets a floor.
        gain = max(gain, _USUAL_GAIN / (since + 2))
    saving = gain * (leader.forecast.walltime if is_timed else leader.forecast.cost)
    if saving >= price:
        return None
    costs, saves = (
        duration(each) if is_timed else charge(each, settings.cost_unit) for each in (price, saving)
    )
    saves = f"only {saves}" if saving > _NEGLIGIBLE * price else "next to nothing"
    return f"another trial would cost {costs}, and is likely to save the production run {saves}"
