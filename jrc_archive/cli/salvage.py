"""jrc salvage"""

from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import print_json, say


def command(
    context: typer.Context,
    images: Annotated[
        list[str],
        typer.Argument(metavar="IMAGE", help="Disk images, devices, files or folders. They are only read."),
    ],
    to: Annotated[str, typer.Option(metavar="DIR", help="The folder for what is found.")],
    mapfile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="GNU ddrescue's map of the image. Give one for each image, or none."
        ),
    ] = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Rebuild media from a raw image, or from files that lost their names."""
    report = perform("Searching", jrc_archive.salvage, context)
    if json:
        print_json(report)
    else:
        for medium in report.media:
            say(f"{medium.path}: medium {medium.number} of archive {medium.archive_id[:8]}. {medium.summary}")
        say("Next, check what can be restored, and restore it:")
        for step in report.next_steps:
            say(f"  {step}")
    return 0
