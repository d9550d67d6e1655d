"""Inner sizes at which a two-region code aborts, whatever its outer region is given."""

from collections.abc import Sequence

import numpy as np

from tuner.search.geometry import TOTALS, count_of
from tuner.search.knowledge import Observation
from tuner.space.config import Config

_LEAST_CHANCE = 0.1  # the size may have been blamed for something else


def chance_of_no_hole(
    observations: Sequence[Observation], configs: Sequence[Config], knob: str
) -> np.ndarray:
    """Holes come in runs, so the chance rises from each to the nearest size that has run."""

    def rest(each: Observation) -> frozenset[object]:
        return frozenset(item for item in each.key if item[0] not in (knob, *TOTALS))

    ran = [each for each in observations if not each.has_failed]
    # The size is to blame only if all the other knobs have run as they are at another.
    sound = set(map(rest, ran))
    holes = [each for each in observations if each.has_failed and rest(each) in sound]
    if not holes:
        return np.ones(len(configs))
    chance = {count_of(dict(each.key), knob): _LEAST_CHANCE for each in holes}
    chance |= {count_of(dict(each.key), knob): 1.0 for each in ran}
    sizes, chances = zip(*sorted(chance.items()), strict=True)
    return np.interp([count_of(config, knob) for config in configs], sizes, chances) ** 2
