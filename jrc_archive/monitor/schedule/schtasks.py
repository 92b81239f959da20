"""Schedules as tasks of the Windows Task Scheduler.

schtasks lists tasks in the user's language and code page, so the XML file from which a task was made stays as
its record.
"""

import html
import re
import time
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape

from jrc_archive.errors import JrcError
from jrc_archive.monitor.locations import state_folder
from jrc_archive.monitor.results import Schedule
from jrc_archive.monitor.schedule import definitions
from jrc_archive.monitor.schedule.definitions import PREFIX
from jrc_archive.monitor.schedule.programs import call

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


def make(name: str, every: str, command: Sequence[str]) -> Schedule:
    definitions.check_for_xml(command, also="\n")  # cmd.exe would drop all after it
    program, arguments = f'"{command[0]}"', " ".join(map(quote, command[1:]))
    text = _TASK.format(
        name=name,
        every=every,
        today=time.strftime("%Y-%m-%d"),
        times=_TIMES[every],
        program=escape(program),
        arguments=escape(arguments),
    )
    files = {str(_record(name)): text.encode("ascii", "xmlcharrefreplace").decode()}  # for any code page
    return Schedule(
        name=name, timer="schtasks", every=every, command=f"{program} {arguments}", files=files, active=False
    )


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


def install(made: Schedule) -> None:
    with definitions.written(made.files):
        reply = call("schtasks", "/create", "/tn", PREFIX + made.name, "/xml", str(_record(made.name)), "/f")
        if reply.code:
            raise JrcError(
                f"Cannot create the task {PREFIX}{made.name}: schtasks says: {reply.complaint}. "
                "If another user has a task of that name, choose another with --name."
            )
    made.warnings.append("The task runs only while you are logged in, and makes up for a run that it missed.")


def remove(name: str) -> None:
    reply = call("schtasks", "/delete", "/tn", PREFIX + name, "/f")
    if reply.code and not call("schtasks", "/query", "/tn", PREFIX + name).code:
        raise JrcError(
            f"Cannot delete the task {PREFIX}{name}: schtasks says: {reply.complaint}. "
            "Delete it in Task Scheduler, and run this again."
        )
    definitions.delete(_record(name))


def installed() -> list[Schedule]:
    found = []
    for path in sorted(_record("").parent.glob(f"{PREFIX}*.xml")):
        name, text = path.stem.removeprefix(PREFIX), path.read_text("ascii", "replace")
        task = call("schtasks", "/query", "/tn", PREFIX + name, "/xml")
        found.append(
            Schedule(
                name=name,
                timer="schtasks",
                every=next((every for every in _TIMES if _TIMES[every] in text), "never"),
                command=html.unescape(" ".join(re.findall("<(?:Command|Arguments)>(.*)</", text))),
                files={str(path): text},
                active=not task.code and "<Enabled>false<" not in task.out.replace("\0", ""),
            )
        )
    return found
