"""Assembles a configuration's run: its layout, its program and the launcher that suits it."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path

from tuner.launch.launchers import Direct, Launch, Launcher
from tuner.launch.library import Library, library_of
from tuner.launch.matching import matching_launcher, named_launcher
from tuner.space.config import Config
from tuner.space.layout import Layout
from tuner.workload.base import COMMAND_FILE
from tuner.workload.program import Program
from tuner.workload.rules import LiveRules


@dataclass(frozen=True)
class Job:
    layout: Layout
    program: Program
    library: Library | None
    launcher: Launcher
    launch: Launch

    @property
    def command_line(self) -> str:
        """For a person to paste into a shell."""
        settings = [f"{name}={shlex.quote(value)}" for name, value in self.launch.env.items()]
        return " ".join([*settings, shlex.join(self.launch.argv)])

    @property
    def shell_lines(self) -> list[str]:
        exports = [f"export {name}={shlex.quote(value)}" for name, value in self.launch.env.items()]
        return [*exports, f"exec {shlex.join(self.launch.argv)}"]

    def stage(self, folder: Path) -> None:
        """Fill a run's folder, with a script that repeats the run."""
        folder.mkdir(parents=True)
        self.program.stage(folder)
        script = "\n".join(["#!/bin/sh", 'cd "$(dirname "$0")" || exit', *self.shell_lines, ""])
        (folder / COMMAND_FILE).write_text(script, encoding="utf-8", errors="surrogateescape")


class Jobs:
    def __init__(self, rules: LiveRules) -> None:
        self.rules, self.workload, self.machine = rules, rules.workload, rules.workload.machine
        # What a script turned out to load when it ran, by the script's command.
        self._seen: dict[str, Library] = {}
        self._named = self.workload.spec.launcher or self.machine.launcher

    @property
    def chooses_launcher(self) -> bool:
        return self._named in (None, "auto")

    def learn(self, job: Job, library: Library) -> None:
        self._seen[job.program.argv[0]] = library

    def job(self, config: Config, *, is_trial: bool = True) -> Job:
        layout, program = self.rules.layout(config), self.rules.program(config, is_trial=is_trial)
        library = None
        launcher: Launcher = Direct()
        if layout.has_rank_count:
            env = {**os.environ, **self.machine.env, **program.env}
            library = self._seen.get(program.argv[0]) or library_of(program, env)
            launcher = self._launcher(library)
        return Job(layout, program, library, launcher, launcher.launch(program, layout, self.machine))

    def _launcher(self, library: Library | None) -> Launcher:
        try:
            return (
                matching_launcher(library) if self.chooses_launcher else named_launcher(self._named, library)
            )
        except ValueError as problem:
            place = "machine" if self._named and not self.workload.spec.launcher else "workload.launcher"
            raise self.workload.campaign.error(place, str(problem)) from None
