"""Restoring onto real disks, after a kill, and into folders that hold something already."""

import contextlib
import errno
import os
import random
import shutil
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.payload.records.member import Member
from jrc_archive.system.folder import Folder, flush
from tests.filesystems import filesystem, mounted
from tests.payload.support import contents, forge, needs_posix, pack, snapshot, tar_of

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture
def no_sync():
    """Here the syncs are real."""


@pytest.fixture
def source(tmp_path):
    rng, source = random.Random(1), tmp_path / "s"
    (source / "sub").mkdir(parents=True)
    for number in range(20):
        (source / f"sub/f{number}").write_bytes(rng.randbytes(2_500_000 if number == 7 else 3000))
    return source


def after_a_power_cut(kind, disk):
    """The files on a copy of what has reached the device so far."""
    subprocess.run(["cp", "--sparse=always", f"{disk}.img", f"{disk}-cut.img"], check=True)
    with mounted(kind, f"{disk}-cut.img", f"{disk}-cut") as copy:
        return contents(copy / "out/s")


@pytest.mark.parametrize("kind", ["ext4", "exfat", "ntfs"])
def test_success_survives_a_power_cut(source, tmp_path, kind):
    with filesystem(kind, tmp_path / "disk") as disk:
        assert pack([source])[0].extract(disk / "out").complete
        assert after_a_power_cut(kind, disk) == contents(source)


def test_a_filesystem_below_the_target_is_synced_too(source, tmp_path):
    (tmp_path / "disk/out").mkdir(parents=True)
    files = contents(source.rename(tmp_path / "disk/out/s"))
    archive = pack([tmp_path / "disk"])[0]
    (tmp_path / "target").mkdir()
    with filesystem("ext4", tmp_path / "target/disk") as disk:
        assert archive.extract(disk.parent).complete
        assert after_a_power_cut("ext4", disk) == files


@needs_posix
def test_without_a_sync_of_everything_each_file_is_synced(source, tmp_path, monkeypatch):
    """The way of macOS, and of network filesystems."""
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(flush, "syncs_whole", lambda *_: False)
    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or fsync(file))
    pack([source])[0].extract(tmp_path / "out")
    assert synced == {path.stat().st_ino for path in [tmp_path / "out", *tmp_path.glob("out/s/sub/*")]}


def test_a_failed_sync_is_no_success(source, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(flush.Flusher, "flush", fail)
    with pytest.raises(JrcError, match="did not take all that was written"):
        pack([source])[0].extract(tmp_path / "out")


def test_a_second_run_finishes_after_a_kill(source, tmp_path):
    script = """if True:
        import os, pathlib, sys
        from tests.payload.support import pack
        archive, write = pack([pathlib.Path(sys.argv[1])])[0], os.write
        os.write = lambda file, data: os._exit(9) if os.fstat(file).st_size else write(file, data)
        archive.extract(pathlib.Path(sys.argv[2]))
    """
    command = [sys.executable, "-c", script, source, tmp_path / "out"]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], stdin=subprocess.DEVNULL).returncode == 9
    (draft,) = tmp_path.glob("out/s/sub/.jrc-*.part")
    (mine := tmp_path / "out/.jrc-notes.part").touch()
    archive = pack([source])[0]
    with contextlib.closing(Folder.at(draft.parent)) as in_use:
        in_use.announce()
        assert archive.extract(tmp_path / "out").warnings == [] and draft.exists()
    assert archive.extract(tmp_path / "out").warnings == [] and mine.exists()
    assert snapshot(tmp_path / "out/s") == snapshot(source)


@needs_posix
def test_an_existing_folder_is_never_opened_up(source, tmp_path):
    source.chmod(0o750)
    (source / "sub").chmod(0o755)
    archive = pack([source])[0]
    (tmp_path / "out/s/sub").mkdir(parents=True)
    (tmp_path / "out/s").chmod(0o777)
    (tmp_path / "out/s/sub").chmod(0o700)
    (warning,) = archive.extract(tmp_path / "out").warnings
    assert "s/sub: the folder that was there is more private" in warning
    assert [(tmp_path / name).stat().st_mode & 0o7777 for name in ("out/s", "out/s/sub")] == [0o750, 0o700]
    assert archive.extract(tmp_path / "out", overwrite=True).warnings == []
    assert snapshot(tmp_path / "out/s") == snapshot(source)


