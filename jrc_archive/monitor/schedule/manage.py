"""Having one of the system's timers run a scrub."""

import hashlib
import os
import re
from typing import cast, get_args

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.monitor import locations
from jrc_archive.monitor.results import Every, Schedule
from jrc_archive.monitor.schedule import cron, launchd, schtasks, systemd
from jrc_archive.monitor.schedule.backend import Backend, Files
from jrc_archive.results import Effort
from jrc_archive.storage.location import Location, Locations, as_list, local_path
from jrc_archive.storage.remote.url import Url, hide_passwords
from jrc_archive.system import timers
from jrc_archive.system.files import long_path
from jrc_archive.system.timers import Timer


class _NotGiven(str):
    """A default that reads "systemd", as the public surface has it, yet differs from a caller's "systemd"."""


_BACKENDS: dict[Timer, Backend] = {"systemd": systemd, "cron": cron, "launchd": launchd, "schtasks": schtasks}
_CAVEATS = {
    "systemd": "A user timer runs only while you are logged in, unless you run `loginctl enable-linger`.",
    "launchd": "The schedule runs only while you are logged in. If macOS keeps it from your disks, give "
    "its Python Full Disk Access in System Settings.",
    "schtasks": "The task runs only while you are logged in, and makes up for a run that it missed.",
}
OWN_TIMER = cast(Timer, _NotGiven("systemd"))


def schedule(
    media: Locations,
    *,
    every: Every,
    timer: Timer = OWN_TIMER,
    install: bool = False,
    name: str | None = None,
    under: Locations = (),
    state: Location | None = None,
    share: float = 10,
    repair: bool = False,
    away: float | None = None,
    metrics: Location | None = None,
    on_problem: str | None = None,
    effort: Effort = "normal",
    jobs: int | None = None,
) -> Schedule:
    """Make a schedule that runs `scrub`, or `scrub_shelf` if `media` is empty and `under` is given.

    Unless `timer` is given, it is the system's own: systemd, launchd on macOS, or schtasks on Windows.
    Nothing changes without `install`, which replaces this timer's schedule of the same name.
    """
    named, timer = as_list(media), timers.available()[0] if timer is OWN_TIMER else timer
    paths = [locations.absolute(place) for place in named]
    for url in (Url(path) for path in paths if local_path(path) is None):
        if url.shown != url.text:
            raise UsageError(
                f"{url.shown} holds a password or a query, which a timer would show to others. "
                "Name only the user in the URL, and put the rest into ~/.config/fsspec/*.json."
            )
    roots = locations.folders(shelf) if (shelf := as_list(under)) else []
    if named and roots:
        raise UsageError("Give media or --under, not both.")
    if not (named or roots) or not all(named) or len(set(paths)) < len(paths):
        raise UsageError("A medium's name is missing, empty or given twice. Name each medium once.")
    for value, kind in ((every, Every), (timer, Timer), (effort, Effort)):
        if value not in get_args(kind):
            raise UsageError(f"There is no choice {value!r}. Choose {', '.join(get_args(kind))}.")
    locations.check_limits(share, away, jobs)
    targets = paths or [f"--under={root}" for root in roots]
    if name is None:
        name = hashlib.sha256(ascii(sorted(targets)).encode()).hexdigest()[:8]
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise UsageError(f"A schedule cannot be called {name!r}. Use up to 64 letters, digits, - and _.")
    files = {"state": str(locations.state_file(state))}  # a timer does not have the shell's XDG_STATE_HOME
    if metrics is not None:
        files["metrics"] = locations.absolute(metrics)
    locations.keep_off(paths, *files.values())
    options = {**files, "share": f"{share:g}", "on-problem": on_problem, "effort": effort, "jobs": jobs}
    options["away"] = None if away is None else f"{away:g}"
    command = [timers.background_python(), "-P", "-m", "jrc_archive", "scrub", *targets]
    command += ["--repair"] if repair else []
    command += [f"--{option}={value}" for option, value in options.items() if value is not None]
    made = _described(timer, name, _BACKENDS[timer].define(name, every, command), install)
    made.warnings += [
        f"{path} is not a folder now. Check the name: each scrub will report it as absent."
        for path in paths + roots
        if (folder := local_path(path)) and not os.path.isdir(long_path(folder))
    ]
    made.warnings += locations.metrics_warnings(metrics)
    if metrics is None and on_problem is None:
        made.warnings.append(
            "Without --on-problem or --metrics, only `jrc report` and the timer's own record show a problem."
        )
    if install:
        if timer not in timers.available():
            raise JrcError(f"This system has no {timer}. Choose {' or '.join(timers.available())}.")
        _BACKENDS[timer].install(name, made.files)
        made.warnings += [_CAVEATS[timer]] if timer in _CAVEATS else []
        if metrics is not None:
            made.warnings += _sharing(made, files["metrics"])
    return made


def _described(timer: Timer, name: str, files: Files, active: bool) -> Schedule:
    every, command = _BACKENDS[timer].describe("\n".join(files.values()))
    return Schedule(name=name, timer=timer, every=every, command=command, files=files, active=active)


def _sharing(made: Schedule, metrics: str) -> list[str]:
    spelled = _BACKENDS[made.timer].quote(f"--metrics={metrics}")
    return [
        f"The schedule {other.name} writes {metrics} too, and each would hide the other's results. "
        "Give each a file of its own."
        for other in _installed(made.timer)
        if other.name != made.name and f" {spelled} " in other.command
    ]


def _installed(timer: Timer) -> list[Schedule]:
    """Those of earlier releases may hold passwords."""
    return [
        _described(timer, name, {path: hide_passwords(text) for path, text in files.items()}, active)
        for name, files, active in _BACKENDS[timer].installed()
    ]


def list_schedules() -> list[Schedule]:
    """The schedules that are installed for this user, with any of the system's timers."""
    return [each for timer in timers.available() for each in _installed(timer)]


def remove_schedule(name: str) -> None:
    """Remove the installed schedule of that name. The history stays."""
    found = {each.timer for each in list_schedules() if each.name == name}
    if not found:
        raise JrcError(f"No schedule is called {name}. See `jrc schedule --list`.")
    for timer in found:
        _BACKENDS[timer].remove(name)
