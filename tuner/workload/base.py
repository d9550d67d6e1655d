"""What all workloads that run a program share: files, templates, environment and how to read the output."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from solvers.common.errors import InputError
from solvers.common.text import UNKNOWN_CODE_PAGE, UNKNOWN_LETTER, read_text
from solvers.declaration import Regions, Value
from tuner.campaign.load import Campaign
from tuner.campaign.schema import KnobSpec, Options
from tuner.machine.model import Machine
from tuner.measure.reader import COMMAND_FILE, STDERR, STDOUT, Reader, as_glob
from tuner.measure.text import parse_number
from tuner.space.config import Config
from tuner.store.folder import holds_results
from tuner.store.provenance import hash_data, hash_files
from tuner.store.records import Check
from tuner.workload.placeholders import fill, placeholders
from tuner.workload.program import Program


class Workload(ABC):
    """A subclass gives the command, and overrides what it knows better."""

    is_always_mpi = False  # even in a campaign with no rank count
    default_check = Check()

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        self.campaign, self.machine, self.spec = campaign, machine, campaign.spec.workload
        self.notes: list[str] = []  # oddities that do not stop the campaign
        self._taken: dict[str, Path | None] = dict.fromkeys((STDOUT, STDERR, COMMAND_FILE))
        self.templates = self._listed("templates")
        self.links = self._listed("links")
        self.copies = self._listed("files")
        self.template_texts = {name: read_text(path) for name, path in self.templates.items()}
        for name, text in self.template_texts.items():
            if (position := text.find(UNKNOWN_LETTER)) >= 0:
                line = text.count("\n", 0, position) + 1
                self.notes.append(f"{self.templates[name]}:{line}: {UNKNOWN_CODE_PAGE}")
        for key, timer in (("time", self.spec.time), ("steps", self.spec.steps)):
            if timer and re.compile(timer.pattern).groups > 1:
                self.note(
                    f"workload.{key}",
                    "the first pair of brackets is read as the time; write others as (?:...)",
                )

    @abstractmethod
    def argv(self, config: Config, values: Config, options: Options, *, is_trial: bool) -> list[str]:
        """`values` holds everything that a placeholder may name."""

    @abstractmethod
    def program_files(self) -> list[Path]:
        """The executable or its source: a change to these makes earlier timings stale."""

    def default_knobs(self) -> Mapping[str, KnobSpec]:
        """The space for a campaign that names no knobs."""
        return {}

    def knob_defaults(self) -> Mapping[str, Value]:
        """For the knobs that a baseline leaves out."""
        return {}

    def own_knobs(self) -> Mapping[str, Sequence[Value]]:
        """The knobs that it applies without a placeholder, each with its choices if they are fixed."""
        return {}

    def fixed_layout(self) -> Config:
        """What holds for the tuner's own knobs where a configuration leaves them out."""
        return {}

    def why_infeasible(self, values: Config) -> str | None:
        return None

    def regions(self) -> Regions | None:
        return Regions(**self.spec.regions.model_dump()) if self.spec.regions else None

    def reader(self, folder: Path) -> Reader:
        return Reader(self.spec, folder)

    def check(self) -> Check:
        given, default = self.spec.check, self.default_check
        if given is None:
            return default
        number = None if given.expect is None else parse_number(str(given.expect))
        return Check(
            required=True,
            expect=str(given.expect) if number is None and given.expect is not None else number,
            rtol=default.rtol if given.rtol is None else given.rtol,
            atol=default.atol if given.atol is None else given.atol,
        )

    def program(self, config: Config, values: Config, *, is_trial: bool) -> Program:
        options = self.spec.options | ({} if is_trial else self.campaign.spec.production.options)
        values = {name: given[0] for name, given in options.items() if given} | values
        return Program(
            argv=self.argv(config, values, options, is_trial=is_trial),
            env={name: fill(text, values) for name, text in self.spec.env.items()},
            copies=self.copies,
            links=self.links,
            texts={name: fill(text, values) for name, text in self.template_texts.items()},
            scripts=frozenset(name for name, path in self.templates.items() if os.access(path, os.X_OK)),
        )

    def placeholder_uses(self) -> Iterator[tuple[str, str]]:
        """Each name that stands in braces, with a description of where."""
        for name, text in self.spec.env.items():
            yield from self._uses_in(text, f"workload.env.{name}")
        for name, text in self.template_texts.items():
            yield from ((used, f"{self.templates[name]}:{line}: ") for used, line in placeholders(text))

    def plain_placeholders(self) -> set[str]:
        """The names in braces that stand in a single word, where they cannot be part of a script."""
        words = [text for text in self._filled_words() if len(text.split()) == 1]
        return {name for word in words for name, _ in placeholders(word)}

    def _filled_words(self) -> list[str]:
        return list(self.spec.env.values())

    def fingerprint(self) -> dict[str, str]:
        # The limits on time and tolerance may change freely: they do not alter what is measured.
        described = self.spec.model_dump(
            exclude={"timeout": True, "check": {"rtol", "atol", "expect"}}, exclude_defaults=True
        )
        described = {key: value for key, value in described.items() if value != {}}
        return {
            "the workload": hash_data([described, self.campaign.spec.derived]),
            "the program": hash_files(self.program_files()),
            "the input files": hash_files(self.input_files()),
        }

    def input_files(self) -> list[Path]:
        return [*self.copies.values(), *self.links.values(), *self.templates.values()]

    def claim(self, name: str, path: Path, place: str, index: int | None = None) -> str:
        """Reserve a name in the run's folder."""
        if name in self._taken:
            holder = self._taken[name] or "the tuner's own file"
            raise self.campaign.error(
                place, f"{path} and {holder} would both be '{name}'; list or name it once", index
            )
        self._taken[name] = path
        return name

    def note(self, place: str, message: str) -> None:
        self.notes.append(str(self.campaign.error(place, message)))

    def may_stage(self, name: str, place: str, *, is_asked_for: bool) -> bool:
        """False for the output of an earlier run by hand, whose lines would be taken for a trial's."""
        for key in ("time", "steps", "check"):
            spec = getattr(self.spec, key)
            if spec and spec.file:
                if name == os.path.normpath(spec.file) and not is_asked_for:
                    return False
                if fnmatchcase(name, as_glob(spec.file)):
                    raise self.campaign.error(
                        place,
                        f"{name} would be read as each run's output (workload.{key}.file); "
                        "leave it out, or read another file",
                    )
        return True

    def _uses_in(self, text: str, place: str) -> Iterator[tuple[str, str]]:
        where = str(self.campaign.error(place, ""))
        return ((used, where) for used, _ in placeholders(text))

    def _listed(self, key: str) -> dict[str, Path]:
        place, found = f"workload.{key}", {}
        for index, given in enumerate(getattr(self.spec, key)):
            for path in self._matches(given, place, index):
                if key != "links" and self.campaign.folder.is_relative_to(path):
                    raise self.campaign.error(
                        place, f"{path} holds the campaign itself; list the files in it", index
                    )
                is_staged = self._taken.get(path.name) == path  # say as a template, and again by a *
                if not is_staged and self.may_stage(path.name, place, is_asked_for="*" not in given):
                    found[self.claim(path.name, path, place, index)] = path
        return found

    def _matches(self, given: str, place: str, index: int) -> list[Path]:
        try:
            return [self.campaign.existing_path(given, place, index)]
        except InputError:
            folder, pattern = os.path.split(os.path.expanduser(given))
            # The campaign and its results change from one run to the next, and are no input.
            own = Path(self.campaign.document.name).absolute()
            matches = (self.campaign.folder / folder).glob(pattern or ".")
            if inputs := sorted(path for path in matches if path != own and not holds_results(path)):
                return inputs
            raise
