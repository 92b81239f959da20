"""The door refuses by default, and nothing goes around it."""

import ast
import errno
import os
import shutil
import traceback
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.change.door import Door, RefusedError
from jrc_archive.format.marker import Job, job_of
from jrc_archive.read.open import open_archive
from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import files, space
from jrc_archive.workers import Workers
from tests.life import faults, mishaps
from tests.payload.support import needs_posix
from tests.support import contents, damaged, make_files, overwrite

PIECE = [(0, memoryview(b"x"))]


@pytest.fixture
def tight(here):
    """What A holds. It has three discs and no packet file to spare, and B is its sibling."""
    jrc_archive.create(make_files("src", 300_000), ["A", "B"], packets=8, volume_size="640kB")
    return contents("A")


@pytest.fixture
def enter():
    def entered(place):
        archive = open_archive(place)
        (medium,), door = archive.media, Door(archive.media[0].store)
        door.enter(medium, archive.header, archive.volumes_in(medium.store), workers)
        return door

    with Workers(1) as workers:
        yield entered


def refused(*changes):
    before = contents(".")
    for change, *arguments in changes:
        with pytest.raises(RefusedError):
            change(*arguments)
    return contents(".") == before


def test_a_door_that_was_not_opened_allows_nothing(tight):
    door, name = Door(FolderStore("A")), "vol0001/0001p000.jrc"
    assert refused(
        (door.add, "new"),
        (door.put, "new", b""),
        (door.mark, b""),
        (door.patch, name, PIECE),
        (door.settle, name, 0),
        (door.stand_in, name),
        (door.replace, name),
        (door.remove, name),
    )


def test_in_a_whole_medium_no_file_that_makes_it_whole_can_go(tight, enter):
    Path("A/notes.txt").write_text("mine")
    door, name = enter("A"), "vol0001/0001p000.jrc"
    assert refused((door.add, name), (door.remove, name), (door.put, name, b""), (door.replace, name))
    assert refused((door.remove, "notes.txt"), (door.put, "notes.txt", b""), (door.patch, "notes.txt", PIECE))
    assert refused((door.settle, name, 512), (door.settle, "notes.txt", 0))
    wrong = door.stand_in(name)
    wrong.extend(len(tight[name]))
    wrong.write(0, memoryview(tight["vol0001/0001p001.jrc"]))
    door.commit([wrong])
    assert refused((door.replace, name))


def test_while_a_volume_is_not_whole_nothing_of_it_goes(tight, enter):
    os.rename("A/vol0002/0002p001.jrc", "A/vol0002/0002p001.jrc.jrc-draft")
    Path("A/vol0002/0002m001.jrc").write_text("rot")
    Path("A/unfinish.jrc").touch()
    shutil.copy("A/vol0002/0002p003.jrc", "A/vol0001/0001p003.jrc.jrc-draft")
    door = enter("A")
    assert refused(
        (door.remove, "vol0002/0002p001.jrc.jrc-draft"),
        (door.remove, "vol0001/0001p003.jrc.jrc-draft"),
        (door.remove, "unfinish.jrc"),
        (door.put, "vol0002/0002m001.jrc", b""),
    )


def test_stray_files_make_no_medium(tight, enter, jrc):
    Path("desk").mkdir()
    for name in "0001p000.jrc", "0001p001.jrc", "0001m001.jrc":
        shutil.copy(f"A/vol0001/{name}", "desk")
    assert refused((enter, "desk"))
    before = contents("desk")
    result = jrc("repair", "B", "desk")
    assert result.code == 1 and "--to" in result.out and contents("desk") == before


@pytest.mark.parametrize("in_place", [True, False])
def test_files_that_another_tool_has_packed_are_not_written_to(tight, jrc, in_place):
    for path in sorted(Path("A/vol0002").glob("*p0*"))[2:]:
        mishaps.pack(path, in_place=in_place)
    before = contents("A")
    assert jrc("repair", "A").code == 4 and contents("A") == before


@needs_posix
def test_links_to_a_disk_that_is_away_stay_and_are_no_damage(tight, jrc):
    for path in sorted(Path("A/vol0002").glob("*p0*"))[5:]:
        mishaps.link_away(path, "disk")
    for command in "verify", "repair", "scrub":
        for media in "A", "AB":
            result = jrc(command, *media)
            assert result.code == 1 and "is lost" not in result.out + result.err
    assert sum(path.is_symlink() for path in Path("A").rglob("*")) == 3
    assert jrc("repair", "A", "B", "--to=new", "--number=1").code == 0 and contents("new") == tight


