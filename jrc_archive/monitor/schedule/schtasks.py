"""Schedules as tasks of the Windows Task Scheduler.

schtasks lists tasks in the user's language and code page, so the XML file from which a task was made stays as
its record.
"""

import html
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

from jrc_archive.errors import JrcError
from jrc_archive.monitor.schedule import backend
from jrc_archive.monitor.schedule.backend import PREFIX, Files, call, require
from jrc_archive.system.state import state_folder

_MONTHS = "January February March April May June July August September October November December"
_DAILY = "<ScheduleByDay><DaysInterval>1</DaysInterval></ScheduleByDay>"
_TIMES = {
    "hourly": f"<Repetition><Interval>PT1H</Interval><Duration>P1D</Duration></Repetition>{_DAILY}",
    "daily": _DAILY,
    "weekly": "<ScheduleByWeek><WeeksInterval>1</WeeksInterval><DaysOfWeek><Sunday/></DaysOfWeek></ScheduleByWeek>",
    "monthly": "<ScheduleByMonth><DaysOfMonth><Day>1</Day></DaysOfMonth>"
    f"<Months>{''.join(f'<{month}/>' for month in _MONTHS.split())}</Months></ScheduleByMonth>",
}
# By default a task would not start on battery, and would be stopped after three days.
_TASK = """\
<?xml version="1.0"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>Scrub a jrc archive {every} ({name})</Description>
  </RegistrationInfo>
  <Triggers>
    <CalendarTrigger>
      <StartBoundary>{today}T03:17:00</StartBoundary>
      {times}
    </CalendarTrigger>
  </Triggers>
  <Principals>
    <Principal id="Author">
      <LogonType>InteractiveToken</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <StartWhenAvailable>true</StartWhenAvailable>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
  </Settings>
  <Actions Context="Author">
    <Exec>
      <Command>{program}</Command>
      <Arguments>{arguments}</Arguments>
      <WorkingDirectory>%USERPROFILE%</WorkingDirectory>
    </Exec>
  </Actions>
</Task>
"""


def _record(name: str) -> Path:
    return state_folder() / "tasks" / f"{PREFIX}{name}.xml"


def define(name: str, every: str, command: Sequence[str]) -> Files:
    backend.check_for_xml(command, also="\n")  # cmd.exe would drop all after it
    text = _TASK.format(
        name=name,
        every=every,
        today=time.strftime("%Y-%m-%d"),
        times=_TIMES[every],
        program=escape(f'"{command[0]}"'),
        arguments=escape(" ".join(map(quote, command[1:]))),
    )
    return {str(_record(name)): text.encode("ascii", "xmlcharrefreplace").decode()}  # for any code page


def describe(text: str) -> tuple[str, str]:
    every = next((every for every in _TIMES if _TIMES[every] in text), "never")
    return every, html.unescape(" ".join(re.findall("<(?:Command|Arguments)>(.*)</", text)))


def quote(word: str) -> str:
    """As the C runtime splits a command line.

    Task Scheduler expands %NAME% and $(Name), and has no escape for them. So the quotes close before each
    such sign and open after it, which leaves no name to expand.
    """
    if re.fullmatch(r"[\w\\/.=:+-]+", word, re.ASCII):
        return word
    return "".join(part if part in ("%", "$") else _in_quotes(part) for part in re.split("([%$])", word))


def _in_quotes(text: str) -> str:
    """Backslashes are doubled where a quote follows them."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '\\"') + '"'


def install(name: str, files: Files) -> None:
    task, advice = PREFIX + name, "If another user has a task of that name, choose another with --name"
    with backend.written(files):
        require(f"create the task {task}", advice, "schtasks", "/create", "/tn", task, "/xml", *files, "/f")


def remove(name: str) -> None:
    reply = call("schtasks", "/delete", "/tn", PREFIX + name, "/f")
    if reply.code and not call("schtasks", "/query", "/tn", PREFIX + name).code:
        raise JrcError(
            f"Cannot delete the task {PREFIX}{name}: schtasks says: {reply.complaint}. "
            "Delete it in Task Scheduler, and run this again."
        )
    backend.delete(_record(name))


def installed() -> Iterator[tuple[str, Files, bool]]:
    for name in backend.names_like(_record("*")):
        task = call("schtasks", "/query", "/tn", PREFIX + name, "/xml")
        active = not task.code and "<Enabled>false<" not in task.out.replace("\0", "")
        yield name, backend.read(_record(name)), active
