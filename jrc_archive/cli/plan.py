"""jrc plan"""

from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import call
from jrc_archive.cli.output import plural, print_json, say, size
from jrc_archive.results import Plan


def command(
    context: typer.Context,
    data: Annotated[
        str, typer.Option("--size", metavar="SIZE", help="How much data, after compression.")
    ] = "100GB",
    media: Annotated[int, typer.Option(metavar="N", help="How many media.")] = 2,
    packets: Annotated[
        int | None,
        typer.Option(metavar="N", help="Packets on each medium.  [default: 16, or what the damage needs]"),
    ] = None,
    parity: options.Parity = 6,
    space: options.Space = None,
    any: options.AnyOf = None,
    volume_size: options.VolumeSize = None,
    flips: Annotated[float, options.percent("Choose packets to survive this share of flipped bits.")] = 0,
    sectors: Annotated[float, options.percent("Choose packets to survive this share of lost sectors.")] = 0,
    together: Annotated[int, typer.Option(metavar="N", help="How many such media a restore would have.")] = 1,
    json: options.Json = False,
) -> int:
    """Show what a layout costs and what damage it survives."""
    plan = call(jrc_archive.plan, context, size=data)
    if json:
        print_json(plan)
        return 0
    layout = f"--packets {plan.packets} --parity {plan.parity}"
    say(f"{size(plan.size)} on {plural(media, 'medium', 'media')}, with {layout}.")
    volumes = f" in {plural(plan.volumes, 'volume')}" if volume_size else ""
    volumes += f" on {plural(plan.discs, 'disc')}" if volume_size and plan.discs != plan.volumes else ""
    total = size(media * plan.medium_size)
    say(f"Each medium needs {size(plan.medium_size)}{volumes}; all together {total}.")
    if plan.media_needed > 1:
        say(f"No medium restores alone: it takes any {plan.media_needed} intact ones.")
    say()
    say("Media at hand   Damage that each may have")
    for row in plan.survives:
        kinds = (row.sectors, "of sectors lost"), (row.hole, "in one hole"), (row.flips, "of bits flipped")
        damage = ", or ".join(f"{share:g}% {kind}" for share, kind in kinds if share)
        say(f"{row.media:>13}   {damage or 'next to none'}")
    if plan.prices:
        _print_prices(plan)
    return 0


def _print_prices(default: Plan) -> None:
    say()
    say("At other prices, with `jrc create --space`:")
    rows = (0, -1)[: 1 + (default.media > 1)]
    titles = "one medium alone", f"all {default.media} together"
    say(" " * 39 + "".join(titles[row].ljust(26) for row in rows).rstrip())
    say(("--space  packets  parity        each" + "   sectors   hole   flips " * len(rows)).rstrip())
    for plan in sorted([default, *default.prices], key=lambda plan: plan.medium_size):
        times = "default" if plan is default else f"{plan.space:g}"
        survived = (plan.survives[row] for row in rows)
        damage = "".join(f"{each.sectors:>9g}%{each.hole:>6g}%{each.flips:>7g}% " for each in survived)
        layout = f"{times:>7}{plan.packets:>9}{plan.parity:>7}%{size(plan.medium_size):>12}"
        say(layout + damage.rstrip())
