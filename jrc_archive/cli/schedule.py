"""jrc schedule"""

import re
from typing import Annotated

import typer

from jrc_archive.cli import options, scrub
from jrc_archive.cli.calling import call
from jrc_archive.cli.output import complain, print_json, say
from jrc_archive.cli.rendering import warn
from jrc_archive.errors import UsageError
from jrc_archive.monitor.results import Every, Schedule
from jrc_archive.system.timers import Timer


def command(
    context: typer.Context,
    media: scrub.Media = None,
    under: scrub.Under = None,
    every: Annotated[Every | None, typer.Option(help="How often to scrub.")] = None,
    timer: Annotated[Timer | None, typer.Option(help="What runs it.  [default: the system's own]")] = None,
    cron: Annotated[bool, typer.Option("--cron", help="Short for --timer cron.")] = False,
    install: Annotated[bool, typer.Option("--install", help="Install it, rather than print it.")] = False,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="What to call it.  [default: made from the media's paths]"
        ),
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="List the installed schedules.")] = False,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove an installed schedule.")] = None,
    state: scrub.State = None,
    share: scrub.Share = 10,
    repair: scrub.Repair = False,
    away: scrub.Away = None,
    metrics: scrub.Metrics = None,
    on_problem: scrub.OnProblem = None,
    effort: options.Effort = "normal",
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> int:
    """Print, install, list or remove a timer that runs scrub."""
    from jrc_archive.monitor.schedule.manage import list_schedules, remove_schedule, schedule

    if show + (remove is not None) + bool(media or under or every or install) > 1:
        raise UsageError("Give only one of --list, --remove NAME, and media with --every.")
    if cron and timer not in (None, "cron"):
        raise UsageError(f"--cron contradicts --timer {timer}. Give one of them.")
    if show:
        _print_list(list_schedules(), json)
    elif remove is not None:
        remove_schedule(remove)
        print_json({"removed": remove}) if json else say(f"Removed the schedule {remove}.")
    elif not (media or under) or not every:
        raise UsageError("Name the media or --under DIR, and give --every hourly, daily, weekly or monthly.")
    else:
        made = call(schedule, context, timer="cron" if cron else timer)
        warn(made.warnings)
        print_json(made) if json else _print(made)
    return 0


def _print(made: Schedule) -> None:
    if made.active:
        say(f"Installed the schedule {made.name}: {made.timer} runs it {made.every}.")
        say(f"Remove it with: jrc schedule --remove {made.name}")
        return
    for path, text in made.files.items():
        if made.timer == "systemd":
            say(f"# {path}")
        elif made.timer != "cron":
            complain(f"This would be {path}:")  # XML allows nothing before its first line
        for line in text.split("\n"):
            say(re.sub("^\t+", lambda tabs: "  " * len(tabs[0]), line))
    complain("Nothing is installed. Add --install to do that.")


def _print_list(found: list[Schedule], json: bool) -> None:
    if json:
        print_json({"schedules": found})
        return
    for each in found:
        state = "" if each.active else ", NOT ACTIVE"
        say(f"{each.name}: {each.every}, by {each.timer}{state}: {each.command}")
    if not found:
        say("No schedule is installed.")
