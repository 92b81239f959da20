"""jrc plan"""

from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.output import plural, print_json, say, size


def command(
    data: Annotated[
        str, typer.Option("--size", metavar="SIZE", help="How much data, after compression.")
    ] = "100GB",
    media: Annotated[int, typer.Option(metavar="N", help="How many media.")] = 2,
    packets: Annotated[
        int | None,
        typer.Option(metavar="N", help="Packets on each medium.  [default: 16, or what the damage needs]"),
    ] = None,
    parity: options.Parity = 6,
    volume_size: options.VolumeSize = None,
    flips: Annotated[float, options.percent("Choose packets to survive this share of flipped bits.")] = 0,
    sectors: Annotated[float, options.percent("Choose packets to survive this share of lost sectors.")] = 0,
    together: Annotated[int, typer.Option(metavar="N", help="How many such media a restore would have.")] = 1,
    json: options.Json = False,
) -> int:
    """Show what a layout costs and what damage it survives."""
    plan = jrc_archive.plan(
        data,
        media=media,
        packets=packets,
        parity=parity,
        volume_size=volume_size,
        flips=flips,
        sectors=sectors,
        together=together,
    )
    if json:
        print_json(plan)
        return 0
    say(
        f"{size(plan.size)} on {plural(media, 'medium', 'media')}, with --packets {plan.packets} --parity {parity}."
    )
    volumes = f" in {plural(plan.volumes, 'volume')}" if volume_size else ""
    say(
        f"Each medium needs {size(plan.medium_size)}{volumes}; all together {size(media * plan.medium_size)}."
    )
    if plan.media_needed > 1:
        say(f"No medium restores alone: it takes any {plan.media_needed} intact ones.")
    say()
    say("Media at hand   Damage that each may have")
    for row in plan.survives:
        damage = f"{row.flips:g}% of bits flipped, or {row.sectors:g}% of sectors lost"
        say(f"{row.media:>13}   {damage if row.flips or row.sectors else 'next to none'}")
    return 0
