import errno
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.format.layout import BODY, GROUP_FRAMES, SECTOR, data_frames, volume_slots
from jrc_archive.system import files
from jrc_archive.write import settings
from tests.filesystems import filesystem
from tests.payload.support import needs_posix
from tests.support import contents, damaged, make_files


def test_each_medium_alone_restores_straightforwardly_from_half_of_its_bytes(archive):
    for number, medium in enumerate("ABCD", 1):
        report = jrc_archive.restore(medium, f"out{medium}")
        assert contents(f"out{medium}/src") == contents("src")
        assert (report.status, report.media[0].number) == ("intact", number)
        assert report.frames == jrc_archive.FrameCounts(straightforward=-(-archive.payload_size // BODY))
        assert report.media[0].bytes_read < 0.52 * archive.medium_size
    assert sum(map(len, contents("A").values())) == archive.medium_size


@pytest.mark.parametrize("packets", [8, 9, 13, 24, 32])
def test_any_number_of_packets(here, packets):
    jrc_archive.create(make_files("src"), ["A", "B"], packets=packets)
    assert jrc_archive.restore("B", "out").frames.straightforward
    assert contents("out/src") == contents("src")
    assert len(list(Path("B").glob("*p*.jrc"))) == packets


@pytest.mark.parametrize(("count", "flips"), [(8, 26), (16, 27)])
def test_many_media_restore_alone_and_jointly(here, count, flips):
    media = [f"M{number}" for number in range(count)]
    frames = -(-jrc_archive.create(make_files("src", 60_000), media).payload_size // BODY)
    for medium in media:
        assert jrc_archive.restore(medium, f"out{medium}").frames == jrc_archive.FrameCounts(
            straightforward=frames
        )
        assert contents(f"out{medium}/src") == contents("src")
    pair = [damaged(medium, f"pair{medium}", seed, flips=12) for seed, medium in enumerate(media[2::5][:2])]
    everything = [damaged(medium, f"all{medium}", seed, flips=flips) for seed, medium in enumerate(media)]
    for name, copies in ("pair", pair), ("all", everything):
        assert jrc_archive.restore(copies, name).frames.joint
        assert contents(f"{name}/src") == contents("src")


def test_an_archive_spread_over_small_media_needs_three_of_five(jrc):
    make_files("src")
    result = jrc("create", "src", "--packets", 3, *(f"--to={medium}" for medium in "ABCDE"))
    assert "any 3 intact media" in result.out
    for media in "ABC", "EAD", "BDE":
        assert jrc("restore", *media, "--to", media, "--json").json["frames"]["joint"]
        assert contents(f"{media}/src") == contents("src")
    assert jrc("restore", "A", "B", "--to", "two").code == jrc("verify", "A", "B").code == 4
    assert [medium["restores_alone"] for medium in jrc("verify", *"ABC", "--json").json["media"]] == [
        False
    ] * 3


@pytest.mark.parametrize("frames", [150, 173, 174, 175, 373, 374, 375, 574, 700])
def test_sizes_around_the_ends_of_groups(here, small_groups, frames):
    jrc_archive.create(make_files("src", frames * BODY - 2000, 1), "A")
    assert jrc_archive.verify("A", deep=True).status == "intact"
    jrc_archive.restore("A", "out")
    assert contents("out/src") == contents("src")


def test_storage_cost(here):
    assert jrc_archive.create(make_files("src", 1024, 1), "A").medium_size <= 2**20
    assert 16 * SECTOR * volume_slots(data_frames(64 << 20, 200), 6) + 50_000 <= 2.25 * (64 << 20)
    assert SECTOR * volume_slots(settings.volume_frames(None, 16, 6), 6) < 2**31


def test_a_stream_of_several_real_groups(here):
    data = np.random.default_rng(0).bytes(2 * GROUP_FRAMES * BODY + 1000)
    jrc_archive.create(io.BytesIO(data), "A", packets=9)
    Path("A/0001p003.jrc").unlink()
    assert [manifest.first_frame for manifest in jrc_archive.read_manifests("A")] == [0, GROUP_FRAMES]
    jrc_archive.restore("A", "out")
    assert Path("out/stdin").read_bytes() == data


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("nothing --to N", 1, "nothing"),
        ("src --to N --to A", 1, "A already holds an archive"),
        ("src --to src", 2, "is the source src itself"),
        pytest.param("src --to link", 2, "is the source src itself", marks=needs_posix),
        ("src --to N --files-from none", 1, "Cannot read the list none"),
        ("- --to N --exclude-from -", 2, "named twice"),
        ("--to N", 2, "A source is missing"),
        ("src --to N --to ./N/", 2, "the same place"),
        ("src --to src2/recover.py", 1, "Name a folder" if sys.platform == "win32" else "not a directory"),
        ("src --to src2", 1, "recover.py, which would be replaced"),
        ("src src2/src --to N", 2, "src"),
        ("src - --to N", 2, "Standard input"),
        ("src --to N --packets 33", 2, "1 to 32"),
        ("src --to N --packets 3", 2, "3 media"),
        ("src --to N --parity -1", 2, "0 to 100"),
        ("src --to N --volume-size 10kB", 2, "too small"),
        ("src --to N --volume-size big", 2, "not a size"),
        ("src --to N --encrypt", 2, "needs a passphrase"),
        ("src --to N --jobs 0", 2, "--jobs"),
    ],
)
def test_mistakes_get_a_clear_error_and_change_nothing(archive, jrc, arguments, code, words):
    Path("src2/src").mkdir(parents=True)
    Path("src2/recover.py").write_text("mine")
    if "link" in arguments:
        Path("link").symlink_to("src")
    before = contents(".")
    result = jrc("create", *arguments.split())
    assert result.code == code and words in result.err
    assert contents(".") == before and not Path("N").exists()


def stored(medium):
    return [entry.name for entry in jrc_archive.list_files(medium)]


def test_media_inside_a_source_are_left_out_but_not_what_lies_beside_them(here):
    make_files("src/B", 10, 1), make_files("src/other/A", 10, 1)
    report = jrc_archive.create("src", ["src/A", "src/B"], volume_size="2MB")
    assert stored("src/A") == [
        "src",
        "src/B",
        "src/B/file000",
        "src/other",
        "src/other/A",
        "src/other/A/file000",
    ]
    assert not report.unread_sources and sum("inside a source" in text for text in report.warnings) == 2


def test_the_discs_to_burn_are_named(jrc):
    result = jrc("create", make_files("src", 1_000_000), "--to=A", "--volume-size=2MB")
    folders = sorted(os.listdir("A"))
    assert folders[1:] and f"on {len(folders)} discs, vol0001 to {folders[-1]}," in result.out


def test_an_archive_of_nothing_gets_a_warning(jrc):
    Path("bare").mkdir()
    assert "No file was archived" in jrc("create", "bare", "--to=A").err
    assert "bare is empty" in jrc("create", "bare", make_files("src", 30), "--to=B").err
    assert "input was empty" in jrc_archive.create(io.BytesIO(), "C").warnings[0]


def test_media_that_share_a_disk_get_a_warning(here):
    with filesystem("ext4", "mnt"):
        assert jrc_archive.create(make_files("src", 30), "mnt/A").warnings == []
        first, second = jrc_archive.create("src", ["bare/B", "mnt/C", "mnt/D"]).warnings
    assert first.startswith("bare/B lies on the same disk as the source src")
    assert second.startswith("mnt/D lies on the same disk as the medium mnt/C")


def test_a_low_limit_on_open_files_is_raised(here):
    resource = pytest.importorskip("resource")
    make_files(Path("src", *"d" * 100), 30)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard))
    try:
        report = jrc_archive.create("src", list("ABCD"))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    assert (report.files, report.failed_media, report.unread_sources) == (3, [], [])