@needs_linux
def test_no_access_is_inherited(source, tmp_path):
    entries = (1, 7, -1), (2, 7, 4321), (4, 5, -1), (16, 7, -1), (32, 0, -1)
    acl = b"\2\0\0\0" + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (tmp_path / "team").mkdir()
    os.mkfifo(source / "fifo")
    try:
        os.setxattr(tmp_path / "team", "system.posix_acl_default", acl)
    except OSError:
        pytest.skip("needs access lists")
    os.setxattr(source / "sub/f1", "system.posix_acl_access", acl)
    os.setxattr(source / "sub", "system.posix_acl_default", acl)
    archive = pack([source])[0]
    for include in ["f1"], []:
        assert archive.extract(tmp_path / "team", *include).warnings == []
    assert snapshot(tmp_path / "team/s") == snapshot(source)


@needs_linux
def test_what_locks_its_owner_out_does_not_block_a_second_run(tmp_path):
    script = """if True:
        import pathlib, sys
        from tests.payload.support import Member, forge, tar_of
        locked = Member(b"d", "folder", 0, 0, 0, 0, 0), b""
        archive = forge(tar_of(locked, (Member(b"d/shadow", "file", 1, 0, 0, 0, 0), b"x")))
        for overwrite in False, False, True:
            outcome = archive.extract(pathlib.Path(sys.argv[1]), overwrite=overwrite)
            assert outcome == type(outcome)(files=1, size=1), outcome
    """
    as_user = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]
    if not shutil.which("unshare") or subprocess.run([*as_user, "true"]).returncode:
        pytest.skip("needs user namespaces")
    subprocess.run(
        [*as_user, sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[2], check=True
    )
    assert (tmp_path / "d").stat().st_mode & 0o7777 == 0
    (tmp_path / "d").chmod(0o700)
    assert (tmp_path / "d/shadow").stat().st_mode & 0o7777 == 0


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("first", [["f7"], ["g1"], ["g1", "g2"]])
def test_later_runs_keep_hard_links_together(source, tmp_path, first, overwrite):
    for name in "g1", "g2":
        os.link(source / "sub/f7", source / "sub" / name)
    archive = pack([source])[0]
    for include in first, [], ["g?"], ["f7"]:
        assert archive.extract(tmp_path / "out", *include, overwrite=overwrite).warnings == []
    assert (tmp_path / "out/s/sub/f7").stat().st_nlink == 3
    assert contents(tmp_path / "out/s") == contents(source)


@pytest.mark.parametrize(("copies", "conflicts"), [(b"x", 0), (b"y", 50)])
def test_existing_copies_of_hard_links_cost_no_further_reading(tmp_path, copies, conflicts):
    for folder in "s", "out/s":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "file").write_bytes(b"x")
    os.utime(tmp_path / "file", (10**9, 10**9))
    for number in range(50):
        os.link(tmp_path / "file", tmp_path / f"s/{number}")
        (tmp_path / f"out/s/{number}").write_bytes(copies)
    archive = replace(pack([tmp_path / "s"])[0])
    outcome = archive.extract(tmp_path / "out")
    assert (len(outcome.conflicts), outcome.files) == (conflicts, 50 - conflicts)
    assert archive.served <= 2 * archive.payload_size
    assert contents(tmp_path / "out/s") == dict.fromkeys(map(str, range(50)), copies)
    assert conflicts or "a separate copy" in outcome.warnings[0]


@pytest.mark.parametrize("kind", ["ext4", "exfat"])
def test_a_time_that_the_target_cannot_hold_is_named(tmp_path, kind):
    years = {b"usual": 2020, b"later": 2090, b"early": 1800, b"late": 2600}
    files = [
        (Member(n, "file", 0, 0o644, 0, 0, (y - 1970) * 31_556_952 * 10**9), b"") for n, y in years.items()
    ]
    with filesystem(kind, tmp_path / "disk") as disk:
        warnings = forge(tar_of(*files)).extract(disk).warnings
    assert (
        "Could not restore the modification time of early and 1 more: the target cannot hold that time."
        in warnings
    )


@needs_linux
def test_a_fifo_needs_no_dir_fd(tmp_path, monkeypatch):
    mkfifo = os.mkfifo
    monkeypatch.setattr(os, "mkfifo", lambda path, mode: mkfifo(path, mode))
    assert forge(tar_of((Member(b"d/pipe", "fifo", 0, 0o640, 0, 0, 0), b""))).extract(tmp_path).files == 1
    assert (tmp_path / "d/pipe").is_fifo()
