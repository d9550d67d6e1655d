"""`command:` runs any program."""

import os
import shlex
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

_PLACE = "workload.command"
_SHELL_WORDS = frozenset(("|", "||", "&&", "&", "<", ">", ">>", "2>", "2>&1", "&>"))
_LAUNCHERS = ("mpiexec", "mpirun", "srun", "aprun")


class CommandWorkload(Workload):
    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        if self.spec.input:
            raise campaign.error(
                "workload.input", "is for a solver or a code; list a command's inputs under files"
            )
        program, *arguments = self._split()
        if Path(program).name.startswith(_LAUNCHERS) and not RANK_KNOBS.isdisjoint(campaign.spec.knobs):
            raise campaign.error(_PLACE, f"leave out {program} and its flags: tune adds the right launcher")
        self._words = [self._locate_program(program), *map(self._locate_argument, arguments)]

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
        if any("\0" in word for word in words):
            raise self.campaign.error(_PLACE, "must not hold a NUL character")
        if len(words) > 1:
            return words
        try:
            split = shlex.split(words[0])
        except ValueError as problem:
            raise self.campaign.error(
                _PLACE, f"cannot be split into words ({problem}); close the quote"
            ) from None
        if not split:
            raise self.campaign.error(_PLACE, "is empty; name the program")
        if symbol := next(
            (word for word in split if word in _SHELL_WORDS and word in words[0].split()), None
        ):
            raise self.campaign.error(
                _PLACE, f"gets no shell, so '{symbol}' cannot work; use sh -c '...' or a script"
            )
        return split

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
        if "=" in word:
            raise self.campaign.error(_PLACE, f"gets no shell, so '{word}' sets nothing; put it under env")
        raise self.campaign.error(
            _PLACE, f"'{word}' is neither on PATH nor beside the campaign; install it or give its path"
        )

    def _locate_argument(self, word: str) -> str:
        """A word that names a file beside the campaign means that file: each run gets a copy."""
        name = os.path.normpath(word)
        path = self.campaign.folder / name
        if os.path.isabs(word) or not os.path.isfile(path) or Path(name).parts[0] in self._taken:
            return word
        if self._taken.get(path.name) == path:  # listed under another folder, and staged by its bare name
            return path.name
        if name.startswith(".."):
            return os.path.abspath(path)
        self.copies[name] = path
        return word
