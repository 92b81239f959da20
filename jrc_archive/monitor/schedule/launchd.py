"""Schedules as launchd agents of the user, after launchd.plist(5) and launchctl(1)."""

import plistlib
import shlex
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from jrc_archive.errors import JrcError
from jrc_archive.monitor.schedule import backend
from jrc_archive.monitor.schedule.backend import PREFIX, Files, call, require
from jrc_archive.system.sources import own_ids

# By day, since launchd makes up for a run that fell into sleep, but not for one while the Mac was off.
_TIMES = {
    "hourly": {"Minute": 17},
    "daily": {"Minute": 17, "Hour": 12},
    "weekly": {"Minute": 17, "Hour": 12, "Weekday": 1},
    "monthly": {"Minute": 17, "Hour": 12, "Day": 1},
}
_EXIT_SECONDS = 25  # launchd gives a job 20 to end

quote = shlex.quote  # for people only: launchd takes the words as a list


def _plist(name: str) -> Path:
    return Path.home() / "Library" / "LaunchAgents" / f"{PREFIX}{name}.plist"


def _log(name: str) -> Path:
    return Path.home() / "Library" / "Logs" / f"{PREFIX}{name}.log"


def _service(name: str) -> str:
    return f"gui/{own_ids()[0]}/{PREFIX}{name}"


def _loaded(name: str) -> bool:
    return not call("launchctl", "print", _service(name)).code


def define(name: str, every: str, command: Sequence[str]) -> Files:
    command = [*command, "--quiet"]  # nothing rotates the log
    backend.check_for_xml([*command, str(Path.home())])
    job = {
        "Label": PREFIX + name,
        "ProgramArguments": command,
        "StartCalendarInterval": _TIMES[every],
        "WorkingDirectory": str(Path.home()),
        "StandardOutPath": str(_log(name)),
        "StandardErrorPath": str(_log(name)),
        "ProcessType": "Background",
        "AbandonProcessGroup": True,  # or a mailer's delivery would be killed when the scrub ends
    }
    return {str(_plist(name)): plistlib.dumps(job).decode()}


def describe(text: str) -> tuple[str, str]:
    job = _job(text)
    times = job.get("StartCalendarInterval", "never")
    every = next((every for every in _TIMES if _TIMES[every] == times), str(times))
    return every, shlex.join(map(str, job.get("ProgramArguments", ())))


def _job(text: str) -> dict[str, Any]:
    try:
        return dict(plistlib.loads(text.encode()))
    except (ValueError, TypeError, ExpatError):  # a broken one can still be removed
        return {}


def install(name: str, files: Files) -> None:
    backend.make_folder(_log(name).parent)
    with backend.written(files):
        _unload(name)
        call("launchctl", "enable", _service(name))
        advice = "Run this while you are logged in at the Mac's screen, or use --cron"
        require(f"start {PREFIX}{name}", advice, "launchctl", "bootstrap", f"gui/{own_ids()[0]}", *files)


def _unload(name: str) -> None:
    """bootout may return while a running scrub is still ending."""
    if _loaded(name):
        reply, deadline = call("launchctl", "bootout", _service(name)), time.monotonic() + _EXIT_SECONDS
        while _loaded(name):
            if time.monotonic() > deadline:
                raise JrcError(
                    f"Cannot stop {PREFIX}{name}: `launchctl bootout` says: {reply.complaint}. Try it by hand."
                )
            time.sleep(0.5)


def remove(name: str) -> None:
    _unload(name)
    backend.delete(_plist(name))


def installed() -> Iterator[tuple[str, Files, bool]]:
    for name in backend.names_like(_plist("*")):
        files = backend.read(_plist(name))
        yield name, files, any(map(_job, files.values())) and _loaded(name)
