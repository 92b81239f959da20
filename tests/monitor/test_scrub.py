"""Scrub never claims more than it checked, and every bad outcome reaches someone."""

import contextlib
import os
import re
import shutil
import sqlite3
import sys
import time
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.errors import JrcError, UnreachableError
from jrc_archive.format.header import MAGIC
from jrc_archive.monitor.history import records
from jrc_archive.monitor.history.database import VERSION, connect
from jrc_archive.monitor.scrub.run import scrub
from jrc_archive.storage.folder import FolderStore
from tests.monitor.conftest import GROUPS, SAVE, TELL, rot, series, states, told
from tests.support import contents, make_files


def metrics():
    """{(name, values of the labels besides archive and file): value}"""
    found = series(Path("m.prom").read_text())
    return {(name, *(value for _, value in labels[1:-1])): found[name, labels] for name, labels in found}


def sql(statement):
    with contextlib.closing(sqlite3.connect("h.db")) as database, database:
        return database.execute(statement).fetchall()


def test_partial_runs_add_up_and_claim_no_more_than_they_checked(pair):
    reports = [scrub(pair, state="h.db", share=0.1) for _ in range(GROUPS)]
    left = [report.coverage[0].never_checked for report in reports]
    assert left == sorted(set(left), reverse=True) and left[-1] == 0
    assert [report.media[0].restores_alone for report in reports] == [None] * (GROUPS - 1) + [True]
    assert sum(report.coverage[1].checked_now for report in reports) == pytest.approx(1)
    assert sum(r.frames.straightforward for r in reports) == jrc_archive.verify(pair).frames.straightforward
    scrub(pair, state="h.db", share=0.1)
    assert sql(f"SELECT number FROM checks WHERE run = {GROUPS + 1}") == [(0,), (0,)]
    assert sql("SELECT count(*) FROM checks") == [(2 * GROUPS,)]


def test_an_intact_run_tells_nobody(pair, jrc, here):
    assert "never checked" in jrc("scrub", *pair).out
    assert (here / "state/jrc-archive/history.sqlite").exists()
    assert jrc("scrub", *pair, "--quiet").out == ""
    run = jrc("scrub", *pair, "--share", "100%", *TELL)
    assert (run.code, run.json["status"], Path("told").exists()) == (0, "intact", False)
    assert metrics()["margin_headroom_ratio",] == 3 and metrics()["medium_state", str(here / "A"), "intact"]
    assert Path("m.prom").stat().st_mode & 0o777 == (0o666 if sys.platform == "win32" else 0o644)


def test_known_damage_is_always_checked_and_does_not_stall_the_rest(pair):
    rot("A", 1)
    reports = [scrub(pair, state="h.db", share=0.1) for _ in range(GROUPS)]
    assert [(r.exit_code, states(r)) for r in reports] == [(3, ["damaged", "intact"])] * GROUPS
    assert reports[-1].coverage[0].never_checked == 0


def test_healed_damage_exits_with_3_once(pair, jrc, originals):
    rot("B", 2, 20, 3)
    run = jrc("scrub", *pair, "--share", 100, "--repair", *TELL)
    assert (run.code, run.json["healed"]) == (3, ["B"]) and told() == run.json
    assert contents("B") == contents(originals / "B")
    after = scrub(pair, state="h.db", share=0.1)
    assert (after.exit_code, after.media[1].restores_alone, after.coverage[1].never_checked) == (0, True, 0)
    assert after.coverage[1].checked_now < 0.5


def test_changed_files_are_checked_out_of_turn(pair):
    scrub(pair, state="h.db", share=100)
    rot("A", 3)
    assert states(scrub(pair, state="h.db", share=0.1)) == ["damaged", "intact"]


def test_a_copy_in_the_same_place_does_not_inherit_checks(pair, originals):
    scrub(pair, state="h.db", share=100)
    shutil.rmtree("B")
    shutil.copytree(originals / "B", "B")
    assert scrub(pair, state="h.db", share=0.1).coverage[1].checked_now == 1


