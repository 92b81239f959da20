"""jrc repair"""

from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import complain, print_json, say, size
from jrc_archive.cli.rendering import print_advice, print_check


def command(
    context: typer.Context,
    media: options.Media,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NEW_MEDIUM", help="Write a new medium, and leave the others as they are. Repeatable."
        ),
    ] = None,
    number: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            help="Which medium of the set each --to becomes.  [default: a missing one, else a damaged one, "
            "else a further one]",
        ),
    ] = None,
    start_over: options.StartOver = False,
    effort: options.Effort = "normal",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Heal media in place, or write a lost one anew."""
    report = perform("Repairing", jrc_archive.repair, context, numbers=number)
    for problem in report.failures:
        complain(f"Cannot repair {problem.path}: {problem.reason}.")
    if json:
        print_json(report)
    else:
        print_check(report)
        for path in report.healed:
            say(f"Healed {path}: it is again as on its first day.")
        for medium in report.written:
            say(f"Wrote medium {medium.number} to {medium.path}.")
        say(f"Wrote {size(report.bytes_written)} in all." if report.bytes_written else "Nothing was written.")
        print_advice(report)
    return 4 if report.status == "lost" else 1 if report.failures else 0
