"""jrc restore"""

import sys
from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import complain, plural, print_json, say, size
from jrc_archive.cli.rendering import print_details, warn
from jrc_archive.errors import UsageError


def command(
    context: typer.Context,
    media: options.Media,
    to: Annotated[
        str, typer.Option(metavar="DIR", help="The folder to restore into, or - for a tar stream.")
    ],
    include: options.Include = None,
    files_from: options.FilesFrom = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing files that differ.")
    ] = False,
    change_names: Annotated[
        bool,
        typer.Option("--change-names", help="Change the names that the target cannot hold or tell apart."),
    ] = False,
    disc_by_disc: options.DiscByDisc = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Pass over files that are there with the right size and time.")
    ] = False,
    effort: options.Effort = "normal",
    passphrase_file: options.PassphraseFile = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Restore files. Name every medium you have, however damaged."""
    stream = to == "-"
    if stream and (json or sys.stdout.isatty()):
        raise UsageError(
            "--to - writes a tar stream to standard output. Pipe or redirect it, and leave out --json."
        )
    wanted, passphrase = options.selection(files_from), options.passphrase(passphrase_file)
    target = sys.stdout.buffer if stream else to
    report = perform("Restoring", jrc_archive.restore, context, to=target, passphrase=passphrase, **wanted)
    for name, changed in report.renamed.items():
        complain(f"{name} was restored as {changed}.")
    for name in report.conflicts:
        complain(f"{name} was not restored: a different file of that name exists.")
    for problem in report.failures:
        complain(f"{problem.path} was not restored: {problem.reason}.")
    whole = report.status != "lost" and not report.conflicts
    if json:
        print_json(report)
    else:
        file = sys.stderr if stream else sys.stdout
        print_details(report, file)
        where = "" if stream else f", into {to}"
        ending = "" if whole else " Other files were not restored."
        if report.discs_needed:
            ending = " More discs are needed."
        say(f"Restored {plural(report.files, 'file')}, {size(report.size)}{where}.{ending}", file)
    warn([report.advice] if report.advice else [])
    return 0 if whole else 4
