"""Schedules as systemd user units: a service that runs the scrub, and a timer that starts it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from jrc_archive.errors import JrcError
from jrc_archive.monitor.results import Schedule
from jrc_archive.monitor.schedule import definitions
from jrc_archive.monitor.schedule.definitions import PREFIX
from jrc_archive.monitor.schedule.programs import call

_PLAIN = re.compile(r"[\w/.=:+-]+", re.ASCII)
_SPECIAL = {"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$"}

# KillMode spares the process from which a mailer delivers, and which outlives the scrub.
_SERVICE = """\
[Unit]
Description=Scrub a jrc archive ({name})

[Service]
Type=oneshot
ExecStart={command}
KillMode=process
Nice=10
IOSchedulingClass=best-effort
IOSchedulingPriority=7
"""
_TIMER = """\
[Unit]
Description=Scrub a jrc archive {every} ({name})

[Timer]
OnCalendar={every}
RandomizedDelaySec=15min
Persistent=true

[Install]
WantedBy=timers.target
"""


def _folder() -> Path:
    home = os.environ.get("XDG_CONFIG_HOME", "")
    return (Path(home) if os.path.isabs(home) else Path.home() / ".config") / "systemd" / "user"


def _units(name: str) -> tuple[Path, Path]:
    return _folder() / f"{PREFIX}{name}.service", _folder() / f"{PREFIX}{name}.timer"


def make(name: str, every: str, command: Sequence[str]) -> Schedule:
    if not _PLAIN.fullmatch(command[0]):  # systemd allows less in a program's path than in its arguments
        command = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
    text, (service, timer) = " ".join(map(quote, command)), _units(name)
    files = {
        str(service): _SERVICE.format(name=name, command=text),
        str(timer): _TIMER.format(name=name, every=every),
    }
    return Schedule(name=name, timer="systemd", every=every, command=text, files=files, active=False)


def quote(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    escaped = (
        _SPECIAL.get(c, c) if c.isprintable() else "".join(f"\\x{byte:02x}" for byte in os.fsencode(c))
        for c in word
    )
    return f'"{"".join(escaped)}"'


def install(made: Schedule) -> None:
    timer = _units(made.name)[1]
    new = not timer.exists()
    with definitions.written(made.files):
        for step in (["daemon-reload"], ["enable", timer.name], ["restart", timer.name]):
            if (reply := call("systemctl", "--user", *step)).code:
                if new:
                    call("systemctl", "--user", "disable", timer.name)
                raise JrcError(
                    f"Cannot start {timer.name}: `systemctl --user {step[0]}` says: {reply.complaint}. "
                    "Run this in a login session, or use --cron."
                )
    made.warnings.append(
        "A user timer runs only while you are logged in, unless you run `loginctl enable-linger`."
    )


def remove(name: str) -> None:
    service, timer = _units(name)
    call("systemctl", "--user", "disable", "--now", timer.name)  # without a session, deleting is enough
    definitions.delete(_folder() / "timers.target.wants" / timer.name, timer, service)
    call("systemctl", "--user", "daemon-reload")


def installed() -> list[Schedule]:
    found = []
    for timer in sorted(_folder().glob(f"{PREFIX}*.timer")):
        name = timer.stem.removeprefix(PREFIX)
        files = {str(path): os.fsdecode(path.read_bytes()) for path in _units(name) if path.is_file()}
        settings = dict(re.findall(r"^(\w+)=(.*)$", "\n".join(files.values()), re.MULTILINE))
        found.append(
            Schedule(
                name=name,
                timer="systemd",
                every=settings.get("OnCalendar", "never"),
                command=settings.get("ExecStart", ""),
                files=files,
                active=len(files) == 2 and not call("systemctl", "--user", "is-active", timer.name).code,
            )
        )
    return found
