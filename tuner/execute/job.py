"""Assembles a configuration's run: its layout, its program and the launcher that suits it."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tuner.launch.launchers import Direct, Launch, Launcher, Template
from tuner.launch.library import Library, library_of
from tuner.launch.matching import NotInstalled, matching_launcher, named_launcher
from tuner.launch.site import setup_lines, site_environment
from tuner.launch.srun import Srun, pmi_plugin
from tuner.machine.model import Machine
from tuner.space.config import Config
from tuner.space.layout import Layout
from tuner.workload.base import COMMAND_FILE
from tuner.workload.program import Program
from tuner.workload.rules import LiveRules

STATE = ".tune"  # in a run's folder: what the tuner keeps there for itself
_LIBRARY_NOTE, _PLUGIN_NOTE = "library", "missing-plugin"
_LAUNCHERS = ("mpiexec", "mpirun", "srun", "aprun")


@dataclass(frozen=True)
class Job:
    machine: Machine
    layout: Layout
    program: Program
    library: Library | None
    launcher: Launcher

    @property
    def launch(self) -> Launch:
        program = self.program
        # Launchers take a lone colon to begin another group of ranks, and env takes a=b for a setting.
        if ":" in program.argv or "=" in program.argv[0]:
            program = replace(program, argv=["sh", "-c", f"exec {shlex.join(program.argv)}"])
        return self.launcher.launch(program, self.layout, self.machine)

    @property
    def command_line(self) -> str:
        """For a person to paste into a shell."""
        launch = self.launch
        settings = [f"{name}={shlex.quote(value)}" for name, value in launch.env.items()]
        hiding = ["env", *(f"-u{name}" for name in launch.unset)] if launch.unset else []
        return "; ".join([*launch.prelude, " ".join([*settings, shlex.join([*hiding, *launch.argv])])])

    @property
    def shebang(self) -> str:
        """`module` is a bash function."""
        return "#!/bin/bash" if setup_lines(self.machine) else "#!/bin/sh"

    @property
    def environment_lines(self) -> list[str]:
        launch = self.launch
        exports = [f"export {name}={shlex.quote(value)}" for name, value in launch.env.items()]
        return [*(f"unset {name}" for name in launch.unset), *exports, *launch.prelude]

    @property
    def shell_lines(self) -> list[str]:
        return [*self.environment_lines, f"exec {shlex.join(self.launch.argv)}"]

    def stage(self, folder: Path) -> None:
        """Fill a run's folder, with a script that repeats the run."""
        folder.mkdir(parents=True)
        self.program.stage(folder)
        lines = [self.shebang, *setup_lines(self.machine), 'cd "$(dirname "$0")" || exit', *self.shell_lines]
        write_script(folder / COMMAND_FILE, lines)


def script_text(lines: list[str]) -> str:
    """sbatch refuses DOS line ends. Any here is a value's, in single quotes, so empty quotes can part it."""
    return "\n".join([*lines, ""]).replace("\r\n", "\r''\n")


def write_script(path: Path, lines: list[str]) -> None:
    path.write_text(script_text(lines), encoding="utf-8", errors="surrogateescape")


def _note(folder: Path, name: str, text: str) -> None:
    (folder / STATE).mkdir(exist_ok=True)
    (folder / STATE / name).write_bytes(os.fsencode(text))


class Jobs:
    def __init__(self, rules: LiveRules) -> None:
        self.rules, self.workload, self.machine = rules, rules.workload, rules.workload.machine
        self.environment: Mapping[str, str] = os.environ
        # What a script turned out to load when it ran, by the script's command.
        self._seen: dict[str, Library] = {}
        self._missing_plugins: set[str] = set()
        # Until `enter_site`, it may be a dry run far from the site, or without the modules that it loads.
        self._is_preview = not self.machine.is_local or bool(setup_lines(self.machine))
        self._named = self.workload.spec.launcher or self.machine.launcher

    @property
    def chooses_launcher(self) -> bool:
        return self._named in (None, "auto")

    @property
    def uses_srun(self) -> bool:
        return not self.machine.is_local and (self.chooses_launcher or self._named == "srun")

    def enter_site(self) -> None:
        """Run the machine's set-up lines, once, to see programs and libraries as a trial will."""
        if not self._is_preview:
            return
        self._is_preview = False
        try:
            self.environment = site_environment(self.machine)
        except ValueError as problem:
            if self.machine.is_local:  # a cluster's may work on compute nodes alone; a trial will tell
                raise self.workload.campaign.error("machine", str(problem)) from None

    def learn(self, job: Job, library: Library, folder: Path) -> None:
        """Noted in the run's folder too, so that a resumed campaign hands over the right launcher."""
        self._seen[job.program.argv[0]] = library
        _note(folder, _LIBRARY_NOTE, f"{job.program.argv[0]}\0{library.path}")

    def rule_out(self, plugin: str, library: Library | None, folder: Path) -> bool:
        """Where srun cannot start a library's ranks, its own mpiexec may. False if that is no way out."""
        if not self.chooses_launcher or self.machine.mpi != "auto":
            return False
        try:
            matching_launcher(library, search_path=self.environment.get("PATH"))
        except ValueError:
            return False
        self._missing_plugins.add(plugin)
        _note(folder, _PLUGIN_NOTE, plugin)
        return True

    def recall(self, results: Path) -> None:
        self._missing_plugins |= {note.read_text() for note in results.glob(f"runs/*/{STATE}/{_PLUGIN_NOTE}")}
        for note in sorted(results.glob(f"runs/*/{STATE}/{_LIBRARY_NOTE}")):
            command, _, path = os.fsdecode(note.read_bytes()).partition("\0")
            if path:
                self._seen[command] = Library(Path(path))

    def job(self, config: Config, *, is_trial: bool = True) -> Job:
        layout, program = self.rules.layout(config), self.rules.program(config, is_trial=is_trial)
        machine = self.machine if is_trial else self.machine.for_production()
        if not layout.has_rank_count:
            # On a cluster it is still a step, which is how it gets to a node, unless it starts its own.
            is_step = self.uses_srun and not Path(program.argv[0]).name.startswith(_LAUNCHERS)
            return Job(machine, layout, program, None, Srun("none") if is_step else Direct())
        env = {**self.environment, **self.machine.run_env, **program.env}
        library = self._seen.get(program.argv[0]) or library_of(program, env)
        return Job(machine, layout, program, library, self._launcher(library))

    def _launcher(self, library: Library | None) -> Launcher:
        plugin, path = pmi_plugin(library, self.machine), self.environment.get("PATH")
        if self.uses_srun and plugin not in self._missing_plugins:
            return Srun(plugin)
        try:
            if self.chooses_launcher:
                return matching_launcher(library, search_path=path)
            return named_launcher(self._named, library, path)
        except ValueError as problem:
            if isinstance(problem, NotInstalled) and self._is_preview:
                return Template(("mpiexec", "-n", "{ranks}"))
            place = "machine" if self._named and not self.workload.spec.launcher else "workload.launcher"
            raise self.workload.campaign.error(place, str(problem)) from None
