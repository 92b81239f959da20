"""Tasks for the Windows Task Scheduler: their XML anywhere, and on Windows the real programs."""

import json
import os
import random
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from jrc_archive.monitor.schedule import schtasks
from jrc_archive.monitor.schedule.manage import schedule
from tests.monitor.conftest import CAT

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="it needs Windows")


def task_of(made):
    (text,) = made.files.values()
    return ElementTree.fromstring(text.encode("ascii"))


def as_task_scheduler_does(made):
    import winreg

    task = task_of(made)
    return winreg.ExpandEnvironmentStrings(
        f"{task.findtext('.//{*}Command')} {task.findtext('.//{*}Arguments')}"
    )


@pytest.mark.parametrize(
    ("every", "part"),
    [("hourly", "Repetition"), ("daily", "ScheduleByDay"), ("weekly", "Sunday"), ("monthly", "December")],
)
def test_user_text_stays_text(here, every, part):
    task = task_of(
        schedule("é 大", every=every, timer="schtasks", on_problem="</Arguments>&amp;]]> %A% $(Arg0)")
    )
    arguments = task.findtext(".//{*}Arguments")
    assert (
        f'"{here / "é 大"}"' in arguments and task.find(f".//{{*}}CalendarTrigger//{{*}}{part}") is not None
    )
    assert '"--on-problem=</Arguments>&amp;]]> "%"A"%" "$"(Arg0)"' in arguments


@on_windows
def test_any_word_arrives_as_it_was():
    rng, pieces = random.Random(0), [*'\\\\""%$ \t&^<é大a', "%PATH%", "$(Arg0)"]
    words = ["".join(rng.choices(pieces, k=rng.randrange(7))) for _ in range(300)]
    command = [sys.executable, "-c", "import sys; print(ascii(sys.argv[1:]))", *words]
    made = SimpleNamespace(files=schtasks.define("x", "daily", command))
    assert subprocess.check_output(as_task_scheduler_does(made), text=True).strip() == ascii(words)


@on_windows
def test_the_task_scrubs_and_tells_without_a_console(pair, here):
    os.rename("A", "100% %OS% é")
    made = schedule(["100% %OS% é", "gone"], every="daily", on_problem=f'{CAT} > "{here}\\told me"')
    assert made.timer == "schtasks"
    assert subprocess.call(as_task_scheduler_does(made), creationflags=subprocess.DETACHED_PROCESS) == 3
    assert [medium["state"] for medium in json.loads(Path("told me").read_text())["media"]] == [
        "intact",
        "absent",
    ]


@on_windows
def test_install_list_and_remove(jrc):
    name = f"test-{uuid.uuid4().hex}"  # the tasks of a machine share one set of names

    def known_to_windows():
        return not subprocess.call(["schtasks", "/change", "/tn", f"jrc-scrub-{name}", "/enable"])

    try:
        for every in ("daily", "hourly"):
            made = jrc("schedule", "é & b", "--every", every, "--install", "--name", name, "--json").json
        assert known_to_windows()
        assert jrc("schedule", "--list", "--json").json == {"schedules": [{**made, "warnings": []}]}
    finally:
        assert jrc("schedule", "--remove", name).code == 0
    assert not known_to_windows() and jrc("schedule", "--list", "--json").json == {"schedules": []}
