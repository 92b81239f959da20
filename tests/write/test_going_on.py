"""A create that was stopped goes on, and one disc is written at a time."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.change.door import Door
from jrc_archive.cli.app import run
from jrc_archive.payload.pack import packer, reading
from jrc_archive.payload.records.chunk import ChunkCodec
from jrc_archive.system import files
from tests.filesystems import filesystem, make_image, mounted
from tests.life import faults
from tests.payload.support import needs_posix
from tests.support import contents, make_files

OPTIONS = {"packets": 8, "volume_size": "900kB"}
FLAGS = ["--packets=8", "--volume-size=900kB"]


@pytest.fixture(autouse=True)
def source(here, monkeypatch):
    """Small files, one that fills several volumes, and a hard link across them."""
    monkeypatch.setattr(packer, "CHUNK_SIZE", 64 << 10)
    (
        make_files("src/a", 300_000, 30),
        make_files("src/huge", 1_300_000, 1),
        make_files("src/z", 300_000, 30, 1),
    )
    os.link("src/a/file000", "src/z/link")


def create(to="A", **options):
    return jrc_archive.create("src", list(to), **OPTIONS | options)


def stop_in(volume, to="A", error=KeyboardInterrupt, **options):
    """Stop a create when all of a volume is written, but not yet committed."""

    def commit(door, drafts, real=Door.commit):
        if Path(door.store.location, f"{volume - 1:04}stop.jrc").exists() or volume == 1:
            raise error
        real(door, drafts)

    with pytest.MonkeyPatch.context() as patch, pytest.raises((KeyboardInterrupt, jrc_archive.JrcError)):
        patch.setattr(Door, "commit", commit)
        create(to, **options)


def is_whole(*media, passphrase=None):
    shutil.rmtree("out", ignore_errors=True)
    report = jrc_archive.restore(media, "out", passphrase=passphrase)
    assert report.status == "intact" and contents("out/src") == contents("src")
    assert os.path.samefile("out/src/a/file000", "out/src/z/link")
    return jrc_archive.verify(media, deep=True, passphrase=passphrase).status == "intact"


def same_again(monkeypatch):
    """From here on all archives have one id and time, so that they can be compared."""
    monkeypatch.setattr("jrc_archive.commands.create.new_archive_id", lambda: bytes(range(16)))
    monkeypatch.setattr(time, "time", lambda: 1.7e9)


@pytest.mark.parametrize("kind", ["kill", "interrupt", "full"])
def test_stopped_anywhere_it_ends_as_one_run_does(monkeypatch, kind):
    same_again(monkeypatch)
    one = create("XY")
    rng, runs, report = np.random.default_rng(0), 0, None
    while len(list(Path().glob("[AB]/vol0001/0001m*.jrc"))) < 2 or any(Path().glob("[AB]/unfinish.jrc")):
        with faults.failing(kind, int(rng.integers(150, 500))):
            try:
                report, runs = None, runs + 1
                report = create("AB")
            except (KeyboardInterrupt, jrc_archive.JrcError) as error:
                assert kind != "kill" and "--start-over" not in str(error)
    if any(Path().glob("[AB]/*/*p???.jrc*draft")):  # stopped between the marker and the reading back
        assert jrc_archive.repair(["A", "B"]).status == "intact"
    assert runs > 2 and (contents("A"), contents("B")) == (contents("X"), contents("Y"))
    if report:  # unless it was stopped in the very last sync
        assert (report.files, report.size, report.medium_size) == (one.files, one.size, one.medium_size)


def test_what_is_done_is_neither_read_nor_written_again(monkeypatch, jrc):
    stop_in(4)
    times = {path: path.stat().st_ctime_ns for path in Path("A").glob("vol*/*")}
    assert jrc("restore", "A", "--to=part").code == 4 and contents("part/src/a") == contents("src/a")
    report = jrc("restore", "A", "--to=part", "--include=src/a", "--json").json
    assert (report["media"][0]["state"], report["media"][0]["missing_share"]) == ("intact", 0)
    offsets, opened, read, open_leaf = [], [], reading.read_at, packer.open_leaf
    monkeypatch.setattr(reading, "read_at", lambda file, at, size: offsets.append(at) or read(file, at, size))
    monkeypatch.setattr(
        packer, "open_leaf", lambda folder, leaf: opened.append(leaf) or open_leaf(folder, leaf)
    )
    assert "Going on after volume 3" in create().warnings[0]
    assert offsets[0] > 500_000 and len(opened) == 32
    assert times == {path: path.stat().st_ctime_ns for path in times} and is_whole("A")


@pytest.mark.parametrize("fate", ["changed", "deleted"])
def test_a_file_that_changes_at_the_checkpoint_is_left_out_and_no_old_frame_stays(fate):
    stop_in(4, "AB")
    assert all(any(data) for name, data in contents("A").items() if "0004p" in name)
    make_files("src/huge", 1_300_000, 1, seed=5) if fate == "changed" else shutil.rmtree("src/huge")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jrc_archive.write.writer.Writer.write", interrupt)
        create("AB")
    assert not any(any(data) for name, data in contents("A").items() if "0004p" in name)
    (problem,) = create("AB").unread_sources
    assert problem.path == os.path.join("src", "huge", "file000")
    jrc_archive.restore("B", "out")
    assert contents("out/src") == {name: data for name, data in contents("src").items() if "huge" not in name}
    assert jrc_archive.verify(["A", "B"], deep=True).status == "intact"


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_different_job_is_refused_until_it_starts_over(jrc):
    stop_in(3)
    before = contents("A")
    for other in ["src", "--exclude=z", *FLAGS], ["src/a", *FLAGS], ["src", "--packets=9"]:
        result = jrc("create", *other, "--to=A")
        assert result.code == 1 and "--start-over" in result.err and contents("A") == before
    assert (
        jrc("create", "src", "--to=A", "--start-over").code == 0
        and is_whole("A")
        and len(contents("A")) == 20
    )


@pytest.mark.parametrize("lost", ["B", "B/vol0001", "[AB]/0001stop.jrc", "[AB]/000[23]stop.jrc"])
def test_it_does_not_go_on_without_all_that_it_had(jrc, lost):
    stop_in(4, "AB")
    moved = [(path, path.rename(f"away{i}")) for i, path in enumerate(Path().glob(lost))]
    before = contents("A")
    assert jrc("create", "src", "--to=A", "--to=B", *FLAGS).code == 1 and contents("A") == before
    for path, away in moved:
        away.rename(path)
    assert not create("AB").failed_media and is_whole("B")


def test_a_source_whose_disk_is_not_mounted_does_not_end_the_archive():
    stop_in(3)
    os.rename("src", "unplugged"), os.mkdir("src")
    with pytest.raises(jrc_archive.JrcError, match="is empty now"):
        create()


@pytest.mark.parametrize("then", ["finished", "stopped"])
def test_a_medium_that_filled_up_is_completed_by_the_same_command(monkeypatch, then):
    def commit(door, drafts, real=Door.commit):
        if door.store.location == "B" and Path("B/vol0001").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        real(door, drafts)

    with monkeypatch.context() as patch:
        patch.setattr(Door, "commit", commit)
        if then == "finished":
            first = create("AB")
            assert [problem.path for problem in first.failed_media] == ["B"] and is_whole("A")
        else:
            with pytest.MonkeyPatch.context() as inner, pytest.raises(KeyboardInterrupt):
                inner.setattr("jrc_archive.write.writer.Writer.finish", interrupt)
                create("AB")
    report = create("AB")
    assert (report.media, report.files) == (["A", "B"], 62) and is_whole("B") and is_whole("A")
    assert [name for name in contents("B") if "/" not in name] == []


def test_no_nonce_seals_other_bytes_and_no_name_lies_in_the_clear(monkeypatch, jrc):
    stop_in(4, passphrase="word")
    assert not any(b"huge" in data or b"aHVnZ" in data for data in contents("A").values())
    with pytest.raises(jrc_archive.PassphraseError, match="another passphrase"):
        create(passphrase="other")
    shutil.copytree("A", "B")
    assert create("B", passphrase="word").complete and is_whole("B", passphrase="word")
    make_files("src/huge", 1_300_000, 1, seed=5)
    with pytest.raises(jrc_archive.JrcError, match="weaken the encryption"):
        create(passphrase="word")
    assert not any(any(data) for name, data in contents("A").items() if "0004p" in name)


def test_the_checkpoints_of_an_archive_never_share_a_nonce(monkeypatch):
    nonces, real = [], ChunkCodec._nonce
    monkeypatch.setattr(
        ChunkCodec, "_nonce", lambda codec, number: nonces.append(n := real(codec, number)) or n
    )
    create(passphrase="word")
    assert len(nonces) == len(set(nonces)) and sum(nonce[0] == 3 for nonce in nonces) > 3


@pytest.mark.parametrize("passphrase", [None, "word"])
def test_disc_by_disc_needs_room_for_one_disc(jrc, monkeypatch, passphrase):
    monkeypatch.setenv("JRC_PASSPHRASE", passphrase or "")
    make_files("src/many", 4000, 400)  # whose list reaches into a further disc
    command, code, number = ["create", "src", "--to=A", "--to=B", *FLAGS, "--disc-by-disc"], 4, 0
    while code == 4:
        code, number = jrc(*command, *["--encrypt"] * bool(passphrase)).code, number + 1
        for medium in "AB":
            (disc,) = Path(medium).glob("vol*")
            assert disc.name == f"vol{number:04}" and sum(map(len, contents(disc).values())) <= 900_000
            result = jrc("verify", disc, "--alone")
            assert (result.code, result.err) == (0, "")
            os.renames(disc, f"burnt{medium}/{disc.name}")
            Path(medium).mkdir(exist_ok=True)
    assert code == 0 and number > 4 and contents("A") == {}
    assert is_whole("burntA", passphrase=passphrase) and jrc("verify", "burntA", "burntB").code == 0
    assert jrc("scrub", "burntA", "burntB", "--share=100").code == 0
    Path("burntA/vol0001/0001m001.jrc").unlink()
    assert jrc("verify", "burntA/vol0001", "--alone").code == 3


def test_a_disc_of_several_volumes_is_written_in_one_run(monkeypatch):
    monkeypatch.setattr("jrc_archive.write.settings.MAX_SLOTS", 150)
    first = create(volume_size="1500kB", disc_by_disc=True)
    assert (first.complete, first.discs) == (False, 1) and first.volumes > 1
    while not create(volume_size="1500kB", disc_by_disc=True).complete:
        assert Path("A/unfinish.jrc").exists()
    assert is_whole("A")


def test_a_disc_is_written_into_its_mount_point():
    with mounted("ext4", make_image("ext4", "disc.img"), "A/vol0001") as disc:
        assert not create(disc_by_disc=True).complete
        assert jrc_archive.verify(disc, alone=True).status == "intact"
    assert os.listdir("A/vol0001") == [] and create(disc_by_disc=True).discs == 2


def test_a_power_cut_at_any_moment_is_survived(monkeypatch):
    """The image under a loop device has only what the filesystem has sent to its disk."""
    cuts, real = [], files.sync

    def sync(file):
        real(file)
        if next(count) % 17 == 0:
            subprocess.run(["cp", "--sparse=always", "disk.img", f"cut{len(cuts)}.img"], check=True)
            cuts.append(f"cut{len(cuts)}.img")

    count = iter(range(1, 10**6))
    with filesystem("ext4", "disk"), monkeypatch.context() as patch:
        patch.setattr(files, "sync", sync)
        create(["disk/A"])
    went_on = 0
    for image in cuts:
        with mounted("ext4", image, "disk"):
            if Path("disk/A/unfinish.jrc").exists():
                went_on += "Going on" in "".join(create(["disk/A"]).warnings)
            assert is_whole("disk/A")
    assert went_on > 2


@needs_posix
@pytest.mark.parametrize("stop", ["SIGHUP", "SIGKILL"])
def test_signals_show_progress_and_stop_it_without_loss(jrc, stop):
    make_files("src/zz", 24 << 20, 1)
    command = ["create", "src", "--to=A", "--packets=8", "--volume-size=2MB"]
    with subprocess.Popen(
        [sys.executable, "-m", "jrc_archive", *command], stderr=subprocess.PIPE, text=True
    ) as job:
        while not Path("A/0002stop.jrc").exists():
            assert job.poll() is None
            time.sleep(0.005)
        job.send_signal(signal.SIGUSR1)
        assert any(
            re.search(r"Archiving: .* MB of .* \(\d+%\), .*/s, \d:\d\d:\d\d left", line)
            for line in job.stderr
        )
        job.send_signal(getattr(signal, stop))
        assert job.wait(60) == (130 if stop == "SIGHUP" else -9)
    assert "Going on" in jrc(*command).err and is_whole("A")


def test_progress_comes_in_lines_without_a_terminal(here, capfd):

    for command in ["create", "src", "--to=A"], ["verify", "A"], ["restore", "A", "--to=out"]:
        assert run([*command, "--progress"]) == 0
        assert re.search(r"^jrc: \w+: .* of .*%.* left$", capfd.readouterr().err, re.MULTILINE)


def test_a_medium_that_cannot_fit_is_named_before_anything_is_written():
    make_files("src/zz", 12 << 20, 3)
    told = []
    with filesystem("ext4", "disk", 32 << 20) as folder:

        def tell(warning):
            told.append((warning, sum(map(any, contents(folder).values()))))

        with pytest.raises(jrc_archive.JrcError, match="no space left"):
            jrc_archive.create("src", folder / "A", on_warning=tell)
        ((warning, written),) = told
        assert written == 1 and re.search(
            r"takes [\d.]+ MB or more, and has [\d.]+ MB", warning
        )  # the marker
        space = float(re.search(r"--space ([\d.]+)", warning)[1])
        assert not any(
            "fit" in text for text in jrc_archive.create("src", folder / "A", space=space).warnings
        )
        Path("src/zz/zeros").write_bytes(bytes(90 << 20))
        shutil.rmtree(folder / "A")
        assert not any("fit" in text for text in jrc_archive.create("src", folder / "A", packets=9).warnings)


def test_a_quick_restore_reads_only_what_the_target_lacks(jrc):
    create()
    whole = jrc_archive.restore("A", "out")
    os.unlink("out/src/z/link"), os.unlink("out/src/a/file007"), os.utime("out/src/a/file008", (1, 1))
    quick = jrc_archive.restore("A", "out", quick=True, overwrite=True)
    assert (quick.status, quick.files, quick.size) == ("intact", whole.files, whole.size)
    assert quick.frames.straightforward < whole.frames.straightforward / 4
    assert contents("out/src") == contents("src") and os.path.samefile("out/src/a/file000", "out/src/z/link")
    assert os.stat("out/src/a").st_mtime_ns == os.stat("src/a").st_mtime_ns
    Path("out/src/huge/file000").write_text("cut")
    assert jrc_archive.restore("A", "out", quick=True).conflicts == ["src/huge/file000"]
    assert jrc("restore", "A", "--to=-", "--quick").code == 2
