"""Schedules, with a temporary home and stand-ins for systemctl, crontab and launchctl. The commands really run."""

import json
import os
import plistlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jrc_archive.monitor.schedule.manage import list_schedules, schedule
from jrc_archive.system import timers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has none of these timers")

ODD = 'my "disk" \'n 100% %h $HOME ${X} `x` \\ \\\\ \\% ; é \udcff#'
FAKES = {
    "systemctl": 'echo "$*" >> "$HOME/calls"; [ ! -e "$HOME/broken" ] || { echo No bus >&2; exit 1; }',
    "crontab": """[ ! -e "$HOME/broken" ] || { echo Denied >&2; exit 1; }
        if [ "$1" = - ]; then cat > "$HOME/crontab"
        elif [ -e "$HOME/crontab" ]; then cat "$HOME/crontab"
        else echo no crontab for you >&2; exit 1; fi""",
    "launchctl": """[ ! -e "$HOME/broken" ] || { echo Refused >&2; exit 5; }
        case $1 in
        bootstrap) mkdir "$HOME/loaded-$(basename "$3" .plist)" ;;
        bootout) rmdir "$HOME/loaded-${2#gui/*/}" ;;
        print) [ -e "$HOME/loaded-${2#gui/*/}" ] ;;
        esac""",
}


