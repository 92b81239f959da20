"""jrc create"""

import sys
from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import complain, plural, print_json, say, size
from jrc_archive.errors import UsageError
from jrc_archive.system.process import expand_wildcards


def command(
    context: typer.Context,
    to: Annotated[
        list[str], typer.Option(metavar="MEDIUM", help="Where to write. Repeat it for each medium.")
    ],
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="SOURCE", help="Files and folders, or - for standard input.")
    ] = None,
    packets: Annotated[
        int,
        typer.Option(metavar="N", help="Packets on each medium, 1 to 32. 8 hold the data, so 16 double it."),
    ] = 16,
    parity: options.Parity = 6,
    space: options.Space = None,
    any: options.AnyOf = None,
    exclude: options.Exclude = None,
    exclude_from: options.ExcludeFrom = None,
    files_from: options.FilesFrom = None,
    since: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEDIUM", help="Take only what this archive lacks. Repeat it for each earlier one."
        ),
    ] = None,
    volume_size: options.VolumeSize = None,
    disc_by_disc: Annotated[
        bool,
        typer.Option(
            "--disc-by-disc", help="Write the next disc and stop, with exit code 4 while more remain."
        ),
    ] = False,
    encrypt: Annotated[
        bool, typer.Option("--encrypt", help="Seal contents and names with a passphrase.")
    ] = False,
    passphrase_file: options.PassphraseFile = None,
    start_over: options.StartOver = False,
    jobs: options.Jobs = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Archive files and folders onto one or more media."""
    sources = expand_wildcards(sources)
    if "-" in sources and len(sources) > 1:
        raise UsageError("Standard input (-) cannot be archived together with other sources. Name it alone.")
    if passphrase_file and not encrypt:
        raise UsageError("--passphrase-file is given without --encrypt. Add --encrypt, or leave it out.")
    wanted = options.selection(files_from, exclude, exclude_from, piped="-" in sources)
    passphrase = options.new_passphrase(passphrase_file) if encrypt else None
    inputs = sys.stdin.buffer if sources == ["-"] else sources
    report = perform(
        "Archiving", jrc_archive.create, context, sources=inputs, passphrase=passphrase, **wanted
    )
    for problem in report.unread_sources:
        complain(f"{problem.path} is not in the archive: {problem.reason}.")
    for problem in report.failed_media:
        complain(
            f"Cannot write to {problem.path}: {problem.reason}. Mend that and run this again, or use `jrc repair --to`."
        )
    if json:
        print_json(report)
    elif not report.complete:
        folders = " and ".join(f"{medium}/vol{report.discs:04}" for medium in report.media)
        advice = "Burn it, delete that folder, and run this again for the next."
        say(f"Wrote disc {report.discs}: {folders}. {advice}")
    else:
        folders = "vol0001" + (f" to vol{report.discs:04}" if report.discs > 1 else "")
        discs = f" on {plural(report.discs, 'disc')}, {folders}" if volume_size else ""
        say(f"Archived {plural(report.files, 'file')}, {size(report.size)}, onto {', '.join(report.media)}.")
        needed = report.media_needed
        restores = "restores alone" if needed == 1 else f"any {needed} intact media are needed to restore"
        say(f"Each medium takes {size(report.medium_size)}{discs}, and {restores}.")
        if needed > 1:
            say("So few may bear little or no damage. `jrc plan` tells what each further medium adds.")
    return 4 if report.unread_sources or not report.complete else 1 if report.failed_media else 0