@pytest.mark.parametrize(("code", "verdict"), [(errno.EIO, 4), (errno.ENOTCONN, 1), (errno.EACCES, 1)])
def test_only_errors_of_the_medium_itself_lose_data(tight, jrc, code, verdict):
    for command in "verify", "repair", "scrub":
        with faults.unreadable(Path("A/vol0002").iterdir(), code, 0):
            assert jrc(command, "A", *["--share=100"] * (command == "scrub")).code == verdict
    with faults.unreadable(Path("A/vol0002").iterdir(), code, 0):
        assert jrc("restore", "A", "B", "--to=out").code == 0
        assert ("More media" in jrc("restore", "A", "--to=part").err) == (verdict == 4)
    assert contents("A") == tight


def test_a_disk_that_fails_like_a_bad_sector_and_is_gone_then_has_lost_nothing(tight, jrc, monkeypatch):
    def unplug(*_):
        monkeypatch.setattr(FolderStore, "files", lambda _: {})

    monkeypatch.setattr(FolderStore, "will_read", unplug)
    with faults.unreadable(Path("A/vol0002").iterdir(), errno.EIO, 0):
        assert jrc("verify", "A").code == 1


def test_a_copy_goes_on_with_what_its_source_has_lost_meanwhile(tight, jrc):
    def commit(door, drafts, real=Door.commit):
        if Path("C/vol0001").exists():
            raise KeyboardInterrupt
        real(door, drafts)

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(Door, "commit", commit)
        assert jrc("repair", "A", "--to=C").code == 130
    shutil.rmtree("A/vol0001")
    before = {path: path.stat().st_mtime_ns for path in Path("C/vol0001").iterdir()}
    for other in ["create", "src"], ["salvage", "B"], ["repair", "B", "--number=3"]:
        assert jrc(*other, "--to=C").code == 1
    assert jrc("repair", "A", "--to=C").code == 0 and contents("C") == contents("B")
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_sync_that_fails_is_never_repeated(here, jrc):
    make_files("src", 200_000)
    for after in range(0, 400, 23):
        with faults.failing("sync", after):
            code = jrc("create", "src", f"--to={after}", "--packets=8", "--volume-size=640kB").code
        assert code == 1 or jrc("verify", after).code == 0


@pytest.mark.parametrize(
    "marker", [b"", b"one\n[]", b'one\n{"medium": "1"}', b'one\n{"new": 1}', b"\xff\n\xff"]
)
def test_a_damaged_marker_names_no_job(marker):
    assert job_of(marker) == Job() and job_of(Job("repair", "ab", 2).pack()) == Job("repair", "ab", 2)


def test_no_command_changes_a_medium_but_through_the_door(tight, jrc, monkeypatch):
    seen = set()

    def watch(module, name, counts=lambda *_: True):
        real = getattr(module, name)

        def call(*arguments, **options):
            if counts(*arguments):
                callers = (frame.f_globals["__name__"] for frame, _ in traceback.walk_stack(None))
                ours = (name.split(".")[1] for name in callers if name.startswith("jrc_archive."))
                seen.add(next(package for package in ours if package != "system"))
            return real(*arguments, **options)

        monkeypatch.setattr(module, name, call)

    damaged("A", "worn", sectors=1, delete=1, slips=1)
    overwrite("B/vol0001/0001p009.jrc", 0, b"rot")
    Path("B/unfinish.jrc").touch()
    for name in "mkdir", "rmdir", "rename", "replace", "unlink", "truncate":
        watch(os, name)
    watch(os, "open", lambda _, flags, *__: flags & (os.O_WRONLY | os.O_RDWR))
    watch(files, "write_at"), watch(space, "set_size"), watch(space, "allocate")
    assert jrc("create", "src", "--to=C").code == jrc("repair", "worn", "B").code == 0
    assert jrc("repair", "A", "--to=D").code == jrc("salvage", "worn", "--to=E").code == 0
    monkeypatch.undo()  # pytest removes the folder
    assert seen - {"kernels", "commands"} == {"change"}  # the cache, and the nameless file of salvage


def test_only_the_door_asks_a_server_for_changes():
    package = Path(jrc_archive.__file__).parent
    for path in package.rglob("*.py"):
        calls = (
            node.attr for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Attribute)
        )
        if path.parent.name != "change" and "storage" in path.read_text("utf-8"):
            assert {"change", "_editor"}.isdisjoint(calls), path


def test_no_other_job_takes_the_folder_of_a_stopped_salvage(here, jrc):
    jrc_archive.create(make_files("data", 1000), "old")
    with faults.failing("kill", 20):
        jrc_archive.salvage("old", "saved")
    before = contents("saved")
    for command in ("create", "data"), ("repair", "old"):
        result = jrc(*command, "--to=saved")
        assert result.code == 1 and "another job" in result.err and contents("saved") == before != {}
