"""Schedules as systemd user units: a service that runs the scrub, and a timer that starts it."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from jrc_archive.errors import JrcError
from jrc_archive.monitor.schedule import backend
from jrc_archive.monitor.schedule.backend import PREFIX, Files, call, require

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


def define(name: str, every: str, command: Sequence[str]) -> Files:
    if not _PLAIN.fullmatch(command[0]):  # systemd allows less in a program's path than in its arguments
        command = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
    service, timer = _units(name)
    return {
        str(service): _SERVICE.format(name=name, command=" ".join(map(quote, command))),
        str(timer): _TIMER.format(name=name, every=every),
    }


def describe(text: str) -> tuple[str, str]:
    settings = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
    return settings.get("OnCalendar", "never"), settings.get("ExecStart", "")


def quote(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    escaped = (
        _SPECIAL.get(c, c) if c.isprintable() else "".join(f"\\x{byte:02x}" for byte in os.fsencode(c))
        for c in word
    )
    return f'"{"".join(escaped)}"'


def install(name: str, files: Files) -> None:
    timer, advice = _units(name)[1], "Run this in a login session, or use --cron"
    new = not timer.exists()
    with backend.written(files):
        try:
            for step in (["daemon-reload"], ["enable", timer.name], ["restart", timer.name]):
                require(f"start {timer.name}", advice, "systemctl", "--user", *step)
        except JrcError:
            if new:
                call("systemctl", "--user", "disable", timer.name)
            raise


def remove(name: str) -> None:
    service, timer = _units(name)
    call("systemctl", "--user", "disable", "--now", timer.name)  # without a session, deleting is enough
    backend.delete(_folder() / "timers.target.wants" / timer.name, timer, service)
    call("systemctl", "--user", "daemon-reload")


def installed() -> Iterator[tuple[str, Files, bool]]:
    for name in backend.names_like(_units("*")[1]):
        files, timer = backend.read(*_units(name)), _units(name)[1].name
        yield name, files, len(files) == 2 and not call("systemctl", "--user", "is-active", timer).code