@pytest.fixture(autouse=True)
def home(here, monkeypatch):
    (here / "bin").mkdir()
    for name, script in FAKES.items():
        (here / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (here / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{here / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(here))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    return here


def as_cron_does(line, *, debian=True):
    """A bare % ends the command. A backslash escapes it, and in Debian's cron another backslash too."""
    command = re.match(r"(?:\\.|[^%])*", line.split(" ", 5)[5])[0]
    escaped = "%\\" if debian else "%"
    return ["/bin/sh", "-c", re.sub(r"\\(.)", lambda m: m[1] if m[1] in escaped else m[0], command)]


def as_systemd_does(unit):
    """Quotes and C escapes, then specifiers, then variables, as in systemd.service(5)."""
    line, words = re.search(r"^ExecStart=(.*)$", unit, re.MULTILINE)[1].encode(), []
    for word in re.findall(rb'"(?:\\.|[^"\\])*"|\S+', line):
        assert word.startswith(b'"') or not re.search(rb"['\";]", word)
        word = word[1:-1] if word.startswith(b'"') else word
        word = re.sub(rb"\\(x..|.)", lambda m: m[0].decode("unicode_escape").encode("latin-1"), word)
        for sign in (rb"%", rb"\$"):
            word = re.sub(rb"(%s)(.?)" % sign, lambda m: m[1] if m[2] == m[1] else b"EXPANDED", word)
        words.append(os.fsdecode(word))
    return words


def command_of(made):
    text = next(iter(made.files.values()))
    if made.timer == "launchd":
        return plistlib.loads(text.encode())["ProgramArguments"]
    return as_cron_does(text) if made.timer == "cron" else as_systemd_does(text)


@pytest.mark.parametrize("timer", ["systemd", "cron"])
def test_the_generated_command_runs_with_odd_paths(pair, home, timer):
    os.rename("A", ODD)
    tell = f"cat > '{home}/told 5%'"
    made = schedule([ODD, "gone"], every="weekly", timer=timer, state="h $%.db", repair=True, on_problem=tell)
    bare = {key: value for key, value in os.environ.items() if re.match("HOME|PATH|PYTHON|NUMBA", key)}
    done = subprocess.run(command_of(made), cwd="/", env=bare, capture_output=True, timeout=300)
    assert done.returncode == 3, done.stderr
    media = json.loads(Path("told 5%").read_text())["media"]
    assert [(m["path"], m["state"]) for m in media] == [
        (f"{home}/{ODD}", "intact"),
        (f"{home}/gone", "absent"),
    ]
    assert Path("h $%.db").exists()


@pytest.mark.parametrize("timer", ["systemd", "cron", "launchd"])
def test_all_options_arrive_even_through_an_odd_interpreter(home, monkeypatch, timer):
    python = home / "py 'th\"on $%"
    python.write_text("#!/bin/sh\nprintf '%s\\0' \"$@\"\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    hook = ODD + ("" if timer == "cron" else "\nsecond line</string>&amp;")
    hook = hook.replace("\udcff", "") if timer == "launchd" else hook
    made = schedule(
        "s3://b/a", every="daily", timer=timer, share=2.5, metrics="m", on_problem=hook, effort="max", jobs=1
    )
    out = subprocess.run(command_of(made), capture_output=True, timeout=20, check=True).stdout
    assert os.fsdecode(out).split("\0")[4:11] == [
        "s3://b/a",
        f"--state={home}/state/jrc-archive/history.sqlite",
        f"--metrics={home}/m",
        "--share=2.5",
        f"--on-problem={hook}",
        "--effort=max",
        "--jobs=1",
    ]
    if timer == "cron":
        assert as_cron_does(made.files["crontab"], debian=False) == command_of(made)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_accepts_the_units():
    units = []
    for every in ("hourly", "daily", "weekly", "monthly"):
        units += schedule([ODD, "a\nb"], every=every, name=every, on_problem=ODD, install=True).files
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, timeout=60)
    assert done.returncode == 0 and b"jrc-scrub" not in done.stderr + done.stdout, done.stderr


def test_a_shelf_is_passed_on(disks, jrc, home):
    made = schedule([], under=disks, every="weekly", away=1.5, repair=True, metrics="m.prom", install=True)
    words = command_of(made)[4:]
    assert {f"--under={home}/a", f"--under={home}/b", "--away=1.5", "--repair"} <= set(words)
    assert "3 archives: 3 intact." in jrc(*words).out
    run = jrc("schedule", "--under", "a", "--every", "daily", "--metrics", "m.prom", "--install")
    assert f"The schedule {made.name} writes" in run.err and len(list_schedules()) == 2
    assert "ends in .prom" in jrc("schedule", "a/tax", "--every", "daily", "--metrics", "m.txt").err


def test_printing_changes_nothing(jrc, home):
    assert "OnCalendar=weekly" in jrc("schedule", "A", "--every", "weekly").out
    assert jrc("schedule", "A", "--every", "weekly", "--cron").out.startswith("17 3 * * 0 ")
    assert os.listdir(home) == ["bin"]


def test_install_list_and_remove(jrc, home):
    theirs = b"MAILTO=me\n\n# caf\xe9\n0 0 * * * backup\n"
    assert jrc("schedule", "--list", "--json").json == {"schedules": []}
    Path("crontab").write_bytes(theirs)
    for every in ("daily", "monthly"):
        assert jrc("schedule", "A", "--every", every, "--install", "--name", "one").code == 0
        assert jrc("schedule", "B", "--every", every, "--install", "--name", "two", "--cron").code == 0
    listed = jrc("schedule", "--list", "--json").json["schedules"]
    assert [(s["name"], s["timer"], s["every"], s["active"]) for s in listed] == [
        ("one", "systemd", "monthly", True),
        ("two", "cron", "monthly", True),
    ]
    assert "--user enable jrc-scrub-one.timer" in Path("calls").read_text()
    assert [jrc("schedule", "--remove", name).code for name in ("one", "two", "two")] == [0, 0, 1]
    assert Path("crontab").read_bytes() == theirs and not os.listdir(home / ".config/systemd/user")


def test_on_macos_launchd_is_the_default_and_cron_stays(jrc, home, monkeypatch):
    monkeypatch.setattr(timers, "available", lambda: ("launchd", "cron"))
    assert schedule("A", every="daily", timer="systemd").timer == "systemd"
    assert jrc("schedule", "A", "--every", "daily", "--timer", "systemd", "--install").code == 1
    assert plistlib.loads(jrc("schedule", "A", "--every", "daily").out.encode())["AbandonProcessGroup"]
    jrc("schedule", "B", "--every", "daily", "--install", "--name", "two", "--cron")
    for every in ("daily", "monthly"):
        made = jrc("schedule", "A <&>", "--every", every, "--install", "--name", "one", "--json").json
    Path("broken").touch()
    assert "Refused" in jrc("schedule", "C", "--every", "daily", "--install", "--name", "one").err
    Path("broken").unlink()
    (home / "Library/LaunchAgents/jrc-scrub-torn.plist").write_text("<?xml version='1.0'?><plist><dict>")
    one, torn, two = jrc("schedule", "--list", "--json").json["schedules"]
    assert (one, torn["active"], two["timer"]) == ({**made, "warnings": []}, False, "cron")
    assert [jrc("schedule", "--remove", name).code for name in ("one", "two", "torn")] == [0, 0, 0]
    assert not os.listdir(home / "Library/LaunchAgents") and not list(home.glob("loaded-*"))


def test_schedules_of_release_1_0_run_and_are_listed_and_removed(pair, jrc, home):
    words = ["scrub", f"{home}/A", f"--state={home}/h.db", "--share=10", "--effort=normal"]
    command, units = " ".join(["/old/python -P -m jrc_archive", *words]), home / ".config/systemd/user"
    units.mkdir(parents=True)
    (units / "jrc-scrub-one.service").write_text(f"[Service]\nType=oneshot\nExecStart={command}\nNice=10\n")
    (units / "jrc-scrub-one.timer").write_text("[Timer]\nOnCalendar=weekly\nPersistent=true\n")
    Path("crontab").write_text(f"17 3 * * 0 {command} --quiet # jrc-scrub-two\n")
    assert jrc(*words, "--quiet").code == 0
    assert jrc("schedule", "--list").out == (
        f"one: weekly, by systemd: {command}\ntwo: weekly, by cron: {command} --quiet\n"
    )
    assert [jrc("schedule", "--remove", name).code for name in ("one", "two")] == [0, 0]
    assert not os.listdir(units) and not Path("crontab").read_text()


@pytest.mark.parametrize("timer", ["systemd", "cron", "launchd", "schtasks"])
@pytest.mark.parametrize(
    "url",
    ["smb://me:hunter2@nas/share", "zip://A::ftp://me:a/hunter2@nas/a.zip", "https://nas/A?sig=hunter2"],
)
def test_a_password_is_neither_printed_nor_installed(jrc, home, timer, url):
    run = jrc("schedule", "A", url, "--every", "daily", "--timer", timer, "--install", "--json")
    assert run.code == 2 and "password" in run.err and "hunter2" not in run.out + run.err
    assert os.listdir(home) == ["bin"]
    assert "SMB://me@nas/a@b" in schedule("SMB://me@nas/a@b", every="daily", timer=timer).command


def test_passwords_that_an_earlier_release_installed_are_not_listed(jrc):
    command = "jrc scrub 'ftp://me:a @hunter2@nas/A' sftp://me@nas:22/a@b smb://me:hunter2@nas/B --on-problem=me@home"
    Path("crontab").write_text(f"17 3 * * 0 {command} # jrc-scrub-old\n")
    run = jrc("schedule", "--list", "--json")
    assert "hunter2" not in run.out and run.json["schedules"][0]["command"] == (
        "jrc scrub 'ftp://***@nas/A' sftp://me@nas:22/a@b smb://***@nas/B --on-problem=me@home"
    )


def test_a_failed_install_leaves_nothing_that_looks_scheduled(jrc, home):
    Path("crontab").write_text("0 0 * * * backup\n")
    Path("broken").touch()
    for flags, words in (([], "No bus"), (["--cron"], "Denied")):
        run = jrc("schedule", "A", "--every", "daily", "--install", *flags)
        assert run.code == 1 and words in run.err
    assert Path("crontab").read_text() == "0 0 * * * backup\n" and not os.listdir(
        home / ".config/systemd/user"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a\nb", "--cron"], "line break"),
        (["a" * 1000, "--cron"], "longer than"),
        (["a\udcff", "--timer", "launchd"], "cannot pass on"),
        (["a\x01", "--timer", "launchd"], "cannot pass on"),
        (["a\nb", "--timer", "schtasks"], "cannot pass on"),
        (["A", "--timer", "launchd", "--cron"], "contradicts"),
        (["A", "--under", "B"], "not both"),
        (["--under", "s3://bucket"], "only folders"),
        (["A", "--name", "../x"], "cannot be called"),
        (["A", "./A"], "twice"),
        (["A", "--state", "A/h.db"], "lies in the medium"),
        (["A", "--list"], "only one"),
        ([], "Name the media"),
    ],
)
def test_wrong_usage(jrc, arguments, words):
    run = jrc("schedule", "--every", "daily", *arguments)
    assert run.code == 2 and words in run.err
