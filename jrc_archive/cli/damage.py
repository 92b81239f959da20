"""jrc damage"""

from typing import Annotated, Literal

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import call, perform
from jrc_archive.cli.output import plural, print_json, say, size
from jrc_archive.errors import UsageError


def command(
    context: typer.Context,
    medium: Annotated[str, typer.Argument(metavar="MEDIUM", help="The original, which is only read.")],
    to: Annotated[str, typer.Option(metavar="COPY", help="A new folder for the damaged copy.")],
    flips: Annotated[float, options.percent("Flip this share of all bits.")] = 0,
    sectors: Annotated[float, options.percent("Lose this share of the sectors, at random.")] = 0,
    sector_size: Annotated[int, typer.Option(metavar="BYTES", help="The size of those sectors.")] = 4096,
    run: Annotated[float, options.percent("Lose this share of the medium in one piece.")] = 0,
    stretch: Annotated[float, options.percent("Lose this share of every file, at the same place.")] = 0,
    periodic: Annotated[float, options.percent("Lose this share of every period.")] = 0,
    period: Annotated[int, typer.Option(metavar="BYTES", help="The length of that period.")] = 65536,
    ends: Annotated[
        int, typer.Option(metavar="BYTES", help="Lose this much at both ends of every file.")
    ] = 0,
    fill: Annotated[
        Literal["zeros", "ones", "random"], typer.Option(help="What lost bytes read as.")
    ] = "zeros",
    delete: Annotated[int, typer.Option(metavar="N", help="Delete this many files.")] = 0,
    slips: Annotated[
        int, typer.Option(metavar="N", help="Insert or drop bytes this often in every file.")
    ] = 0,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Makes the damage repeatable.")] = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Write a damaged copy of a medium, for a drill."""
    if not any((flips, sectors, run, stretch, periodic, ends, delete, slips)):
        raise UsageError("No damage is named. Give some, such as --flips 3 or --sectors 25.")
    report = perform("Damaging", jrc_archive.damage, context, harm=call(jrc_archive.Harm, context))
    if json:
        print_json(report)
    else:
        changed, deleted = size(report.changed_bytes), plural(len(report.deleted_files), "file")
        done = f"{changed} of {size(report.size)} changed, {deleted} deleted"
        say(f"Wrote {report.path}: {done}, seed {report.seed}.")
    return 0
