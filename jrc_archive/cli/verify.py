"""jrc verify"""

from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import print_json
from jrc_archive.cli.rendering import print_advice, print_check
from jrc_archive.errors import exit_code


def command(
    context: typer.Context,
    media: options.Media,
    deep: Annotated[
        bool, typer.Option("--deep", help="Also decode everything and hash every chunk.")
    ] = False,
    alone: Annotated[
        bool, typer.Option("--alone", help="Judge only the discs named: the others are not missed.")
    ] = False,
    effort: options.Effort = "normal",
    passphrase_file: options.PassphraseFile = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Check every byte of the media. Never writes to them."""
    passphrase = options.stored_passphrase(passphrase_file)
    report = perform("Checking", jrc_archive.verify, context, passphrase=passphrase)
    if json:
        print_json(report)
    else:
        print_check(report, alone=alone)
        print_advice(report)
    return exit_code(report.status, [medium.state for medium in report.media])