def test_media_that_need_each_other(here):
    jrc_archive.create(make_files("few", 3000), list("XYZ"), packets=4)
    report = scrub(list("XYZ"), state="h.db")
    assert report.exit_code == 0 and [medium.restores_alone for medium in report.media] == [False] * 3
    for name, code in (("Y", 3), ("Z", 4)):
        os.rename(name, name + ".away")
        assert scrub(list("XYZ"), state="h.db").exit_code == code
    os.rename("Z.away", "Z")
    assert scrub(list("XYZ"), state="h.db").status == "recoverable"


def test_loss_outside_the_share_is_not_called_recoverable(pair):
    for medium in pair:
        shutil.rmtree(f"{medium}/vol0002")
    report = scrub(pair, state="h.db", share=0.1)
    assert (report.status, report.exit_code) == ("lost", 4) and report.lost_files


def test_an_empty_mount_point_is_absent_and_stays_empty_and_unchecked(pair, jrc):
    os.rename("B", "away")
    os.mkdir("B")
    run = jrc("scrub", *pair, "--share", 100, "--repair", *TELL)
    assert run.code == 3 and [medium["state"] for medium in told()["media"]] == ["intact", "absent"]
    assert os.listdir("B") == [] and "Mount B" in run.json["advice"]
    os.rmdir("B")
    os.rename("away", "B")
    back = scrub(pair, state="h.db", share=0.1)
    assert back.coverage[0].never_checked == 0 and back.coverage[1].never_checked > 0.5
    assert (back.media[1].restores_alone, back.margin.headroom) == (None, 1)


def test_absent_everything_is_recorded_and_told(jrc, here):
    name = "a b\\c" if sys.platform == "win32" else 'a "b"\\\nc'
    run = jrc("scrub", name, *TELL)
    assert run.code == 1 and told() == run.json and run.json["media"][0]["state"] == "absent"
    assert metrics()["medium_state", str(here / name), "absent"] == metrics()["scrub_exit_code",] == 1
    assert sql("SELECT status FROM runs") == [("error",)] and not Path(name).exists()


@pytest.mark.parametrize("error", [KeyboardInterrupt(), MemoryError()])
def test_a_run_cut_short_is_told_and_keeps_its_checks(pair, error):
    def stop(*_):
        raise error

    with pytest.raises(type(error)):
        scrub(pair, state="h.db", share=100, metrics="m.prom", on_problem=SAVE, progress=stop)
    assert told()["status"] == "error" and metrics()["scrub_status", "error"] == 1
    assert sql("SELECT count(*) FROM checks WHERE run NOT NULL") == [(2,)]


def test_unusable_histories_are_refused_unharmed_and_told(pair, jrc):
    scrub(pair, state="h.db")
    for change, words in (
        (lambda: sql(f"PRAGMA user_version = {VERSION + 1}"), f"schema version {VERSION + 1}"),
        (lambda: sql("PRAGMA application_id = 0"), "another program"),
        (lambda: Path("h.db").write_text("a letter " * 100), "not a database"),
    ):
        change()
        before = Path("h.db").read_bytes()
        assert jrc("scrub", *pair, *TELL).code == 1
        assert words in told()["error"] and Path("h.db").read_bytes() == before


def test_failures_to_tell_are_problems_too(pair, jrc):
    run = jrc("scrub", *pair, "--metrics", "no/m.prom", "--on-problem", f"{SAVE} && exit 7")
    assert (
        run.code == told()["exit_code"] == 1
        and str(Path("no/m.prom")) in run.err
        and "exit code 7" in run.err
    )


@pytest.mark.parametrize(
    "option",
    [
        "--state=M/h.db",
        "--metrics=M/m.prom",
        "--share=0",
        "--share=nan",
        "--away=-1",
        "--away=nan",
        "--under=M",
    ],
)
def test_wrong_usage_writes_nothing_to_a_mount_point(jrc, option):
    os.mkdir("M")
    assert jrc("scrub", "M", option).code == 2 and os.listdir("M") == []


def test_another_archive_at_a_known_path_is_flagged_until_accepted(pair, here):
    first = scrub(pair, state="h.db")
    jrc_archive.create(make_files("other", 3000), ["X"])
    assert scrub("X", state="h.db").archive_id != first.archive_id
    shutil.rmtree("B")
    shutil.copytree("X", "B")
    for _ in range(2):
        report = scrub([here / "B", here / "A"], state="h.db", repair=True)
        assert states(report) == ["absent", "intact"] and "holds the archive" in report.warnings[0]
        with pytest.raises(JrcError, match="--accept"):
            scrub("B", state="h.db")
    assert contents("B") == contents("X")
    assert scrub("B", state="h.db", accept=True).exit_code == scrub("B", state="h.db").exit_code == 0


