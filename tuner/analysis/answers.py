"""Decides the reference answer, and whether a run gave it."""

import math
from dataclasses import dataclass, field

from tuner.space.config import Key
from tuner.store.records import Answer, Check

# Each new answer is compared with this many earlier groups at most, or all-different answers cost n².
_MAX_GROUPS = 50
_SAFE_LEAD = 3


@dataclass
class _Group:
    answer: Answer
    configs: set[Key] = field(default_factory=set)


class Referee:
    """The reference is the expected value if given, else the baseline's answer, else the majority's."""

    def __init__(self, check: Check, baseline: Key | None) -> None:
        self._check, self._baseline = check, baseline
        self._baseline_answer: Answer | None = None
        self._groups: list[_Group] = []
        self._reference: tuple[Answer, str] | None = None

    @property
    def is_settled(self) -> bool:
        """Whether later answers are unlikely to overturn the reference."""
        if self._check.expect is not None or self._baseline_answer is not None or not self._groups:
            return True
        first, second, *_ = [*(len(group.configs) for group in self._groups[:2]), 0]
        return first - second >= _SAFE_LEAD

    def hear(self, key: Key, answer: Answer) -> bool:
        """Take a completed run's answer into account. True if earlier verdicts may have changed."""
        if not answer or not _is_finite(answer) or self._baseline_answer is not None:
            return False
        before = (self._reference, bool(self._groups))
        group = next((group for group in self._groups if not self._difference(answer, group.answer)), None)
        if group is None:
            if len(self._groups) == _MAX_GROUPS:
                self._groups.pop()
            self._groups.append(group := _Group(answer))
        # A configuration votes once, however often it is rerun.
        group.configs.add(key)
        self._groups.sort(key=lambda group: -len(group.configs))
        votes = [len(group.configs) for group in self._groups[:2]]
        if key == self._baseline:
            self._baseline_answer = answer
            self._reference = (answer, "the baseline's")
        elif len(votes) == 1 or votes[0] > votes[1]:
            self._reference = (self._groups[0].answer, "the majority's")
        else:
            self._reference = None
        return before != (self._reference, True)

    def why_wrong(self, answer: Answer) -> str | None:
        if not answer:
            return "printed no answer to check" if self._check.required or self._groups else None
        if not _is_finite(answer):
            return f"its answer is not a finite number ({_spell(answer)})"
        if (expect := self._check.expect) is not None:
            if any(self._agree(value, expect) for value in answer.values()):
                return None
            return f"answer {_spell(answer)} differs from the expected {expect}"
        if self._reference is None:
            return f"answer {_spell(answer)} has no majority; give a baseline, check.expect or a wider rtol"
        reference, owner = self._reference
        if name := self._difference(answer, reference):
            given, wanted = (each.get(name, "(missing)") for each in (answer, reference))
            return f"{name} {given} differs from {owner} {wanted}"
        return None

    def _difference(self, answer: Answer, reference: Answer) -> str | None:
        for name in reference | answer:
            if name not in answer or name not in reference or not self._agree(answer[name], reference[name]):
                return name
        return None

    def _agree(self, value: float | str, reference: float | str) -> bool:
        if isinstance(value, str) or isinstance(reference, str):
            return value == reference
        return abs(value - reference) <= self._check.atol + self._check.rtol * abs(reference)


def _is_finite(answer: Answer) -> bool:
    return all(isinstance(value, str) or math.isfinite(value) for value in answer.values())


def _spell(answer: Answer) -> str:
    return ", ".join(str(value) for value in list(answer.values())[:4])
