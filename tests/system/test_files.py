"""The calls that differ between systems, on whichever this is."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import disks, files, locks
from jrc_archive.system.folder import Folder
from tests.filesystems import KINDS, filesystem
from tests.storage.support import editor, put
from tests.support import contents


def test_positioned_reads_and_writes_are_binary(here):
    with files.opened("f", os.O_RDWR | os.O_CREAT | os.O_EXCL) as file:
        files.write_at(file, 5, bytearray(b"\r\n\x1a\n"))
        files.write_at(file, 0, b"a\n")
        files.sync(file)
        assert files.read_at(file, 1, 99) == b"\n\0\0\0\r\n\x1a\n"
        assert files.read_at(file, 5 << 30, 1) == b""
    with pytest.raises(FileExistsError):
        files.open_file("f", os.O_WRONLY | os.O_CREAT | os.O_EXCL)


def test_a_read_only_file_is_replaced(here):
    (here / "old").write_text("old")
    (here / "new").write_text("new")
    os.chmod("old", 0o444)
    files.replace("new", "old")
    assert contents(here) == {"old": b"new"}


def test_a_medium_may_have_a_long_path(here):
    store = FolderStore(os.path.join(*["x" * 100] * 4))
    with editor(store).locked(make=True):
        put(store, "vol0001/0001p000.jrc", b"\n" * 9)
    assert store.files() == {"vol0001/0001p000.jrc": 9}
    assert store.read_bytes("vol0001/0001p000.jrc", 8, 2) == b"\n\0"


@pytest.mark.parametrize(
    ("long", "short", "device"),
    [
        (r"\\?\E:", "E:", r"\\.\E:"),
        (r"\\?\UNC\server\share", r"\\server\share", ""),
        (r"\\?\Volume{26a21bda-a627}", None, r"\\.\Volume{26a21bda-a627}"),
        (r"\\?\GLOBALROOT\Device\ShadowCopy1", None, r"\\.\GLOBALROOT\Device\ShadowCopy1"),
    ],
)
def test_a_path_of_windows_loses_its_prefix_only_if_it_stays_absolute(long, short, device):
    for below in "\\", "\\photos":
        assert files.short_path(long + below) == (short or long) + below
        if sys.platform == "win32":
            assert files.long_path(files.short_path(long + below)) == long + below
    assert disks._volume_device(files.short_path(long + "\\")) == device


@pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
def test_a_volume_that_is_away_is_not_taken_for_a_folder_here(here):
    path = r"\\?\Volume{26a21bda-a627-11d7-9931-806e6f6e6963}\out"
    assert files.real_path(path) == path
    with pytest.raises(OSError):
        Folder.at(Path(path))
    assert os.listdir() == []


def test_a_lock_ends_with_its_process(here):
    script = (
        "from jrc_archive.system.locks import locked\nwith locked('.', OSError()): print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline()
        with pytest.raises(BlockingIOError), locks.locked(here, BlockingIOError()):
            pass
        other.kill()
    with locks.locked(here, BlockingIOError()):
        assert os.listdir() == []


def test_a_new_file_takes_no_name_that_exists(here):
    strangers = {"0001p000.jrc.part": b"a download", "0001p000.jrc.jrc-draft": b"an earlier draft"}
    for name, data in strangers.items():
        (here / name).write_bytes(data)
    editor(FolderStore(".")).create("0001p000.jrc").discard()
    put(FolderStore("."), "0001p000.jrc", b"new")
    assert contents(here) == strangers | {"0001p000.jrc": b"new"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_knows_its_filesystem(here, kind):
    with filesystem(kind, "a disk") as disk:
        found = FolderStore("a disk/medium").filesystem
    assert found.kind in (kind, "fuseblk") and found.mount_point == str(disk)


def test_only_errors_of_the_medium_are_damage():
    def on_windows(code):
        error = OSError(errno.EINVAL, "as Python gives most codes of Windows")
        error.winerror = code
        return error

    assert all(files.is_damage(OSError(code, "")) for code in (errno.EIO, errno.EBADMSG))
    away = errno.ENOTCONN, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTUNREACH, errno.EACCES, errno.ENOENT
    assert not any(files.is_damage(OSError(code, "")) for code in away)
    assert all(files.is_damage(on_windows(code)) for code in (23, 1117, 1392))
    for code in 5, 21, 32, 53, 59, 64, 121, 1167:  # denied, not ready, in use, network, timeout, unplugged
        assert not files.is_damage(on_windows(code)) and not files.is_unsupported(on_windows(code))