@pytest.mark.parametrize("good_reads", [0, 30])
def test_an_unreachable_medium_is_not_decay(pair, monkeypatch, good_reads):
    class Flaky(FolderStore):
        remote, reads = True, 0

        def read(self, name, offset, out):
            self.reads += 1
            if self.reads > good_reads:
                raise UnreachableError(f"Cannot reach {self.location}.")
            super().read(name, offset, out)

    monkeypatch.setattr("jrc_archive.monitor.scrub.run.open_stores", lambda _: [FolderStore("A"), Flaky("B")])
    rot("A", 1)
    first = scrub(pair, state="h.db", share=100, repair=True)
    assert (first.exit_code, first.healed, states(first)) == (3, ["A"], ["damaged", "unreachable"])
    report = scrub(pair, state="h.db", share=100)
    assert (report.exit_code, states(report)) == (1, ["intact", "unreachable"])
    assert report.media[1].missing_share == 0 and report.coverage[0].checked_now == 1


def test_a_falling_margin_is_warned_of(pair):
    scrub(pair, state="h.db", share=100)
    rot("A", 1, 500, 4)
    fallen, steady = scrub(pair, state="h.db", share=100), scrub(pair, state="h.db", share=0.1)
    assert fallen.margin_falling and "from 4.00 to 3.50" in fallen.warnings[-1]
    assert not steady.margin_falling and steady.margin == fallen.margin


@pytest.mark.parametrize("part", ["", "vol0002"])
def test_a_copy_in_place_of_a_medium_is_told_until_it_is_accepted(pair, jrc, part):
    scrub(pair, state="h.db", share=100)
    shutil.rmtree(Path("B", part))
    shutil.copytree(Path("A", part), Path("B", part))
    assert jrc("scrub", *pair, "--repair", *TELL).code == 3 and told()["replaced"] == ["B"]
    assert told()["margin_falling"] and "--number 2" in told()["advice"]
    assert scrub(pair, state="h.db").exit_code == 3
    assert scrub(pair, state="h.db", accept=True).exit_code == scrub(pair, state="h.db").exit_code == 0


def test_swapped_media_are_fine_but_a_copy_made_while_its_twin_is_away_is_not(pair):
    scrub(pair, state="h.db")
    for old, new in ("AC", "BA", "CB"):
        os.rename(old, new)
    assert scrub(pair, state="h.db").exit_code == 0
    shutil.rmtree("B")
    shutil.copytree("A", "B")
    os.rename("A", "C")
    assert scrub(pair, state="h.db").replaced == []
    os.rename("C", "A")
    assert scrub(pair, state="h.db").replaced == ["B"]


@pytest.mark.parametrize("gone", [["0002"], ["0002", "0003"]])
def test_volumes_that_a_flat_medium_loses_are_missed_and_healed(pair, gone):
    os.mkdir("flat")
    for path in Path("A").rglob("*.*"):
        shutil.copy(path, "flat")
    media, whole = ["flat", "B"], contents("flat")
    assert scrub(media, state="h.db").exit_code == 0
    for path in [path for volume in gone for path in Path("flat").glob(f"{volume}*")]:
        path.unlink()
    assert scrub("flat", state="h.db").exit_code == 4
    assert states(scrub(media, state="h.db")) == ["damaged", "intact"]
    assert scrub(media, state="h.db", repair=True).healed == ["flat"] and contents("flat") == whole
    assert scrub(media, state="h.db").exit_code == 0


