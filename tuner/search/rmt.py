"""The procedure of Plummer, Brown, van der Hart and Armstrong for balancing a two-region code.

It is section 5 of their eCSE report "Multi-Layered MPI parallelisation for the R-matrix with
time-dependence code". Each choice walks it from the top through the runs already made, until it needs one
that has not been: so it keeps no state, and resumes from any log.
"""

import math

from optuna import Study
from optuna.trial import FrozenTrial

from tuner.report.words import count
from tuner.search.sampler import Context, Finished, Proposal, Strategy
from tuner.search.two_regions import Layouts, Outcome, Wanted
from tuner.space.config import Config

_SUBSTANTIAL = 0.9  # a cost this share of another is substantially lower
_DOMINATED = 0.15  # a region that idles this much more of a step than the other is waiting for it
_HALVED = 0.85  # the efficiency at which more PEs count as having divided the time
_HOLES_SKIPPED = 3


class Rmt(Strategy):
    is_thrifty = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._procedure = Procedure(context, refines=True)

    def propose(self, study: Study, trial: FrozenTrial) -> Proposal:
        return self._procedure.next_step()


class Procedure:
    def __init__(self, context: Context, *, refines: bool) -> None:
        """Unless it `refines`, it only doubles and halves, and leaves what lies between to a model."""
        self._layouts, self._refines = Layouts(context), refines
        self._holes: set[float] = set()  # inner sizes that aborted in this walk

    @property
    def too_few_threads(self) -> list[Config]:
        """Those that failed where more threads ran, as of the latest step."""
        return self._layouts.too_few_threads

    def next_step(self) -> Proposal:
        """Raises Finished with its conclusion, or Waiting."""
        self._layouts.rewind()
        self._holes.clear()
        try:
            conclusion = self._walk()
        except Wanted as wanted:
            return wanted.proposal
        raise Finished(conclusion)

    def _walk(self) -> str:
        start = self._start()
        if start is None:
            return "the RMT procedure found no layout to start from: its first ones all failed"
        widened = self._raise_pes(start, self._which_dominates(start))
        reduced = [self._reduce_inner(each) for each in dict.fromkeys((widened, start))]
        best = min(widened, *reduced)
        if best.is_below(widened, _SUBSTANTIAL) or reduced[-1].is_below(start, _SUBSTANTIAL):
            why = f"going on from {self._inner(reduced[-1].inner)}, which cost much less"
            best = min(best, self._raise_pes(reduced[-1], why))
        if not best.is_below(widened, _SUBSTANTIAL):
            best = min(best, self._raise_inner(widened))
        best = self._fill_nodes(best)
        found = f"{self._inner(best.inner)} with {_pes(best.pes)}"
        if best is start:
            return f"the RMT procedure is complete: nothing beat its start, {found}"
        return f"the RMT procedure is complete: {found} did best, {_change(best, start)} against its start"

    def _start(self) -> Outcome | None:
        layouts = self._layouts
        wanted, origin = layouts.starting_size()
        pes = layouts.pes_values[0]
        # Rather a few too many than too few, which would give some tasks two blocks.
        sizes = sorted(
            layouts.inner_values(pes),
            key=lambda size: max(size / wanted, 1.2 * wanted / size * (size < wanted)),
        )
        why = f"starting from {origin}, with the fewest threads"
        for size in sizes[: _HOLES_SKIPPED + 1]:
            if outcome := layouts.measure(size, pes, f"{why}: trying {self._inner(size)} and {_pes(pes)}"):
                return outcome
            why = f"{self._inner(size)} did not run"
        return None

    def _which_dominates(self, outcome: Outcome) -> str | None:
        """The reason to try more PEs a sector; None if the inner region is plainly the slower."""
        if outcome.idle is None:
            return "the code gives no region times, so probing whether the outer region dominates"
        inner, outer = outcome.idle
        if outer > inner + _DOMINATED:
            self._layouts.remark(
                f"outer ranks idle {outer:.0%} of a step, so more PEs per sector cannot help"
            )
            return None
        return f"inner ranks idle {inner:.0%} of a step"

    def _raise_pes(self, best: Outcome, why: str | None) -> Outcome:
        layouts = self._layouts
        more = [pes for pes in layouts.pes_values if pes > best.pes and layouts.has(best.inner, pes)]
        failures = 0
        for pes in more if why else ():
            if not self._refines and pes < 2 * best.pes:
                continue
            outcome = layouts.measure(best.inner, pes, f"{why}: trying {_pes(pes)}")
            if outcome is None and (failures := failures + 1) < _HOLES_SKIPPED:
                why = f"{_pes(pes)} did not run"
                continue
            if outcome is None or not outcome < best:
                layouts.remark(f"{_pes(pes)} did not pay")
                break
            is_divided = best.seconds / outcome.seconds > _HALVED * pes / best.pes
            why = f"{_change(outcome, best)}{', and the outer region dominates' if is_divided else ''}"
            best = outcome
        return best

    def _reduce_inner(self, best: Outcome) -> Outcome:
        why, too_few, ample = f"reducing the inner region at {_pes(best.pes)}", None, None
        while True:
            # Busy times say how far the inner region can shrink before it is the slower.
            share = min(max(best.inner_share or 0.5, 0.125), 0.75)
            if best.idle and best.idle[0] > _DOMINATED:
                why = f"inner ranks idle {best.idle[0]:.0%} of a step at {_pes(best.pes)}"
            outcome = self._try_inner(best, best.inner * share, (0, best.inner), why)
            if outcome is None or not outcome < best:
                too_few = outcome
                break
            why, ample, best = _change(outcome, best), best, outcome
        for edge in (too_few, ample) if self._refines else ():
            if edge is not None:
                low, high = sorted((edge.inner, best.inner))
                why = f"the least cost at {_pes(best.pes)} may lie between {low:g} and {high:g}"
                best = min(best, self._try_inner(best, math.sqrt(low * high), (low, high), why) or best)
        return best

    def _raise_inner(self, best: Outcome) -> Outcome:
        why = "fewer inner ranks saved little, so going the other way"
        while larger := self._try_inner(best, best.inner * 2, (best.inner, math.inf), why):
            larger = self._raise_pes(larger, self._which_dominates(larger))
            if not larger < best:
                break
            why, best = _change(larger, best), larger
        return best

    def _try_inner(
        self, at: Outcome, wanted: float, between: tuple[float, float], why: str
    ) -> Outcome | None:
        for _ in range(_HOLES_SKIPPED):
            if (size := self._nearest(at.pes, wanted, between)) is None:
                break
            note = f"{why}: trying {self._inner(size)}"
            if size not in self._holes and (outcome := self._layouts.measure(size, at.pes, note)):
                return outcome
            self._holes.add(size)
            # Sizes that abort come in runs, so the next is halfway back to one that works.
            why, wanted = f"{self._inner(size)} did not run", math.sqrt(size * at.inner)
            between = min(size, at.inner), max(size, at.inner)
        return None

    def _nearest(self, pes: float, wanted: float, between: tuple[float, float]) -> float | None:
        sizes = [size for size in self._layouts.inner_values(pes) if between[0] < size < between[1]]
        if not sizes:
            return None
        nearest = min(sizes, key=lambda size: abs(math.log(size / wanted)))
        # The last node is paid for in full, so it is filled.
        filled = self._layouts.filling(nearest, pes)[0]
        return filled if filled < between[1] else nearest

    def _fill_nodes(self, best: Outcome) -> Outcome:
        why = "filling the nodes that are paid for"
        inner, pes = self._layouts.filling(best.inner, best.pes)
        for size, each in ((inner, best.pes), (best.inner, pes)):
            what = f"{self._inner(size)} and {_pes(each)}"
            best = min(best, self._layouts.measure(size, each, f"{why}: trying {what}") or best)
        return best

    def _inner(self, size: float) -> str:
        return count(int(size), self._layouts.inner_knob.replace("_", " ").removesuffix("s"))


def _pes(pes: float) -> str:
    return f"{count(int(pes), 'PE')} per sector"


def _change(new: Outcome, old: Outcome) -> str:
    if new.excess < old.excess or not math.isfinite(old.objective):
        return "nearer to the limits" if new.excess < old.excess else "it finished in time"
    return f"{new.measure} fell {1 - new.objective / old.objective:.0%}"
