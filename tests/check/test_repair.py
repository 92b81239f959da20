import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.change.door import Door
from jrc_archive.change.folder import FolderEditor
from jrc_archive.storage.folder import FolderStore
from tests.check.faults import DISK_FULL, Killed, stopped
from tests.support import contents, damaged, make_files, overwrite


@pytest.mark.parametrize(
    "harm",
    [
        {"flips": 4},
        {"sectors": 25, "fill": "random"},
        {"delete": 6},
        {"slips": 3, "flips": 1},
        {"ends": 9000},
    ],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"volume_size": "2MB"}], ids=["groups", "volumes"])
def test_a_medium_becomes_as_on_its_first_day(jrc, small_groups, harm, options):
    jrc_archive.create(make_files("src", 1_700_000), "A", **options)
    damaged("A", "A2", **harm)
    result = jrc("repair", "A2", "--json")
    assert (result.code, result.json["healed"]) == (0, ["A2"])
    assert contents("A2") == contents("A")


def test_media_that_are_hopeless_alone_heal_each_other(archive):
    copies = [damaged(medium, f"{medium}2", ord(medium), flips=18) for medium in "ABC"] + [
        damaged("D", "D2", flips=50)
    ]
    assert len(jrc_archive.repair(copies).healed) == 4
    assert all(contents(f"{medium}2") == contents(medium) for medium in "ABCD")


def test_only_what_is_damaged_is_rewritten(archive):
    original = contents("A")
    overwrite("A/0001p011.jrc", 5000, b"rot")
    with open("A/0001p002.jrc", "ab") as file:
        file.write(b"extra")
    times = {path: path.stat().st_mtime_ns for path in [*Path("A").iterdir(), *Path("B").iterdir()]}
    assert jrc_archive.repair(["A", "B"]).bytes_written == 512
    changed = [path.name for path in sorted(times) if path.stat().st_mtime_ns != times[path]]
    assert changed == ["0001p002.jrc", "0001p011.jrc"] and contents("A") == original
    assert jrc_archive.repair(["A", "B"]).bytes_written == 0


def test_to_writes_the_missing_medium_then_the_damaged_one(archive):
    worn = damaged("B", "B2", flips=3)
    before = contents(worn)
    report = jrc_archive.repair(["D", worn, "A"], to=["new1", "new2"])
    assert [medium.number for medium in report.written] == [3, 2]
    assert (contents("new1"), contents("new2"), contents(worn)) == (contents("C"), contents("B"), before)


def test_to_adds_media_while_packet_numbers_remain(jrc):
    jrc_archive.create(make_files("src"), "A")
    assert jrc("repair", "A", "--to=B", "--to=C", "--to=D").code == 0
    jrc_archive.restore([damaged(medium, f"{medium}2", ord(medium), flips=22) for medium in "ABCD"], "out")
    assert contents("out/src") == contents("src")
    assert "--number" in jrc("repair", *"ABCD", "--to=E").err
    assert jrc("repair", "A", "--to=B").code == 1 and jrc("repair", "A", "--to=E", "--number=5").code == 2
    assert jrc("repair", "A", "--to=E", "--number=3").code == 0 and contents("E") == contents("C")


def test_beyond_the_limit_it_writes_only_what_it_verified(jrc):
    jrc_archive.create(make_files("src", 2 << 20), "A")
    before = jrc_archive.verify(damaged("A", "A2", sectors=56, sector_size=512)).media[0].missing_share
    assert jrc("repair", "A2", "--to", "new").code == 4 and not Path("new").exists()
    assert jrc("repair", "A2").code == 4
    assert jrc_archive.verify("A2").media[0].missing_share < before - 0.1
    for name, data in contents("A2").items():
        original = Path("A", name).read_bytes()
        assert all(
            data[at : at + 512] in (original[at : at + 512], bytes(512))
            for at in range(0, len(data) - 511, 512)
        )