@pytest.mark.parametrize("hidden", ["unreadable", "without headers"])
def test_a_place_that_shows_nothing_of_the_archive_is_not_written(disks, monkeypatch, hidden):
    media = ["a/mail", "b/old/mail"]
    scrub(media, state="h.db")
    for path in Path("a/tax").glob("*.jrc"):
        data = path.read_bytes()
        blanked = re.sub(re.escape(MAGIC) + b".{240}", bytes(256), data, flags=re.DOTALL)
        Path("a/mail", path.name).write_bytes(data if hidden == "unreadable" else blanked)
    before, read = contents("a/mail"), FolderStore.read

    def refuse(store, name, offset, out):
        if store.location != "a/mail":
            return read(store, name, offset, out)
        store.unreadable[name], out[:] = "permission denied", bytes(len(out))

    if hidden == "unreadable":
        monkeypatch.setattr(FolderStore, "read", refuse)
    report = scrub(media, state="h.db", repair=True, away=30)
    assert (report.exit_code, states(report)) == (3, ["absent", "intact"]) and contents("a/mail") == before


@pytest.mark.parametrize("name", ["0001m001.jrc", "0002m001.jrc"])
def test_a_stray_header_does_not_make_a_medium_absent(disks, name):
    shutil.copy("a/tax/0001m001.jrc", f"a/mail/{name}")
    for _ in range(2):
        report = scrub("a/mail", state="h.db")
        assert report.archive_id == "02" * 16 and report.coverage[0].checked_now == 1


def test_a_medium_with_only_its_header_left_has_lost_its_data(disks):
    for path in Path("a/mail").glob("*p*.jrc"):
        path.write_bytes(bytes(path.stat().st_size))
    assert scrub("a/mail", state="h.db").exit_code == 4


def test_a_medium_may_be_away_until_its_check_is_old(pair, jrc, here, monkeypatch):
    scrub("A", state="h.db", share=100)
    os.rename("B", "safe")
    assert "never checked" in scrub(pair, state="h.db", away=30).warnings[0]
    os.rename("safe", "B")
    scrub(pair, state="h.db", share=100)
    os.rename("B", "safe")
    run = jrc("scrub", *pair, "--away", 30, *TELL)
    assert (run.code, run.json["away"], run.json["warnings"], run.json["advice"]) == (0, ["B"], [], None)
    assert metrics()["medium_away", str(here / "B")] == 1 and not Path("told").exists()
    assert scrub("B", state="h.db", away=30).exit_code == 0
    later = time.time() + 31 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert jrc("scrub", *pair, "--away", 30, *TELL).code == 3 and "longer ago" in told()["warnings"][0]


def test_known_damage_does_not_leave_with_its_medium(pair):
    rot("B", 1)
    scrub(pair, state="h.db", share=100)
    os.rename("B", "safe")
    assert scrub(pair, state="h.db", away=30).exit_code == 3


def test_media_that_need_each_other_may_be_away_but_not_lost(here):
    jrc_archive.create(make_files("few", 3000), list("XYZ"), packets=4)
    scrub(list("XYZ"), state="h.db")
    for name in "YZ":
        os.rename(name, name + ".away")
    report = scrub(list("XYZ"), state="h.db", away=30)
    assert (report.exit_code, report.lost_files, report.frames.lost) == (0, [], 0)
    assert sql("SELECT sum(lost + due) FROM checks") == [(0,)]
    assert scrub(list("XYZ"), state="h.db", away=0).exit_code == 4


def test_one_scrub_of_an_archive_at_a_time_but_others_share_the_history(pair):
    jrc_archive.create(make_files("other", 3000), ["X"])
    others = []

    def meanwhile(*_):
        with pytest.raises(JrcError, match="still running"):
            scrub(pair, state="h.db")
        others.append(scrub("X", state="h.db").status)

    assert scrub(pair, state="h.db", share=0.1, progress=meanwhile).exit_code == 0 and others == ["intact"]


def test_old_runs_thin_out_to_the_worst_of_each_day(here, monkeypatch):
    monkeypatch.setattr(records, "RECENT_RUNS", 4)
    with connect(here / "h.db", create=True) as database:
        book = records.History(database)
        for hour in range(72):
            run = book.begin("id", ["/A"])
            database.execute("UPDATE runs SET started = ? WHERE id = ?", [3600 * hour, run])
            book.finish(run, "intact", (0.5 if hour % 24 == 7 else 1, 0), {"hour": hour})
        runs = book.runs("id")
    assert [run.started // 3600 for run in runs] == [7, 31, 55, 68, 69, 70, 71]
    assert [run.details for run in runs if run.details] == [{"hour": 71}]