def test_lists_on_the_command_line(jrc):
    make_files("src", 30)
    Path("take").write_text("src/file000\r\n\r\nsrc/file001\r\nsrc/gone\r\n", "utf-16", newline="")
    Path("leave").write_text("# these\n *1 \n", "utf-8-sig")
    result = jrc("create", "--files-from=take", "--exclude-from=leave", "--to=A")
    assert result.code == 4 and "gone is not in the archive" in result.err
    assert stored("A") == ["src", "src/file000"]
    Path("take").write_text("src/file000\nsrc/B\u00fcro\n", "cp1252")
    assert jrc("create", "--files-from=take", "--to=B").err.count("saved as UTF-8") == 1
    assert jrc("create", "src", "--exclude-from=take", "--to=C").err.count("saved as UTF-8") == 1


def fail_writes(monkeypatch, folders, after):
    real, count = files.write_at, iter(range(10**9))

    def write(file, offset, data):
        if Path(os.readlink(f"/proc/self/fd/{file}")).parent.name in folders and next(count) >= after:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(file, offset, data)

    monkeypatch.setattr(files, "write_at", write)


@pytest.mark.skipif(sys.platform != "linux", reason="finds a file's name through /proc")
@pytest.mark.parametrize("after", [0, 5, 34])
def test_a_full_target_is_named_and_the_others_are_finished(jrc, monkeypatch, after):
    make_files("src")
    fail_writes(monkeypatch, "B", after)
    result = jrc("create", "src", "--to=A", "--to=B", "--to=C", "--json")
    assert result.code == 1 and "B: no space left" in result.err and result.json["media"] == ["A", "C"]
    assert jrc("verify", "A", "C", "--deep").code == 0
    assert contents("B") == {}
    assert "no space left" in jrc("create", "src", "--to=B").err


