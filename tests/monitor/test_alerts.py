"""Alerts arrive: the metrics at a real node exporter, and the mail before a service ends."""

import http.client
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jrc_archive.monitor.scrub.run import scrub
from jrc_archive.monitor.scrub.shelf import scrub_shelf
from jrc_archive.system.shell import run_shell
from tests.monitor.conftest import rot, series

EXPORTER = shutil.which("prometheus-node-exporter") or shutil.which("node_exporter")
MAILER = """\
import os, sys, time
text = sys.stdin.read()
if os.fork():
    sys.exit(5)
os.setsid()
os.closerange(0, 1000)
time.sleep(0.3)
with open("delivered", "w") as file:
    file.write(text)
"""
OF_RELEASE_1_0 = """\
# HELP jrc_scrub_exit_code Its exit code. Anything but 0 needs attention.
# TYPE jrc_scrub_exit_code gauge
jrc_scrub_exit_code{archive="old"} 4
"""


def served(folder):
    flags = ["--web.listen-address=127.0.0.1:0", "--collector.disable-defaults", "--collector.textfile"]
    command = [EXPORTER, *flags, f"--collector.textfile.directory={folder}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as exporter:
        try:
            ports = (re.search(r"Listening on.*127\.0\.0\.1:(\d+)", line) for line in exporter.stderr)
            connection = http.client.HTTPConnection(
                "127.0.0.1", int(next(filter(None, ports))[1]), timeout=30
            )
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()
        finally:
            exporter.terminate()


@pytest.mark.skipif(not EXPORTER, reason="the node exporter is not installed")
def test_the_exporter_serves_every_series_of_schedules_that_share_an_archive(disks, here):
    rot("b/old/tax", 1)
    scrub("a/tax", metrics="healthy.prom")
    scrub(["b/old/tax", 'gone "\\\n\udcff'], metrics="sick.prom")
    scrub_shelf(["a", "b", "typo"], metrics="shelf.prom")
    Path("old.prom").write_text(OF_RELEASE_1_0)
    assert "ends in .prom" in scrub("a/tax", metrics="ignored.txt").warnings[-1]
    text = served(here)
    written = [each for path in here.glob("*.prom") for each in series(path.read_text()).items()]
    seen = series("\n".join(line for line in text.split("\n") if line.startswith("jrc_")))
    assert sorted(seen.items()) == sorted(((name, tuple(sorted(labels))), v) for (name, labels), v in written)
    assert "node_textfile_scrape_error 0" in text
    assert seen["scrub_exit_code", (("archive", "03" * 16), ("file", str(here / "sick.prom")))] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has systemd")
def test_in_a_service_the_mail_has_left_when_the_scrub_ends(disks, monkeypatch):
    monkeypatch.setenv("INVOCATION_ID", "0" * 32)
    report = scrub(["a/tax", "gone"], on_problem=shlex.join([sys.executable, "-c", MAILER]))
    assert '"exit_code": 3' in Path("delivered").read_text() and "exit code 5" in report.warnings[-1]


def test_a_command_that_neither_reads_nor_ends_is_given_up(here):
    endless = "for /l %i in (0,0,1) do @cd ." if sys.platform == "win32" else "exec sleep 60"
    with pytest.raises(subprocess.TimeoutExpired):
        run_shell(endless, bytes(1 << 20), 0.2)
