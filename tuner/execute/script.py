"""job.sh: the production run, complete with its input files; and the header of any batch script."""

import re
import shlex
from pathlib import PurePath

from tuner.execute.job import Job, script_text
from tuner.launch.site import setup_lines
from tuner.machine.model import Machine
from tuner.machine.slurm import clock
from tuner.space.config import Config, describe
from tuner.space.layout import Layout
from tuner.workload.placeholders import fill
from tuner.workload.program import Program

_MARGIN_FACTOR, _MARGIN_SECONDS = 1.25, 300
_TO_PBS_FOLDER = '[ "${PBS_ENVIRONMENT-}" != PBS_BATCH ] || cd "$PBS_O_WORKDIR" || exit'  # PBS starts at home
# On a login node its srun would queue a job with none of the directives, or its mpiexec would run there.
_ONLY_IN_A_JOB = (
    "# Submit it with sbatch, from a folder that the compute nodes share.",
    '[ -n "${SLURM_JOB_ID-}" ] || { echo "This is a batch job; submit it with: sbatch $0" >&2; exit 2; }',
)


def job_script(job: Job, name: str, config: Config, forecast: float | None, most: float | None) -> str:
    """`most` is the campaign's own limit on wall time, for when there is no forecast."""
    machine = job.machine
    limit, why = _time_limit(forecast, most, machine.max_time)
    word = job_name(name)
    values = job.layout.values() | {"name": word} | ({"walltime": clock(limit)} if limit else {})
    header = [
        *([] if machine.is_local else directives(word, job.layout, machine, limit)),
        *(fill(line, values) for line in machine.job_header if limit or "{walltime}" not in line),
    ]
    lines = [
        job.shebang,
        *header,
        comment(f"The production run of {name}, with {describe(config)}."),
        *([comment(why)] if header else []),
        "# It runs in a new folder below the current one, or in the folder given as its argument.",
        *([] if machine.is_local else _ONLY_IN_A_JOB),
        *([_TO_PBS_FOLDER] if any(line.startswith("#PBS") for line in header) else []),
        "tune_folder=${1-}",
        "set --",  # or a script that the set-up lines source would take it for its own argument
        *setup_lines(machine),
        "set -eu",
        f"folder=${{tune_folder:-$(mktemp -d ./{word}-XXXXXX)}}",
        'mkdir -p -- "$folder"',
        'cd -- "$folder"',
        'echo "Running in $PWD" >&2',
        *staging_lines(job.program),
        *job.shell_lines,
    ]
    return script_text(lines)


def _time_limit(forecast: float | None, most: float | None, queue: float | None) -> tuple[float | None, str]:
    if forecast is None:
        limit = min(filter(None, (most, queue)), default=None)
        return (
            limit,
            "Its length is not forecast (the campaign has no production.steps): check the time limit.",
        )
    limit = forecast * _MARGIN_FACTOR + _MARGIN_SECONDS
    if queue and forecast > queue:
        return queue, f"WARNING: the forecast, {clock(forecast)}, is longer than the queue allows."
    if queue and limit > queue:
        return (
            queue,
            f"The forecast is {clock(forecast)}; the queue's limit leaves less than the usual margin.",
        )
    return limit, f"The time limit is the forecast, {clock(forecast)}, plus a quarter and five minutes."


def job_name(campaign: str) -> str:
    return re.sub(r"[^\w.-]", "_", campaign, flags=re.ASCII)[:40]


def directives(name: str, layout: Layout, machine: Machine, seconds: float | None) -> list[str]:
    """Only counts and checked words go in: no knob's text can reach these lines."""
    is_whole = machine.grants_whole_nodes(layout.nodes)
    flags: dict[str, object] = {"job-name": name, "nodes": layout.nodes}
    if len(layout.groups) == 1 and layout.has_rank_count:
        flags |= {
            "ntasks": layout.ranks,
            "ntasks-per-node": layout.ranks_per_node,
            "cpus-per-task": layout.threads,
        }
    elif not is_whole:
        flags |= {"ntasks": layout.ranks_times_threads}
    if not is_whole:  # or a node with SMT, of which a machine file need not know, grants half the cores
        flags["threads-per-core"] = layout.smt
    flags |= {"time": seconds and clock(seconds), "partition": machine.partition, "qos": machine.qos}
    flags["account"] = machine.account
    words = [f"--{flag}={value}" for flag, value in flags.items() if value]
    words += ["--exclusive"] if is_whole else []
    words.append("--ignore-pbs")  # sbatch would obey a #PBS line in an input file that the script holds
    # All of a node's memory would keep others off a node that the job means to share.
    words += [flag for flag in machine.sbatch_flags if is_whole or flag != "--mem=0"]
    return [f"#SBATCH {word}" for word in words]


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
