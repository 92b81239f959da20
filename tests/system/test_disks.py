"""Space, devices and the cache. The branches for macOS run against a stand-in for its fcntl."""

import contextlib
import errno
import os
import random
import struct
import sys
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import disks, files, space
from tests.storage.support import editor
from tests.support import contents


def test_space_is_taken_and_given_back(here):
    draft = editor(FolderStore(".")).create("vol0001/0001p000.jrc")
    draft.reserve(3 << 20)
    assert [path.stat().st_size for path in here.iterdir()] == [3 << 20]
    draft.extend(3)
    draft.write(0, memoryview(b"abc"))
    draft.commit()
    assert list(contents(here).values()) == [b"abc"]


def test_a_draft_takes_writes_in_any_order_between_long_writes(here, monkeypatch):
    monkeypatch.setattr("jrc_archive.change.drafts._LONG_WRITE", 5000)
    rng, draft = random.Random(0), editor(FolderStore(".")).create("file")
    data = memoryview(rng.randbytes(99 * 512))
    for start, stop in pairwise([0, 3, 21, 22, 40, 61, 99]):
        draft.extend(512 * stop)
        for at in rng.sample(range(start, stop, 3), len(range(start, stop, 3))):
            draft.write(512 * at, data[512 * at : 512 * min(at + 3, stop)])
    draft.commit()
    assert contents(here) == {"file": data}


def test_zeros_never_land_on_data(here, monkeypatch):
    monkeypatch.setattr(space, "allocate", lambda *_: False)
    draft = editor(FolderStore(".")).create("file")
    draft.extend(3)
    draft.write(0, memoryview(b"abc"))
    draft.reserve(1 << 20)
    draft.commit()
    assert contents(here) == {"file": b"abc"}


def test_a_new_file_replaces_none_that_came_meanwhile(here):
    draft = editor(FolderStore(".")).create("a")
    Path("a").write_text("mine")
    with pytest.raises(FileExistsError):
        draft.commit()
    draft.discard()
    assert contents(here) == {"a": b"mine"}


@pytest.mark.skipif(sys.platform != "win32", reason="needs drive letters")
def test_a_drive_letter_is_the_whole_drive(here):
    assert FolderStore(here.drive).identity == here.anchor
    assert FolderStore("new/folder").filesystem[:3] == ("ntfs", "\\\\.\\" + here.drive, here.anchor)
    assert (
        disks.is_device("\\\\.\\E:") and disks.is_device("//./PhysicalDrive1") and not disks.is_device("E:\\")
    )


@pytest.fixture
def macos(here, monkeypatch):
    """The commands that fcntl gets. It has no space in one piece, and its disk has 1,000 blocks of 4 KiB."""
    if sys.platform == "win32":
        pytest.skip("needs POSIX")
    calls = []

    def fcntl(_file, command, argument=0):
        calls.append((command, struct.unpack("Iiqqq", argument) if command == 42 else argument))
        if command == 42 and calls[-1][1][0] & 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    answers = {0x40046418: struct.pack("I", 4096), 0x40086419: struct.pack("Q", 1000)}
    stand_in = SimpleNamespace(
        fcntl=fcntl, ioctl=lambda _file, request, _room: answers[request], F_FULLFSYNC=51
    )
    monkeypatch.setitem(sys.modules, "fcntl", stand_in)
    for module in disks, space:
        monkeypatch.setattr(module, "fcntl", stand_in)
    for module in disks, files, space:
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="darwin"))
    return calls


@pytest.mark.parametrize("no_needless_waiting", [None])
def test_the_calls_of_macos(macos):
    with files.opened("file", os.O_RDWR | os.O_CREAT) as file:
        files.write_at(file, 0, bytes(100))
        assert space.allocate(file, 100, 5000) and os.fstat(file).st_size == 5000
        files.sync(file)
        assert disks.device_size(file) == 4_096_000
    disks.drop_cache("file")
    os.close(disks.open_uncached("file"))
    assert macos == [(42, (6, 3, 0, 4900, 0)), (42, (4, 3, 0, 4900, 0)), (51, 0), (48, 1), (45, 0)]
    assert space.extents("file") is None and disks.is_device("/dev/null")


@pytest.mark.parametrize(("code", "fails"), [(errno.ENOTSUP, False), (errno.EIO, True), (errno.ENOSPC, True)])
def test_a_full_sync_of_macos_may_be_lacking_but_must_not_fail(macos, monkeypatch, code, fails):
    def fcntl(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(sys.modules["fcntl"], "fcntl", fcntl)
    with files.opened("file", os.O_RDWR | os.O_CREAT) as file:
        for sync in lambda: files.sync(file), lambda: files.sync_folder("."):
            with pytest.raises(OSError) if fails else contextlib.nullcontext():
                sync()
