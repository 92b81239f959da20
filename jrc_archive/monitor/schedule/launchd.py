"""Schedules as launchd agents of the user, after launchd.plist(5) and launchctl(1)."""

import contextlib
import plistlib
import shlex
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from jrc_archive.errors import JrcError
from jrc_archive.monitor.results import Schedule
from jrc_archive.monitor.schedule import definitions
from jrc_archive.monitor.schedule.definitions import PREFIX
from jrc_archive.monitor.schedule.programs import call
from jrc_archive.system.timers import user_number

# By day, since launchd makes up for a run that fell into sleep, but not for one while the Mac was off.
_TIMES = {
    "hourly": {"Minute": 17},
    "daily": {"Minute": 17, "Hour": 12},
    "weekly": {"Minute": 17, "Hour": 12, "Weekday": 1},
    "monthly": {"Minute": 17, "Hour": 12, "Day": 1},
}
_EXIT_SECONDS = 25  # launchd gives a job 20 to end


def _plist(name: str) -> Path:
    return Path.home() / "Library" / "LaunchAgents" / f"{PREFIX}{name}.plist"


def _log(name: str) -> Path:
    return Path.home() / "Library" / "Logs" / f"{PREFIX}{name}.log"


def _service(name: str) -> str:
    return f"gui/{user_number()}/{PREFIX}{name}"


def _loaded(name: str) -> bool:
    return not call("launchctl", "print", _service(name)).code


def make(name: str, every: str, command: Sequence[str]) -> Schedule:
    command = [*command, "--quiet"]  # nothing rotates the log
    definitions.check_for_xml([*command, str(Path.home())])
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
    files = {str(_plist(name)): plistlib.dumps(job).decode()}
    return Schedule(
        name=name, timer="launchd", every=every, command=shlex.join(command), files=files, active=False
    )


def quote(word: str) -> str:
    """For people only: launchd takes the words as a list."""
    return shlex.quote(word)


def install(made: Schedule) -> None:
    definitions.make_folder(_log(made.name).parent)
    with definitions.written(made.files):
        _unload(made.name)
        call("launchctl", "enable", _service(made.name))
        if (reply := call("launchctl", "bootstrap", f"gui/{user_number()}", str(_plist(made.name)))).code:
            raise JrcError(
                f"Cannot start {PREFIX}{made.name}: `launchctl bootstrap` says: {reply.complaint}. "
                "Run this while you are logged in at the Mac's screen, or use --cron."
            )
    made.warnings.append(
        "The schedule runs only while you are logged in. If macOS keeps it from your disks, give "
        "its Python Full Disk Access in System Settings."
    )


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
    definitions.delete(_plist(name))


def installed() -> list[Schedule]:
    found = []
    for path in sorted(_plist("").parent.glob(f"{PREFIX}*.plist")):
        name, data, job = path.stem.removeprefix(PREFIX), path.read_bytes(), dict[str, Any]()
        with contextlib.suppress(ValueError, TypeError, ExpatError):  # a broken one can still be removed
            job = dict(plistlib.loads(data))
        times = job.get("StartCalendarInterval", "never")
        found.append(
            Schedule(
                name=name,
                timer="launchd",
                every=next((every for every in _TIMES if _TIMES[every] == times), str(times)),
                command=shlex.join(map(str, job.get("ProgramArguments", ()))),
                files={str(path): data.decode(errors="replace")},
                active=bool(job) and _loaded(name),
            )
        )
    return found
