"""Restore stays inside its target, harms nothing there, and leaves no partial file."""

import errno
import os
import random
import sys
from collections.abc import Callable
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.payload.records.member import Kind, Member
from tests.payload.support import Archive, contents, forge, needs_posix, pack, snapshot, tar_of


def member(name: str | Path, kind: Kind = "file", link: str | Path = "") -> tuple[Member, bytes]:
    data = b"new" if kind == "file" else b""
    return Member(os.fsencode(name), kind, len(data), 0o755, 0, 0, 0, os.fsencode(link)), data


def failing(code: int) -> Callable[..., None]:
    def fail(*args: object, **kwargs: object) -> None:
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture
def outside(tmp_path: Path) -> Path:
    (tmp_path / "outside").mkdir(mode=0o700)
    (tmp_path / "outside/victim").write_bytes(b"old")
    (tmp_path / "out").mkdir()
    return tmp_path / "outside"


@pytest.fixture
def archive(tmp_path: Path) -> Archive:
    (tmp_path / "src").mkdir()
    (tmp_path / "src/a").write_bytes(b"small")
    (tmp_path / "src/b").write_bytes(random.Random(5).randbytes(2 << 20))
    os.link(tmp_path / "src/a", tmp_path / "src/c")
    if sys.platform == "win32":
        (tmp_path / "src/d").mkdir()
    else:
        (tmp_path / "src/d").symlink_to("absent")
    return pack([tmp_path / "src"])[0]


@needs_posix
@pytest.mark.parametrize("overwrite", [False, True])
def test_nothing_leads_outside(outside: Path, tmp_path: Path, overwrite: bool) -> None:
    (tmp_path / "out/existing").symlink_to(outside)
    before = snapshot(outside)
    for members in (
        [member("../outside/victim")],
        [member("a/../../outside/new")],
        [member(outside / "new")],
        [member("../outside", "folder")],
        [member("existing/victim")],
        [member("archived", "symlink", outside), member("archived/new")],
        [member("archived", "symlink", outside), member("archived/sub", "folder")],
        [member("hard", "hardlink", outside / "victim")],
        [member("hard", "hardlink", "../outside/victim")],
        [member("hard", "hardlink", "existing/victim")],
        [member("x" * 100 + "\0y")],
    ):
        outcome = forge(tar_of(*members)).extract(tmp_path / "out", overwrite=overwrite)
        assert not outcome.complete and (outcome.failures or outcome.lost_files)
    for members in (
        [member("file", "symlink", outside / "victim"), member("file")],
        [member("folder", "symlink", outside), member("folder", "folder")],
    ):
        outcome = forge(tar_of(*members)).extract(tmp_path / "out", overwrite=overwrite)
        assert [name for name, _ in outcome.failures] == [os.fsdecode(members[1][0].name)]
    assert snapshot(outside) == before
    assert (outside / "victim").stat().st_nlink == 1


def test_the_tar_stream_has_no_unsafe_names() -> None:
    outcome, _ = forge(
        tar_of(member("../up"), member("l", "symlink", "d"), member("l/x"), member("ok"))
    ).tar()
    assert [name for name, _ in outcome.failures] == ["../up", "l/x"]


def test_different_files_stay_without_overwrite(archive: Archive, tmp_path: Path) -> None:
    out = tmp_path / "out/src"
    out.mkdir(parents=True)
    mine = {"a": b"SMALL", "b": (tmp_path / "src/b").read_bytes()[:-1] + b"!", "d": b"no link"}
    for name, data in mine.items():
        (out / name).write_bytes(data)
    assert archive.extract(out.parent).conflicts == ["src/a", "src/b", "src/d"]
    assert contents(out) == {**mine, "c": b"small"}
    assert archive.extract(out.parent, overwrite=True).conflicts == []
    assert snapshot(out) == snapshot(tmp_path / "src")
    assert (out / "a").samefile(out / "c")


def test_overwrite_keeps_a_file_whose_replacement_is_lost(archive: Archive, tmp_path: Path) -> None:
    (tmp_path / "out/src").mkdir(parents=True)
    (tmp_path / "out/src/b").write_bytes(b"mine")
    archive.lost = [(1_500_000, 1_500_001)]
    assert archive.extract(tmp_path / "out", overwrite=True).lost_files == ["src/b"]
    assert contents(tmp_path / "out") == {"src/a": b"small", "src/b": b"mine", "src/c": b"small"}


def test_overwrite_never_replaces_what_the_same_run_restored(tmp_path: Path) -> None:
    """One name twice is what a filesystem that ignores letter case makes of `README` and `readme`."""
    second = Member(b"readme", "file", 5, 0o644, 0, 0, 0), b"other"
    outcome = forge(tar_of(member("readme"), second)).extract(tmp_path, overwrite=True)
    assert (outcome.files, outcome.complete) == (1, False)
    assert contents(tmp_path) == {"readme": b"new"}


def test_overwrite_never_replaces_a_folder(archive: Archive, tmp_path: Path) -> None:
    (tmp_path / "out/src/b/kept").mkdir(parents=True)
    assert [name for name, _ in archive.extract(tmp_path / "out", overwrite=True).failures] == ["src/b"]
    assert sorted(os.listdir(tmp_path / "out/src")) == ["a", "b", "c", "d"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_no_partial_file_is_left(
    archive: Archive, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, error: BaseException
) -> None:
    write = os.write

    def write_once(file: int, data: bytes) -> int:
        if os.fstat(file).st_size:
            raise error
        return write(file, data)

    monkeypatch.setattr(os, "write", write_once)
    with pytest.raises((JrcError, KeyboardInterrupt), match=r"src.b: no space left|^$"):
        archive.extract(tmp_path / "out")
    assert contents(tmp_path / "out") == {"src/a": b"small"}


@needs_posix
def test_a_poor_filesystem_gives_warnings(
    archive: Archive, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    for call in "link", "symlink", "fchmod":
        monkeypatch.setattr(os, call, failing(errno.EPERM))
    outcome = archive.extract(tmp_path / "out")
    assert outcome.complete and len(outcome.warnings) == 3
    assert contents(tmp_path / "out/src") == contents(tmp_path / "src")


@needs_posix
def test_set_id_needs_the_right_owner(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(os, "fchown", failing(errno.EPERM))
    forge(tar_of((Member(b"tool", "file", 0, 0o6755, 4321, 4321, 0), b""))).extract(tmp_path)
    assert (tmp_path / "tool").stat().st_mode & 0o7777 == 0o755


def test_the_target_must_be_a_folder(archive: Archive, tmp_path: Path) -> None:
    with pytest.raises(JrcError, match="not a folder"):
        archive.extract(tmp_path / "src/a")
