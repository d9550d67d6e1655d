"""A two-region space as the RMT procedure sees it: an inner size and PEs per sector, and their outcome."""

import itertools
import math
import random
import re
from collections import defaultdict
from dataclasses import dataclass, field

from tuner.analysis.ranking import assess
from tuner.search.geometry import TOTALS, count_of, inner_knob
from tuner.search.sampler import Context, Proposal, Waiting
from tuner.space.config import Config, key_of

_PES = "pes_per_sector"
_THREADS = ("threads", "inner_threads", "outer_threads")
_OUT_OF_MEMORY = re.compile(r"memory|\boom\b|alloc|signal 9|killed|status 137", re.IGNORECASE)
_MOST_THREAD_COUNTS = 8


class Wanted(Exception):
    """The procedure needs a run that has not been made."""

    def __init__(self, proposal: Proposal) -> None:
        self.proposal = proposal


@dataclass(frozen=True, order=True)
class Outcome:
    """The lesser is the better."""

    excess: float
    objective: float
    inner: float
    pes: float
    seconds: float = field(compare=False)
    measure: str = field(compare=False)  # the objective's name
    idle: tuple[float, float] | None = field(compare=False)  # inner and outer, as shares of a step
    inner_share: float | None = field(compare=False)  # the inner region's busy time over the outer's

    def is_below(self, other: "Outcome", share: float) -> bool:
        return (self.excess, self.objective) < (other.excess, share * other.objective)


