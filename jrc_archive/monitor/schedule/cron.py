"""Schedules as lines of the user's crontab. A comment at its end marks each, and other lines stay as they are."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.monitor.schedule.backend import Files, call, require

_TIMES = {"hourly": "17 * * * *", "daily": "17 3 * * *", "weekly": "17 3 * * 0", "monthly": "17 3 1 * *"}
_LINE = re.compile(
    r"(?P<off>#\s*)?(?P<times>@\w+|(?:\S+\s+){4}\S+)\s+(?P<command>.*) # jrc-scrub-(?P<name>[\w-]+)"
)
_LONGEST = 990  # bytes; some crons cut a command off at 1000


def define(name: str, every: str, command: Sequence[str]) -> Files:
    text = " ".join(map(quote, [*command, "--quiet"]))  # cron mails whatever is printed
    line = f"{_TIMES[every]} {text} # jrc-scrub-{name}"
    if len(os.fsencode(line)) > _LONGEST:
        raise UsageError(
            f"The cron line would be longer than {_LONGEST} bytes. Shorten the paths, or use systemd."
        )
    return {"crontab": line}


def describe(text: str) -> tuple[str, str]:
    line = _LINE.fullmatch(text)
    assert line
    return next((every for every in _TIMES if _TIMES[every] == line["times"]), line["times"]), line["command"]


def quote(word: str) -> str:
    """cron ends a command at a bare %, and crons differ on two backslashes, so those never meet here."""
    if "\n" in word or "\r" in word:
        raise UsageError(f"A cron line cannot hold the line break in {word!r}. Avoid it, or use systemd.")
    if "%" not in word and "\\" not in word:
        return shlex.quote(word)
    return "'" + word.replace("'", "'\"'\"'").replace("\\", "\\''").replace("%", "'\\%'") + "'"


def _read() -> list[str]:
    reply = call("crontab", "-l")
    if reply.code and "no crontab" not in reply.complaint.lower():  # or a failed read would wipe the table
        raise JrcError(
            f"Cannot read the crontab: {reply.complaint}. Check that cron is installed and allowed."
        )
    return reply.out.removesuffix("\n").split("\n") if reply.out else []


def _replace(name: str, new: list[str]) -> None:
    kept = [line for line in _read() if not ((ours := _LINE.fullmatch(line)) and ours["name"] == name)]
    text = "".join(f"{line}\n" for line in kept + new)
    require("write the crontab", "Edit it by hand with `crontab -e`", "crontab", "-", text=text)


def install(name: str, files: Files) -> None:
    _replace(name, [files["crontab"]])


def remove(name: str) -> None:
    _replace(name, [])


def installed() -> Iterator[tuple[str, Files, bool]]:
    for line in _read() if shutil.which("crontab") else []:
        if ours := _LINE.fullmatch(line):
            yield ours["name"], {"crontab": line}, not ours["off"]
