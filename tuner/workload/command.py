"""`command:` runs any program."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from tuner.campaign.load import Campaign
from tuner.campaign.schema import Options
from tuner.machine.model import Machine
from tuner.space.config import Config
from tuner.space.layout import RANK_KNOBS
from tuner.workload.base import Workload
from tuner.workload.placeholders import fill, placeholders
from tuner.workload.scripts import why_unstartable
from tuner.workload.words import meant_for_a_shell, split_command

_PLACE = "workload.command"
_LAUNCHERS = ("mpiexec", "mpirun", "srun", "aprun")


class CommandWorkload(Workload):
    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        if self.spec.input:
            raise campaign.error(
                "workload.input", "is for a solver or a code; list a command's inputs under files"
            )
        program, *arguments = self._split()
        has_rank_count = not RANK_KNOBS.isdisjoint(campaign.spec.knobs)
        if Path(program).name.startswith(_LAUNCHERS):
            if has_rank_count:
                raise campaign.error(
                    _PLACE, f"leave out {program} and its flags: tune adds the right launcher"
                )
            self.note(
                _PLACE,
                f"tune cannot check that {program} fits the program's MPI, nor count its ranks; "
                "leave it out, and add the knob ranks",
            )
        self._words = [self._locate_program(program), *map(self._locate_argument, arguments)]
        first = self._words[0]
        source = (self.copies | self.links).get(first.removeprefix("./")) or (os.path.isabs(first) and first)
        is_launched = has_rank_count or not machine.is_local
        if source and (why := why_unstartable(source, is_here=machine.is_local, is_launched=is_launched)):
            raise campaign.error(_PLACE, why)

    def argv(self, config: Config, values: Config, options: Options, *, is_trial: bool) -> list[str]:
        return [fill(word, values) for word in self._words]

    def program_files(self) -> list[Path]:
        # A script named by its full path is part of the program; any other such word may well be an output.
        paths = [Path(word) for word in self._words if os.path.isabs(word) and os.path.isfile(word)]
        return [path for path in paths if os.access(path, os.X_OK) or path.suffix in (".py", ".sh")]

    def placeholder_uses(self) -> Iterator[tuple[str, str]]:
        yield from self._uses_in(" ".join(self._words), _PLACE)
        yield from super().placeholder_uses()

    def _filled_words(self) -> list[str]:
        return [*self._words, *super()._filled_words()]

    def _split(self) -> list[str]:
        words = self.spec.command or []
        if len(words) > 1:
            return words
        if text := meant_for_a_shell(words[0].removeprefix("~")):
            self.note(_PLACE, f"gets no shell, so '{text}' is passed as it stands; use sh -c '...' for one")
        try:
            return split_command(words[0])
        except ValueError as problem:
            raise self.campaign.error(_PLACE, str(problem)) from None

    def _locate_program(self, word: str) -> str:
        """Its full path, so that the job script runs the program that was timed."""
        if any(placeholders(word)):
            return str(self.campaign.folder / word) if "/" in word and word[0] != "{" else word
        if os.path.normpath(word) in self._taken:
            return f"./{os.path.normpath(word)}"
        search_path = os.pathsep.join(
            [self.spec.env.get("PATH", os.environ.get("PATH", "")), str(Path(sys.executable).parent)]
        )
        beside = os.path.abspath(self.campaign.folder / os.path.expanduser(word))
        if found := (None if "/" in word else shutil.which(word, path=search_path)) or shutil.which(beside):
            return os.path.abspath(found) if self.machine.is_local or found == beside else word
        if not self.machine.is_local:  # the machine's modules may yet provide it
            return word
        if os.path.isfile(beside):
            raise self.campaign.error(
                _PLACE, f"{beside} is not executable; chmod +x it, or name its interpreter"
            )
        if "$" in word:
            raise self.campaign.error(
                _PLACE, f"gets no shell, so '{word}' is not expanded; write the path out"
            )
        if "=" in word:
            raise self.campaign.error(_PLACE, f"gets no shell, so '{word}' sets nothing; put it under env")
        raise self.campaign.error(
            _PLACE, f"'{word}' is neither on PATH nor beside the campaign; install it or give its path"
        )

    def _locate_argument(self, word: str) -> str:
        """A word that names a file beside the campaign means that file: each run gets a copy."""
        if flag := re.fullmatch(r"(-[\w-]+=)([^=]+)", word):
            return flag[1] + self._locate_argument(flag[2])
        name = os.path.normpath(word)
        path = self.campaign.folder / name
        if os.path.isabs(word) or not os.path.isfile(path) or Path(name).parts[0] in self._taken:
            return word
        if self._taken.get(path.name) == path:  # listed under another folder, and staged by its bare name
            return path.name
        if name.startswith(".."):
            return os.path.abspath(path)
        if self.may_stage(name, _PLACE, is_asked_for=False):
            self.copies[name] = path
        return word
