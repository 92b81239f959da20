"""A shelf: every archive is found, none is dropped in silence, and none stops the others."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.errors import NoArchiveError
from jrc_archive.monitor.scrub import run as scrub_run
from jrc_archive.monitor.scrub.shelf import scrub_shelf
from jrc_archive.storage.folder import FolderStore
from tests.filesystems import filesystem, mounted
from tests.life import faults
from tests.monitor.conftest import SAVE, TELL, rot, series, states, told
from tests.support import contents

FILMS, MAIL, TAX = "01" * 16, "02" * 16, "03" * 16


def scrub(under=("a", "b"), **options):
    return scrub_shelf(under, state="h.db", **options)


def codes(shelf):
    return {each.archive_id: each.exit_code for each in shelf.archives}


def exported():
    found = series(Path("m.prom").read_text())
    return {labels[0][1]: value for (name, labels), value in found.items() if name == "scrub_exit_code"}


def test_media_are_paired_by_their_contents_and_healed(disks, jrc, here):
    os.rename("b/old/tax", "b/old/mail/inside")
    shutil.copytree("a/tax", "a/.Trash-1000/tax")
    os.mkdir("a/stray")
    shutil.copy("a/tax/0001m001.jrc", "a/stray")
    before = contents(here)
    rot("a/tax", 1, 20, 3)
    run = jrc("scrub", "--under", "a", "--under", "b", "--under", "b/old", "--repair", *TELL)
    assert (run.code, run.json["new"]) == (3, [FILMS, MAIL, TAX]) and told() == run.json
    assert [medium["path"] for medium in run.json["archives"][2]["media"]] == [
        str(here / "a/tax"),
        str(here / "b/old/mail/inside"),
    ]
    assert exported() == {FILMS: 0, MAIL: 0, TAX: 3} and contents(here).items() >= before.items()
    assert os.listdir("a/stray") == ["0001m001.jrc"]
    assert jrc("scrub", "--under", ".", "--state", "h.db", "--quiet").out == "" and scrub().new == []


def test_a_vanished_archive_is_missed_until_it_is_accepted(disks, jrc):
    scrub()
    for medium in ("a/mail", "b/old/mail", "b/old/tax"):
        shutil.rmtree(medium)
    for _ in range(2):
        shelf = scrub(metrics="m.prom")
        assert (shelf.exit_code, shelf.status, shelf.vanished) == (1, "error", [MAIL])
        assert exported() == codes(shelf) == {FILMS: 0, MAIL: 1, TAX: 3}
    out = jrc("scrub", "--under", ".", "--state", "h.db").out
    assert out.endswith("3 archives: 1 intact, 1 short of a medium, 1 vanished.\n")
    assert codes(scrub("a", accept=True)) == {FILMS: 0, TAX: 0} and scrub().vanished == [MAIL]
    assert codes(scrub(accept=True)) == codes(scrub()) == {FILMS: 0, TAX: 0}


def test_a_new_archive_does_not_hide_the_one_whose_place_it_took(disks):
    os.rename("a/tax", "tax")
    scrub("a")
    shutil.rmtree("a/mail")
    os.rename("tax", "a/mail")
    for _ in range(2):
        assert codes(scrub("a", repair=True, away=30)) == {FILMS: 0, MAIL: 1, TAX: 0}
    assert codes(scrub("a", away=30, accept=True)) == {FILMS: 0, TAX: 0}


def test_a_disk_may_be_away_or_come_back_at_another_place(disks):
    scrub()
    os.rename("b", "c")
    assert scrub().exit_code == 3
    for shelf in scrub(away=30), scrub(away=30, accept=True), scrub("b", away=30):
        assert shelf.exit_code == 0 and [len(each.away) for each in shelf.archives] == [1, 1, 1]
    shelf = scrub(".")
    assert shelf.exit_code == 0 and [states(each) for each in shelf.archives] == [["intact"] * 2] * 3


def test_a_medium_that_cannot_be_seen_is_not_called_healed(disks, jrc, monkeypatch):
    scrub()
    files = FolderStore.files

    def refuse(store):
        if Path(store.location) == Path("a/tax").absolute():
            raise PermissionError(13, "Permission denied")
        return files(store)

    monkeypatch.setattr(FolderStore, "files", refuse)
    run = jrc("scrub", "--under", ".", "--state", "h.db")
    assert run.code == 1 and run.out.endswith("3 archives: 2 intact, 1 short of a medium.\n")


def test_one_failure_stops_no_other_and_loss_is_the_worst(disks, monkeypatch):
    examine = scrub_run.examine

    def failing(archive, *arguments, **options):
        if archive.header.archive_id.hex() == FILMS:
            raise MemoryError
        return examine(archive, *arguments, **options)

    monkeypatch.setattr(scrub_run, "examine", failing)
    rot("a/tax", 1)
    shelf = scrub("a")
    assert (shelf.exit_code, codes(shelf), shelf.vanished) == (1, {FILMS: 1, MAIL: 0, TAX: 3}, [])
    for path in sorted(Path("a/mail").glob("*p*.jrc"))[3:]:
        path.unlink()
    assert (scrub("a").exit_code, scrub("a").status) == (4, "lost")


def test_runs_that_are_cut_short_are_told_and_take_turns(disks):
    def stop(*_):
        calls.append(1)
        if len(calls) % 2 == 0:
            raise KeyboardInterrupt

    calls, done = [], []
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            scrub(progress=stop, on_problem=SAVE, metrics="m.prom")
        done += [each["archive_id"] for each in told()["archives"]]
        assert told()["exit_code"] == exported()[""] == 130
    assert done == [FILMS, TAX]


def test_what_cannot_be_told_or_searched_does_not_pass(disks, here):
    for path in Path("a/mail").glob("*.jrc"):
        path.write_bytes(bytes(path.stat().st_size))
    before = contents("a/mail")
    shelf = scrub(["a", "typo"], repair=True, metrics="m.prom")
    assert [problem.path for problem in shelf.failures] == [str(here / "a/mail"), str(here / "typo")]
    assert shelf.exit_code == 1 and exported() == {"": 1, FILMS: 0, TAX: 0} and contents("a/mail") == before
    jrc_archive.write_report("r.html", state="h.db")
    assert "typo" in Path("r.html").read_text()
    os.mkdir("empty")
    with pytest.raises(NoArchiveError):
        scrub("empty", on_problem=SAVE)
    assert told()["status"] == "error"


def test_an_archive_that_is_being_written_is_left_alone(disks, monkeypatch):
    seen = []
    Path("a/tax/unfinish.jrc").touch()  # as a mirror that never deletes leaves it
    jrc_archive.create("b", "a/next", volume_size="1MB", progress=lambda *_: seen or seen.append(scrub("a")))
    assert codes(seen[0]) == {FILMS: 0, MAIL: 0, TAX: 0} and seen[0].exit_code == 0
    assert len(scrub("a").new) == 1


def test_discs_are_parts_of_one_medium(pair, here):
    for volume in os.listdir("A"):
        os.renames(f"A/{volume}", f"discs/of {volume}/{volume}")
    (archive,) = scrub(here, share=100).archives
    assert states(archive) == ["intact"] * 4
    shutil.rmtree("discs/of vol0002")
    assert scrub("discs", away=30).exit_code == 0 and scrub(here).exit_code == 3


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_links_are_not_followed_and_no_medium_counts_twice(disks):
    os.symlink("..", "a/loop")
    os.symlink("../b/old/tax", "a/link")
    os.symlink("a", "alias")
    assert "a/link is a link" in scrub("a").warnings[0]
    shelf = scrub(["alias", "a", "b"])
    assert shelf.warnings == [] and [states(each) for each in shelf.archives] == [["intact"] * 2] * 3


@pytest.mark.parametrize("fate", ["wiped", "emptied but for a folder", "replaced", "without its header file"])
def test_away_covers_no_medium_that_was_last_seen_in_a_bad_state(disks, fate):
    scrub()
    for path in Path("b/old/tax").glob({"wiped": "*.jrc", "without its header file": "*m0*"}.get(fate, "*")):
        path.unlink()
    if fate == "replaced":
        shutil.copytree("a/tax", "b/old/tax", dirs_exist_ok=True)
    Path("b/old/tax/lost+found").mkdir()
    assert codes(scrub(away=30)) == {FILMS: 0, MAIL: 0, TAX: 3}
    os.rename("b", "unplugged")
    assert codes(scrub(away=30)) == {FILMS: 0, MAIL: 0, TAX: 3}


def test_away_covers_a_disk_that_is_unplugged_and_not_one_that_is_there_without_its_medium(disks):
    with filesystem("ext4", "c"):
        shutil.move("b/old/tax", "c")
        assert scrub(["a", "c"], away=30).exit_code == 0
    assert scrub(["a", "c"], away=30).exit_code == 0
    with mounted("ext4", "c.img", "c"):
        shutil.rmtree("c/tax")
        assert codes(scrub(["a", "c"], away=30))[TAX] == 3


def test_a_shelf_is_never_kinder_than_verify(disks, jrc):
    Path("a/mail/unfinish.jrc").touch()
    for path in sorted(Path("a/mail").glob("0*"))[:7]:
        path.unlink()
    for path in Path("a/films").glob("*.jrc"):
        path.unlink()
    with faults.failing("kill", 30):
        jrc_archive.create("b", "a/unfinished")
    shelf = scrub("a")
    assert codes(shelf) == {MAIL: 3, TAX: 0} and jrc("verify", "a/mail").code == 3
    assert [Path(problem.path).name for problem in shelf.failures] == ["films", "unfinished"]


@pytest.mark.parametrize("names", [("vol2023", "vol2024", "vol2025"), ("vol0001", "vol0002", "vol0003")])
def test_media_may_have_names_like_discs(disks, names):
    for old, new in zip(os.listdir("a"), names, strict=True):
        os.rename(f"a/{old}", f"a/{new}")
    assert codes(scrub()) == {FILMS: 0, MAIL: 0, TAX: 0}
