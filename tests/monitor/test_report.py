"""The HTML report says what the history says, and a browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.monitor.report.page import write_report
from jrc_archive.monitor.scrub.run import scrub
from jrc_archive.monitor.scrub.shelf import scrub_shelf
from tests.monitor.conftest import rot

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x>&amp;\udcff"
PROBE = """<iframe src="report.html" width="380" onload="
    const page = this.contentDocument, style = query => getComputedStyle(page.querySelector(query));
    document.querySelector('output').textContent = JSON.stringify({
        text: page.body.innerText, paper: style('body').backgroundColor, ink: style('body').color,
        fills: ['intact', 'heavy'].map(kind => style('rect.' + kind).fill),
        foreign: page.querySelectorAll('img, script, link, [src], [href]').length,
        dots: page.querySelectorAll('.chart circle').length,
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    })"></iframe>"""


def page():
    write_report("report.html", state="h.db")
    return Path("report.html").read_text()


def headline():
    return re.search("<h2>(.*?)</h2>", page())[1]


def test_the_page_follows_the_history(pair):
    scrub(pair, state="h.db", share=1)
    assert "not everything is checked" in headline() and 'rect class="unchecked"' in page()
    scrub(pair, state="h.db", share=100)
    assert headline() == "All scrubbed media are intact" and 'rect class="unchecked"' not in page()
    rot("A", 2, 40)
    scrub(pair, state="h.db", share=100)
    assert "There is damage" in headline() and f"jrc repair {Path('A').absolute()}" in page()
    scrub(pair, state="h.db", repair=True)
    assert "healed" in headline() and 'rect class="healed"' in page()
    for medium in pair:
        rot(medium, 2, 500, 16)
    lost = scrub(pair, state="h.db", share=100).lost_files
    assert "cannot restore" in headline() and 'rect class="lost"' in page() and lost[0] in page()


def test_old_failed_and_forgotten_scrubs_are_not_good_news(pair, monkeypatch):
    scrub(pair, state="h.db", share=100)
    with monkeypatch.context() as patch:
        later = time.time() + 50 * 86400
        patch.setattr(time, "time", lambda: later)
        assert "last 45 days" in headline()
    shutil.rmtree("B")
    with pytest.raises(JrcError):
        scrub("B", state="h.db")
    assert "could not run" in headline()
    scrub("A", state="h.db")
    assert headline() == "Not all media are there" and "--accept" in page()
    scrub("A", state="h.db", accept=True)
    assert headline() == "All scrubbed media are intact"


def test_a_medium_that_is_away_becomes_overdue_on_the_page(pair, monkeypatch):
    scrub(pair, state="h.db", share=100)
    shutil.rmtree("B")
    scrub(pair, state="h.db", away=10)
    assert "kept elsewhere" in headline() and "Due back" in page()
    later = time.time() + 11 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert headline() == "Not all media are there"
    shutil.copytree("A", "B")
    scrub(pair, state="h.db")
    assert "replaced by a copy" in headline() and "--number 2" in page()


def test_many_archives_get_a_row_each_with_the_worst_first(originals, disks, here):
    shutil.copytree(originals / "A", "photos")
    os.rename("a/films", "a/&lt;")
    scrub_shelf(here, state="h.db", share=100)
    assert headline() == "No damage is known in 4 archives"
    rot("a/tax", 1)
    for medium in ("a/mail", "b/old/mail"):
        shutil.rmtree(medium)
    scrub_shelf(here, state="h.db", share=100)
    rows = re.findall(r'<summary class="row (\w+)"><span>(.*?) <small>', page())
    assert rows[:2] == [("bad", "mail"), ("warn", "tax")] and rows[2][1].endswith("&amp;lt;")
    assert headline() == "2 of 4 archives need attention" and f"--under={here}" in page()


def test_the_command_needs_a_history_and_never_replaces_it(pair, jrc):
    assert jrc("report", "--state", "h.db", "--to", "r.html").code == 1 and not Path("h.db").exists()
    scrub(pair, state="h.db")
    assert [jrc("report", "--state", "h.db", "--to", to).code for to in ("h.db", "A/r", "r.html")] == [
        2,
        2,
        0,
    ]


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
@pytest.mark.parametrize("dark", [False, True])
def test_in_a_narrow_browser(pair, here, dark):
    os.rename("B", MARKUP)
    scrub(["A", MARKUP], state="h.db")
    rot("A", 2, 100, 3)
    scrub(["A", MARKUP], state="h.db", share=100)
    assert not re.search(r"url\(|@import|://", page())
    Path("probe.html").write_text(f"<output></output>{PROBE}")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += [f"--user-data-dir={here / 'profile'}", f"--blink-settings=preferredColorScheme={int(not dark)}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run([CHROMIUM, *flags, (here / "probe.html").as_uri()], capture_output=True, timeout=60)
    seen = json.loads(html.unescape(re.search("<output>(.*)</output>", done.stdout.decode())[1]))
    paper, ink = (int(re.search(r"\d+", seen[part])[0]) for part in ("paper", "ink"))
    assert (ink - paper if dark else paper - ink) > 150 and len(set(seen["fills"])) == 2
    assert "<img src=x>&amp;\\xff" in seen["text"] and "There is damage" in seen["text"]
    assert (seen["foreign"], seen["dots"], seen["overflow"]) == (0, 2, 0)
