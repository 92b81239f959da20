"""jrc report"""

from pathlib import Path
from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options, scrub
from jrc_archive.cli.output import print_json, say


def command(
    to: Annotated[Path, typer.Option(metavar="FILE", help="The HTML page to write.")],
    state: scrub.State = None,
    json: options.Json = False,
) -> int:
    """Write the history of the scrubs as one HTML page. Reads no medium."""
    jrc_archive.write_report(to, state=state)
    print_json({"path": str(to)}) if json else say(f"Wrote {to}.")
    return 0