def test_success_comes_only_after_every_file_is_synced(here, monkeypatch):
    synced, real = set(), os.fsync

    def fsync(file):
        if Path("A/unfinish.jrc").exists():
            synced.add(os.fstat(file).st_ino)
        real(file)

    monkeypatch.setattr(os, "fsync", fsync)
    jrc_archive.create(make_files("src"), "A", volume_size="1500kB")
    assert {path.stat().st_ino for path in [Path("A"), *Path("A").rglob("*")]} <= synced


@pytest.mark.parametrize("stop", ["CTRL_BREAK_EVENT", "SIGINT", "SIGTERM", "kill"])
def test_an_interrupted_create_is_no_archive_and_can_be_run_again(jrc, impatient, stop):
    if stop != "kill" and (stop == "CTRL_BREAK_EVENT") != (sys.platform == "win32"):
        pytest.skip("this system cannot send that")
    group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    small_volumes = "--packets=8", "--volume-size=1MB"
    command = [sys.executable, "-m", "jrc_archive", "create", "-", "--to=A", *small_volumes]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, creationflags=group
    ) as process:
        process.stdin.write(np.random.default_rng(0).bytes(2 << 20).ljust(17 << 20))  # two parts and more
        while not Path("A/vol0002").exists():
            assert process.poll() is None
            time.sleep(0.01)
        assert "Another jrc is writing" in jrc("create", make_files("src"), "--to", "A").err
        if stop == "kill":
            process.kill()
            assert process.wait(60) != 0
        else:
            try:
                process.send_signal(getattr(signal, stop))
            except OSError:
                pytest.skip("needs a console")
            assert process.wait(60) == 130
        assert b"Traceback" not in process.stderr.read()
    assert jrc("verify", "A").code == 1
    if stop == "kill":
        assert "never finished" in jrc("restore", "A", "--to", "out").err
        assert jrc("verify", "A/vol0001").code == 4
    assert "--start-over" in jrc("create", "src", "--to", "A").err and Path("A/vol0001/0001p000.jrc").exists()
    assert jrc("create", "src", "--to", "A", "--start-over").code == jrc("verify", "A", "--deep").code == 0
    assert len(list(Path("A").iterdir())) == 19
