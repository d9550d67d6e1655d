"""Another campaign's results as a head start. They guide the search, and never enter the ranking."""

from dataclasses import replace

from tuner.analysis.history import History
from tuner.campaign.load import Campaign
from tuner.search.knowledge import Knowledge
from tuner.space.config import Config, key_of
from tuner.space.space import Space
from tuner.store.log import LOG_NAME, read_log

_PLACE = "search.start_from"
_LEADERS_TRIED = 2


def read_earlier(campaign: Campaign, space: Space) -> History | None:
    if (given := campaign.spec.search.start_from) is None:
        return None
    path = campaign.existing_path(given, _PLACE)
    contents = read_log(path if path.is_dir() else path.parent)
    if contents.settings is None:
        raise campaign.error(
            _PLACE, f"{path} has no {LOG_NAME}; give the results folder of an earlier campaign"
        )
    if {knob.name for knob in space.knobs}.isdisjoint(contents.settings.knobs):
        knobs = ", ".join(contents.settings.knobs)
        raise campaign.error(_PLACE, f"that campaign tuned other knobs ({knobs}); name one that shares some")
    # Judged by what is wanted now. Its step count stays, as it weighs that problem's start-up.
    settings = replace(
        contents.settings, objective=campaign.spec.objective, max_walltime=None, max_cost=None, outside=[]
    )
    return History(settings, contents.runs)


def leaders_of(earlier: History, space: Space, defaults: Config) -> list[Config]:
    """Its best that can run here."""
    leaders = {}
    for standing in sorted(Knowledge(earlier).timed, key=lambda each: (each.excess, each.objective)):
        if (config := space.activate(defaults | standing.config)) in space:
            leaders[key_of(config)] = config
        if len(leaders) == _LEADERS_TRIED:
            break
    return list(leaders.values())