def test_an_empty_mount_point_is_never_written_to(archive, jrc):
    Path("mount").mkdir()
    result = jrc("repair", damaged("A", "A2", flips=1), "mount")
    assert result.code == 1 and "--to" in result.err
    assert contents("A2") == contents("A") and contents("mount") == {}


def test_a_lock_keeps_writers_apart_but_not_readers(archive, jrc):
    with Door(FolderStore("A")).locked():
        assert "Another jrc is writing to A" in jrc("repair", "A").err
        assert jrc("verify", "A").code == 0
    assert jrc("repair", "A").code == 0


@pytest.mark.parametrize("error", [Killed(), DISK_FULL], ids=["killed", "full"])
def test_stopped_at_any_write_it_loses_nothing(here, error):
    jrc_archive.create(make_files("src", 20_000), "A")
    worn = damaged("A", "worn", sectors=8, sector_size=20_000, delete=2)
    for path in sorted(worn.glob("*p*.jrc"))[:3]:
        path.write_bytes(path.read_bytes()[77:])
    missing = jrc_archive.verify(worn).media[0].missing_share
    for after in itertools.count():
        copy = shutil.copytree(worn, f"copy{after}")
        failures = True
        with stopped(after, error):
            failures = jrc_archive.repair(copy).failures
            assert all("no space left" in failure.reason for failure in failures)
        report = jrc_archive.repair(copy)
        assert report.status != "lost" and report.media[0].missing_share <= missing
        assert contents(copy) == contents("A")
        if not failures:
            break
    assert after > 15


def test_a_file_with_an_unwritable_block_is_replaced(archive, monkeypatch):
    original = contents("A")
    overwrite("A/0001p004.jrc", 9000, bytes(600))

    def patch(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(FolderEditor, "patch", patch)
    assert jrc_archive.repair("A").healed == ["A"] and contents("A") == original


def test_a_disk_that_drops_writes_is_not_called_healed(archive, monkeypatch):
    overwrite("A/0001p004.jrc", 9000, bytes(600))
    monkeypatch.setattr(FolderEditor, "patch", lambda *_: None)
    report = jrc_archive.repair("A")
    assert not report.healed and "still reads back damaged" in report.failures[0].reason


@pytest.mark.parametrize("moment", ["patch", "settle"])
def test_a_disk_that_drops_off_is_not_healed_and_its_mount_point_stays_bare(archive, monkeypatch, moment):
    overwrite("A/0001p004.jrc", 9000, bytes(600))
    real = getattr(FolderEditor, moment)

    def unmount(*arguments):
        if moment == "settle":
            real(*arguments)
        if not Path("gone").exists():
            Path("A").rename("gone")
            Path("A").mkdir()
        if moment == "patch":
            real(*arguments)

    monkeypatch.setattr(FolderEditor, moment, unmount)
    report = jrc_archive.repair(["A", "B"])
    assert not report.healed and report.failures[0].path == "A" and contents("A") == {}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no fifos")
def test_it_never_writes_through_a_link_or_into_a_fifo(archive):
    original = contents("A")
    Path("precious").write_text("mine")
    for name in "0001p003.jrc", "0001p009.jrc", "recover.py":
        Path("A", name).unlink()
    Path("A/0001p003.jrc").symlink_to("../precious")
    Path("A/recover.py").symlink_to("../precious")
    os.mkfifo("A/0001p009.jrc")
    assert jrc_archive.repair("A").healed == ["A"]
    assert contents("A") == original and Path("precious").read_text() == "mine"


def test_a_decayed_name_does_not_conjure_up_another_medium(archive):
    original = contents("A")
    Path("A/0001p004.jrc").rename("A/0001p024.jrc")
    assert jrc_archive.repair("A").bytes_written == len(original["0001p004.jrc"])
    assert contents("A") == original | {"0001p024.jrc": original["0001p004.jrc"]}
