"""The `tune` command. Each subcommand imports what it needs only when it runs, so that --help is instant."""

import gc
import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from solvers.common.errors import InputError, suggest

NO_RECOMMENDATION, SLOWDOWN, FAILURE = 1, 1, 1
BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    help="""Find the cheapest ranks, threads and layout for an MPI program from short trial runs.

    \b
      tune init quickstart
      tune quickstart.yaml [--out DIR] [--dry-run] [--fresh]

    Exit status: 0 a recommendation, 1 none (or a slowdown), 2 bad input, 130 interrupted.""",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"pretune {version('pretune')}")
        raise typer.Exit


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    campaign: Annotated[Path, typer.Argument(help="The campaign's YAML file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results folder [default: results/NAME].")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the space and the commands; run nothing.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Set earlier results aside and start again.")
    ] = False,
) -> None:
    """Run or resume a campaign. The word `run` may be left out."""
    from tuner import driver, plan, preview
    from tuner.report.console import Display

    planned = plan.make_plan(campaign)
    if dry_run:
        preview.dry_run(planned, Display())
    elif driver.run_campaign(planned, out, Display(), fresh=fresh).ranking.winner is None:
        raise typer.Exit(NO_RECOMMENDATION)


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(help="Leave out to list the examples.")] = None,
) -> None:
    """Write an example campaign and its inputs here."""
    from tuner.campaign.examples import list_examples, write_example

    if example is None:
        for name, about in list_examples().items():
            print(f"{name:<22}{about}")
        print("\nWrite one here with: tune init NAME")
    else:
        written = write_example(example, Path())
        print(f"Wrote {', '.join(map(str, written))}\nNext: tune {written[0]}")


@app.command()
def doctor(
    draft: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a machine file for the Slurm cluster that this is on."),
    ] = None,
) -> None:
    """Show the machine and its MPI; prove that two ranks form one world."""
    from tuner.doctor import examine
    from tuner.report.console import Display

    if not examine(Display(), draft):
        raise typer.Exit(NO_RECOMMENDATION)


@app.command()
def schema(kind: Annotated[str, typer.Argument(metavar="[campaign|machine]")] = "campaign") -> None:
    """Print the JSON schema of campaign or machine files, for an editor."""
    from tuner.campaign import editor_schema

    schemas = {"campaign": editor_schema.campaign_schema, "machine": editor_schema.machine_schema}
    if kind not in schemas:
        raise InputError(f"there is no schema '{kind}'; {suggest(kind, schemas)}")
    print(schemas[kind](), end="")


importer = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(importer, name="import", help="Turn a program's output files into a table to replay.")


@importer.command()
def castep(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="CASTEP's .castep files.")],
) -> None:
    """Print a CSV table of the runs in .castep files."""
    from tuner.workload.castep.table import replay_table

    print(replay_table(files, _warn).rstrip("\n"))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Rebuild the reports of a results folder from its run log."""
    from tuner.report import console, files, results, summary

    opened = results.open_results(folder.absolute())
    try:
        files.write_reports(opened)
    except OSError as error:
        raise InputError(
            f"{folder}: the reports cannot be written ({error.strerror}); copy the folder elsewhere first"
        ) from None
    console.Display().rows(summary.summarise(opened))
    if opened.ranking.winner is None:
        raise typer.Exit(NO_RECOMMENDATION)


@app.command()
def bench(
    csv: Annotated[
        Path | None,
        typer.Option(
            "--csv", "--out", metavar="FILE", help="The results [default: a new results/bench*.csv]."
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP", help="memory, copy, fft, matvec, mpi or solvers. May be repeated."),
    ] = None,
    rounds: Annotated[
        int | None,
        typer.Option(
            min=1, max=1000, metavar="N", help="Passes over the suite [default: two minutes' worth]."
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="One brief pass, to see that it works.")] = False,
) -> None:
    """Time the standard suite against this machine's limits."""
    from tuner.bench.command import run_suite

    if not run_suite(csv, only or [], 1 if quick else rounds, quick=quick, warn=_warn):
        raise typer.Exit(FAILURE)


@app.command()
def compare(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="Results folders, bench files, pytest-benchmark JSON (or a folder of it), "
            "or tables with the columns problem,platform,application,fom.",
        ),
    ],
    baseline: Annotated[
        list[Path] | None,
        typer.Option(metavar="INPUT", help="Look for slowdowns of the last input against this."),
    ] = None,
    threshold: Annotated[str, typer.Option(metavar="SHARE", help="The least slowdown that counts.")] = "10%",
    higher_is_better: Annotated[
        bool, typer.Option("--higher-is-better", help="A table's fom is a rate, not a time.")
    ] = False,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write problem,application,pp; with --baseline, the changes."),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plots [default: results/compare.html].")
    ] = None,
) -> None:
    """Portability across machines, or slowdowns since a baseline."""
    from tuner.compare import command

    if not command.compare(
        inputs,
        baseline or [],
        threshold=threshold,
        higher_is_better=higher_is_better,
        csv=csv,
        html=html,
        warn=_warn,
    ):
        raise typer.Exit(SLOWDOWN)


def _prepare_output(*, runs_programs: bool) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a locale may have no µ or ×
    if not runs_programs:
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # with nothing to clean up, `| head` may end it


def _leave_ascii() -> None:
    """Campaigns are Unicode, and a Python held to ASCII could not open the files that they name."""
    is_the_program = sys.orig_argv[len(sys.orig_argv) - len(sys.argv) + 1 :] == sys.argv[1:]
    if sys.getfilesystemencoding() == "ascii" and is_the_program and "utf8" not in sys.orig_argv[:3]:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _with_command(arguments: list[str]) -> list[str]:
    if not arguments or arguments[0] in (*typer.main.get_group(app).commands, "-h", "--help", "--version"):
        return arguments
    first = arguments[0]
    if os.path.isfile(os.path.join(first, "log.jsonl")):
        raise InputError(
            f"{first} is a results folder; resume with its campaign file, or try: tune report {first}"
        )
    if not os.path.isfile(first):
        for file in filter(os.path.isfile, (f"{first}.yaml", f"{first}.yml")):
            return ["run", file, *arguments[1:]]
        if first == "help":
            return [*arguments[1:], "--help"]
        if first.isalpha():  # a misspelt command, which typer knows how to answer
            return arguments
    return ["run", *arguments]


def main() -> None:
    _leave_ascii()
    # The tuner's own BLAS threads would compete with the run being timed. Runs get their own counts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and a long run log make many objects and little garbage, so frequent collections are wasted.
    gc.set_threshold(100_000)
    try:
        arguments = _with_command(sys.argv[1:])
        _prepare_output(runs_programs=arguments[:1] in (["run"], ["bench"]))
        app(arguments, prog_name="tune")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(f"error: {error.filename or 'tune'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
