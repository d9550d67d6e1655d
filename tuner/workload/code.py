"""What the adapters for known codes share: the executable, their options, and the files they rewrite."""

import os
import shutil
from abc import abstractmethod
from pathlib import Path

from solvers.common.errors import suggest
from solvers.declaration import Value
from tuner.campaign.load import Campaign
from tuner.machine.model import Machine
from tuner.space.config import Config
from tuner.workload.base import Workload
from tuner.workload.scripts import why_unstartable


class CodeWorkload(Workload):
    """Trials and the production run get rewritten copies of the input: the user's files are only read."""

    is_always_mpi = True
    option_names: tuple[str, ...] = ()

    def __init__(self, campaign: Campaign, machine: Machine) -> None:
        super().__init__(campaign, machine)
        self._rewritten: list[Path] = []
        self.executable = ""
        for name, given in self.spec.options.items():
            if name not in self.option_names:
                hint = suggest(name, self.option_names)
                raise campaign.error(f"workload.options.{name}", f"is not an option of this code; {hint}")
            if len(given) != 1:
                raise campaign.error(f"workload.options.{name}", "takes one value")
        if campaign.spec.production.options:
            raise campaign.error(
                "production.options", "is for a solver; a code's production run is its input at full length"
            )

    @abstractmethod
    def usual_layout(self) -> Config | None:
        """The ranks and threads that the user's files show them to run with."""

    @abstractmethod
    def production_steps(self) -> int | None:
        """The length of the full run, if the input states it."""

    def program_files(self) -> list[Path]:
        found = self.executable if os.path.isabs(self.executable) else self._on_path(self.executable)
        return [Path(found)] if found else []

    def input_files(self) -> list[Path]:
        return [*super().input_files(), *self._rewritten]

    def is_staged(self, name: str) -> bool:
        return name in self._taken

    def will_rewrite(self, name: str, path: Path) -> None:
        self.claim(name, path, "workload.input")
        self._rewritten += [path] if path.is_file() else []

    def option(self, name: str) -> Value | None:
        return self.spec.options.get(name, [None])[0]

    def count_option(self, name: str, default: int, least: int) -> int:
        given = self.option(name)
        if given is None:
            return default
        if isinstance(given, bool | str) or given != int(given) or given < least:
            raise self.campaign.error(
                f"workload.options.{name}", f"must be a whole number from {least} up, not {given!r}"
            )
        return int(given)

    def locate_executable(self, usual: str, folder: Path) -> str:
        """Beside the input or the campaign, else on PATH. A cluster's modules may yet provide a bare name."""
        word = self.spec.executable or usual
        place = "workload.executable" if self.spec.executable else "workload.code"
        for base in [self.campaign.folder] if "/" in word else [folder, self.campaign.folder]:
            if os.path.isfile(path := os.path.abspath(base / os.path.expanduser(word))):
                if not os.access(path, os.X_OK):
                    raise self.campaign.error(place, f"{path} is not executable; chmod +x it")
                if why := why_unstartable(path, is_here=self.machine.is_local, is_launched=True):
                    raise self.campaign.error(place, why)
                return path
        if "/" in word:
            raise self.campaign.error(place, f"{path} is not a file; paths are relative to the campaign")
        if not self.machine.is_local:
            return word
        if found := self._on_path(word):
            return os.path.abspath(found)
        raise self.campaign.error(
            place, f"'{word}' is neither in {folder} nor on PATH; give its path as workload.executable"
        )

    def _on_path(self, word: str) -> str | None:
        env = {**os.environ, **self.machine.env, **self.spec.env}
        return shutil.which(word, path=env.get("PATH"))
