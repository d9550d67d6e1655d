"""job.sh: the production run, complete with its input files."""

import shlex
from pathlib import PurePath

from tuner.execute.job import Job
from tuner.space.config import Config, describe
from tuner.workload.program import Program


def job_script(job: Job, name: str, config: Config) -> str:
    lines = [
        "#!/bin/sh",
        comment(f"The production run of {name}, with {describe(config)}."),
        "# It runs in a new folder below the current one, or in the folder given as its argument.",
        "set -eu",
        f"folder=${{1:-$(mktemp -d {shlex.quote(f'./{name}-XXXXXX')})}}",
        'mkdir -p -- "$folder"',
        'cd -- "$folder"',
        'echo "Running in $PWD" >&2',
        *staging_lines(job.program),
        *job.shell_lines,
    ]
    return "\n".join(lines) + "\n"


def comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def staging_lines(program: Program) -> list[str]:
    """None replaces a file, so the script is safe to point at a folder that holds the originals."""
    commands = {
        **{name: f"cp -RL {shlex.quote(str(source))}" for name, source in program.copies.items()},
        **{name: f"ln -s {shlex.quote(str(source))}" for name, source in program.links.items()},
        **{name: f"printf %s {shlex.quote(text)} >" for name, text in program.texts.items()},
    }
    lines = []
    for name, command in commands.items():
        target, parent = shlex.quote(f"./{name}"), PurePath(name).parent
        lines.append(f'[ ! -e {target} ] || {{ echo {target} "exists; give an empty folder" >&2; exit 2; }}')
        lines += [f"mkdir -p {shlex.quote(f'./{parent}')}"] if parent.parts else []
        lines.append(f"{command} {target}")
        lines += [f"chmod +x {target}"] if name in program.scripts else []
    return lines
