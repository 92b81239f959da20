"""`jrc mount`, through the kernel."""

import errno
import mmap
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from ctypes.util import find_library
from pathlib import Path

import psutil
import pytest

import jrc_archive
from jrc_archive.payload.pack import packer
from tests.browse.support import MIB, mounted, need_fuse, uneven
from tests.extras import until
from tests.support import contents, damaged, make_files


def facts(root):
    found = {}
    for path in Path(root).rglob("*"):
        status = path.lstat()
        size = None if path.is_dir() and not path.is_symlink() else (status.st_size, status.st_nlink)
        link = path.is_symlink() and os.readlink(path)
        found[path.relative_to(root)] = status.st_mode, status.st_mtime_ns, status.st_uid, size, link
    return found


@pytest.mark.parametrize(("library", "stop"), [("fuse", signal.SIGINT), ("fuse3", signal.SIGTERM)])
def test_a_mount_shows_what_was_archived_and_changes_nothing(here, library, stop):
    need_fuse()
    if not find_library(library):
        pytest.skip(f"needs lib{library}")
    source, film = make_files("src/many", 3000, count=300).parent, uneven(5 * MIB)
    for name, data in {
        "film": film,
        "empty": b"",
        os.fsdecode(b"\xff\n\x1b \xc3\xa9"): b"odd",
        "x" * 255: b"1",
    }.items():
        (source / name).write_bytes(data)
    with open("src/sparse", "wb") as file:
        for offset in (70_000, 3 * MIB):
            file.seek(offset)
            file.write(film[:9000])
        file.truncate(4 * MIB)
    os.link("src/film", "src/many/twin")
    os.symlink("many/file001", "src/link")
    os.mkfifo("src/fifo")
    os.mkdir("src/void", 0o750)
    os.utime("src/empty", ns=(0, -1_500_000_001))
    jrc_archive.create(source, "A", packets=8)
    medium = contents("A")
    with mounted("A", at="a, b", stop=stop, FUSE_LIBRARY_NAME=library) as result:
        shown = Path("a, b/src")
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(contents, [shown, shown])) == [contents(source)] * 2
        assert facts(shown) == facts(source) and (shown / "film").samefile(shown / "many/twin")
        subprocess.run(["cp", "-a", shown / "sparse", "copy"], check=True)
        assert all(os.stat(path).st_blocks < 200 for path in (shown / "sparse", "copy"))
        with open(shown / "film", "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
            assert mapped[3 * MIB : 4 * MIB] == film[3 * MIB : 4 * MIB]
        for change in (shown / "new").touch, (shown / "film").unlink, lambda: open(shown / "film", "r+b"):  # noqa: SIM115
            with pytest.raises(OSError) as caught:
                change()
            assert caught.value.errno == errno.EROFS
    assert (result.code, result.json["names"], result.json["complete"]) == (0, len(facts(source)) + 1, True)
    assert "Mounted" in result.err and "Ignoring" not in result.err
    assert not os.path.lexists("a, b") and contents("A") == medium


def test_encrypted_media_that_are_hopeless_alone_are_read_together(jrc):
    need_fuse()
    source = make_files("src", 200_000)
    jrc_archive.create(source, ["A", "B"], packets=8, passphrase="secret")
    media = damaged("A", "A2", flips=2), damaged("B", "B2", seed=1, flips=2)
    assert "is encrypted" in jrc("mount", *media, "--at", "mnt").err
    os.mkdir("mnt")
    with mounted(*media, stop=None, JRC_PASSPHRASE="secret") as result:
        assert contents("mnt/src") == contents(source)
    assert result.code == 0 and "is damaged" in result.err and os.listdir("mnt") == []


def test_lost_data_is_eio_and_is_named(here, monkeypatch):
    need_fuse()
    monkeypatch.setattr(packer, "CHUNK_SIZE", MIB // 8)
    source = make_files("src", 3 * MIB)
    jrc_archive.create(source, "A", packets=8, volume_size=1_000_000)
    entry = next(entry for entry in jrc_archive.list_files("A") if entry.name == "src/file001")
    shutil.rmtree(f"A/vol{entry.volumes[len(entry.volumes) // 2]:04}")
    with mounted("A") as result:
        with open("mnt/src/file001", "rb", 0) as file, pytest.raises(OSError) as caught:
            expected = (source / "file001").read_bytes()
            while block := file.read(10_000):
                assert block == expected[file.tell() - len(block) : file.tell()]
        assert caught.value.errno == errno.EIO
        assert Path("mnt/src/file000").read_bytes() == (source / "file000").read_bytes()
    assert (result.code, result.json["lost_files"]) == (4, ["src/file001"])
    assert result.err.count("Cannot read src/file001") == 1 and "Traceback" not in result.err


def test_an_incomplete_list_is_told_and_a_kill_leaves_no_mount(here):
    need_fuse()
    source = make_files("src", 4 * MIB, count=40)
    jrc_archive.create(source, "A", packets=8, volume_size=2_500_000)
    shutil.rmtree(max(Path("A").glob("vol*")))
    with mounted("A", stop=signal.SIGKILL) as result:
        assert Path("mnt/src/file000").read_bytes() == (source / "file000").read_bytes()
        assert 0 < len(os.listdir("mnt/src")) < 40
    assert "The file list is incomplete" in result.err
    until(lambda: str(here) not in Path("/proc/mounts").read_text())


def test_the_advice_for_a_dead_mount_clears_it(jrc, archive):
    need_fuse()
    with mounted("A", at="my mount", stop=signal.SIGKILL) as result:
        assert os.listdir("my mount") == ["src"] and os.stat("my mount")
        for helper in psutil.Process(result.pid).children():
            helper.kill()
    refusal = jrc("mount", "A", "--at", "my mount")
    subprocess.run(shlex.split(re.search("`(.*)`", refusal.err)[1]), check=True)
    assert refusal.code == 1 and os.listdir("my mount") == []


def test_a_mount_point_must_be_an_empty_folder(jrc, archive):
    need_fuse()
    for at, words in {"src": "not empty", "src/file000": "not a directory", "a/b": "no such file"}.items():
        result = jrc("mount", "A", "--at", at)
        assert result.code == 1 and f"Cannot mount at {at}" in result.err and words in result.err
    assert jrc("mount", "A", "--at", "").code == 2


def test_what_to_install_is_named(jrc, monkeypatch):
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    result = jrc("mount", "A", "--at", "mnt")
    assert result.code == 1 and 'pip install "jrc-archive[mount]"' in result.err