class Layouts:
    def __init__(self, context: Context) -> None:
        self._context, self._space = context, (space := context.space)
        self.inner_knob = inner_knob(space) or ""
        self._knobs = {knob.name: knob for knob in space.knobs}
        self._earlier = context.earlier_leaders[0] if context.earlier_leaders else None
        # The other knobs stay where the user has them.
        self._base = self._earlier or context.history.settings.baseline or space.activate(context.defaults)
        self._options: dict[tuple[float, float], list[Config]] = defaultdict(list)
        self._sorted: dict[tuple[float, float], list[Config]] = {}
        for config in space.listed or ():
            self._options[count_of(config, self.inner_knob), count_of(config, _PES)].append(config)
        if space.listed is None:
            self._base = self._base if self._base in space else space.sample(random.Random(0)) or {}
        self.pes_values = sorted({pes for _, pes in self._options} or self._levels(_PES))
        self._inner_values: dict[float, list[float]] = {}
        self.rewind()

    def rewind(self) -> None:
        self._remarks: list[str] = []
        self.too_few_threads: list[Config] = []
        self._outcomes: dict[tuple[float, float], Outcome | None] = {}

    def remark(self, text: str) -> None:
        """A finding that leads to no run of its own; it opens the next run's note."""
        self._remarks.append(text)

    def starting_size(self) -> tuple[float, str]:
        regions, baseline = self._context.regions, self._context.history.settings.baseline
        if self._earlier:
            return count_of(self._earlier, self.inner_knob), "the earlier campaign's inner size"
        if regions and self.inner_knob == "inner_ranks":
            return regions.blocks, f"one task per block ({regions.blocks:,})"
        if baseline:
            return count_of(baseline, self.inner_knob), "the baseline's inner size"
        return max(self._levels(self.inner_knob)), "the largest inner size (no block count is given)"

    def inner_values(self, pes: float) -> list[float]:
        if pes not in self._inner_values:
            self._inner_values[pes] = [size for size in self._levels(self.inner_knob) if self.has(size, pes)]
        return self._inner_values[pes]

    def has(self, inner: float, pes: float) -> bool:
        if self._space.listed is None and (inner, pes) not in self._options:
            self._options[inner, pes] = self._build(inner, pes)
        return bool(self._options.get((inner, pes)))

    def filling(self, inner: float, pes: float) -> tuple[float, float]:
        """The largest inner size, and the most PEs per sector, that would each cost no more nodes."""
        charged = self._charged(inner, pes)
        sizes = (size for size in self.inner_values(pes) if size >= inner)
        counts = (each for each in self.pes_values if each >= pes and self.has(inner, each))
        return (
            max(itertools.takewhile(lambda size: self._charged(size, pes) <= charged, sizes)),
            max(itertools.takewhile(lambda each: self._charged(inner, each) <= charged, counts)),
        )

    def measure(self, inner: float, pes: float, note: str) -> Outcome | None:
        """With the fewest threads that memory allows. None if it fails. Raises Wanted or Waiting."""
        if (inner, pes) not in self._outcomes:
            self._outcomes[inner, pes] = self._measure(inner, pes, note)
        return self._outcomes[inner, pes]

    def _measure(self, inner: float, pes: float, note: str) -> Outcome | None:
        history, failed = self._context.history, list[Config]()
        for config in self._by_threads(inner, pes)[:_MOST_THREAD_COUNTS]:
            if (key := key_of(config)) not in history.by_config:
                if key in self._context.tried:
                    raise Waiting
                raise Wanted(Proposal(config, "; ".join([*self._remarks, note])))
            self._remarks.clear()
            # Its first run only: a rerun must not change the path that has been walked.
            run = history.by_config[key][0]
            standing = assess(history.settings, [run])
            lacks_memory = _OUT_OF_MEMORY.search((standing.timed or standing).reason)
            if run.status in ("ok", "stopped") and not lacks_memory:
                self.too_few_threads += failed
                timed = standing.timed
                excess, objective = (timed.excess, timed.objective) if timed else (math.inf, math.inf)
                seconds, measure = run.seconds or math.inf, history.settings.objective
                return Outcome(excess, objective, inner, pes, seconds, measure, *_balance(run.regions))
            if not lacks_memory and any(self._outcomes.values()):
                break
            failed.append(config)
            cause = "ran out of memory" if lacks_memory else "failed, perhaps for want of memory"
            note = f"that layout {cause}: trying more threads, so that fewer ranks share a node"
        return None

    def _by_threads(self, inner: float, pes: float) -> list[Config]:
        """One configuration for each thread count that may fit in memory, fewest first."""
        if (inner, pes) not in self._sorted and self.has(inner, pes):
            nearest: dict[tuple[float, float], Config] = {}
            for config in sorted(self._options[inner, pes], key=self._unlikeness):
                nearest.setdefault(_cores_for_data(config), config)
            self._sorted[inner, pes] = [nearest[cores] for cores in sorted(nearest, key=math.prod)]
        options = self._sorted.get((inner, pes), [])
        short = [_cores_for_data(config) for config in self.too_few_threads]
        return [
            config
            for config in options
            if not any(
                all(a <= b for a, b in zip(_cores_for_data(config), each, strict=True)) for each in short
            )
        ] or options[-1:]

    def _charged(self, inner: float, pes: float) -> float:
        return self._space.rules.charged(self._by_threads(inner, pes)[0])

    def _unlikeness(self, config: Config) -> tuple[int, float]:
        others = config.keys() - TOTALS
        return sum(config[name] != self._base.get(name) for name in others), self._space.rules.charged(config)

    def _levels(self, name: str) -> list[float]:
        knob = self._knobs.get(name)
        return [count_of({name: value}, name) for value in knob.levels] if knob else [1]

    def _build(self, inner: float, pes: float) -> list[Config]:
        """For a space too large to list."""
        threads = [name for name in _THREADS if name in self._knobs]
        counts = itertools.product(*(self._knobs[name].levels[:_MOST_THREAD_COUNTS] for name in threads))
        sized = self._base | {self.inner_knob: inner, _PES: pes}
        configs = (self._space.activate(sized | dict(zip(threads, each, strict=True))) for each in counts)
        return [config for config in configs if config in self._space]


def _cores_for_data(config: Config) -> tuple[float, float]:
    """Memory comes with cores: those of an inner rank, and those of a sector."""
    outer = count_of(config, _PES) * count_of(config, "outer_threads", "threads")
    return count_of(config, "inner_threads", "threads"), outer


def _balance(regions: dict[str, dict[str, float]]) -> tuple[tuple[float, float] | None, float | None]:
    inner, outer = (regions.get(name, {}) for name in ("inner", "outer"))
    if not (inner.get("busy") and outer.get("busy")):
        return None, None
    step = max(each["busy"] + each.get("idle", 0.0) for each in (inner, outer))
    idle = [each.get("idle", step - each["busy"]) / step for each in (inner, outer)]
    return (idle[0], idle[1]), inner["busy"] / outer["busy"]
