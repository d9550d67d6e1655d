"""Efficiencies and the performance-portability metric of Pennycook, Sewall and Lee.

PP is the harmonic mean of an application's efficiencies over the platforms, or 0 if it fails on one.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import harmonic_mean

from solvers.common.errors import InputError
from tuner.compare.model import Result, Source


@dataclass
class Problem:
    name: str
    # A search leaves most configurations untried. Elsewhere, what is absent did not run.
    is_campaign: bool
    platforms: list[str] = field(default_factory=list)  # those on which anything was tried
    results: dict[str, dict[str, Result]] = field(default_factory=dict)  # by application, then platform
    best: dict[str, Result] = field(default_factory=dict)  # by platform

    def add(self, platform: str, result: Result) -> None:
        if platform not in self.platforms:
            self.platforms.append(platform)
        self.results.setdefault(result.application, {})[platform] = result
        leader = self.best.get(platform)
        if result.fom and (leader is None or self._rank(result) < self._rank(leader)):
            self.best[platform] = result

    def _rank(self, result: Result) -> tuple[bool, float]:
        # A campaign's recommendation outranks the rough time of a run that was stopped.
        return not result.is_chosen, result.fom or 0

    def efficiency(self, application: str, platform: str) -> float | None:
        """Against the best on that platform; 0 if it does not run there, None if that is unknown."""
        result = self.results[application].get(platform)
        if result is None or not result.is_known:
            return None if self.is_campaign else 0.0
        return min(1.0, (self.best[platform].fom or 0) / result.fom) if result.fom else 0.0

    def architectural_efficiency(self, application: str, platform: str) -> float | None:
        """Against the platform's own limit."""
        result = self.results[application].get(platform)
        if result is None or not result.fom:
            return self.efficiency(application, platform)
        return result.share_of_limit and min(1.0, result.share_of_limit)

    def pp(self, application: str) -> float | None:
        return portability(self.efficiency(application, platform) for platform in self.platforms)

    def architectural_pp(self, application: str) -> float | None:
        return portability(self.architectural_efficiency(application, each) for each in self.platforms)

    @property
    def has_limits(self) -> bool:
        return any(result.share_of_limit for each in self.results.values() for result in each.values())

    @property
    def ranked(self) -> list[str]:
        """The applications, most portable first; those whose PP is unknown come last."""
        return sorted(self.results, key=lambda each: 1 if (pp := self.pp(each)) is None else -pp)

    def cascade(self, application: str) -> list[tuple[str, float, float]]:
        """Its platforms from best to worst, each with its efficiency and the PP over those so far."""
        known = [(each, self.efficiency(application, each)) for each in self.platforms]
        ordered = sorted(((each, share) for each, share in known if share), key=lambda pair: -pair[1])
        shares = [share for _, share in ordered]
        return [(each, share, harmonic_mean(shares[: n + 1])) for n, (each, share) in enumerate(ordered)]


def portability(efficiencies: Iterable[float | None]) -> float | None:
    shares = list(efficiencies)
    if 0 in shares:
        return 0.0
    return None if None in shares else harmonic_mean([share for share in shares if share])


def problems_of(sources: list[Source]) -> list[Problem]:
    campaigns = list(dict.fromkeys(each.results[0].problem for each in sources if each.kind == "campaign"))
    # Campaigns that share no name were surely given together as one problem under several names.
    merged = " / ".join(campaigns) if len(campaigns) == sum(s.kind == "campaign" for s in sources) else None
    problems: dict[tuple[str, str], Problem] = {}
    for source, own in zip(sources, platform_names(sources), strict=True):
        is_campaign = source.kind == "campaign"
        for result in source.results:
            name, platform = (merged if is_campaign else None) or result.problem, result.platform or own
            problem = problems.setdefault((source.kind, name), Problem(name, is_campaign))
            if earlier := problem.results.get(result.application, {}).get(platform):
                if source.kind == "table":
                    raise InputError(
                        f"{source.path}: {earlier.name} is in an earlier input too; give it once"
                    )
                result.application = result.name  # tests of one name in several files
            problem.add(platform, result)
    return list(problems.values())


def platform_names(sources: list[Source]) -> list[str]:
    """The machines' own names, or else the inputs' shortest names that tell them apart."""
    problems = [each.results[0].problem if each.kind == "campaign" else each.kind for each in sources]
    paths = [each.path.absolute() for each in sources]
    for names in (
        [each.label for each in sources],
        [path.name if path.is_dir() else path.stem for path in paths],
        [path.parent.name for path in paths],
        [str(each.path) for each in sources],
    ):
        if all(names) and max(Counter(zip(problems, names, strict=True)).values()) == 1:
            return names
    raise InputError("an input is given twice; give each once")
