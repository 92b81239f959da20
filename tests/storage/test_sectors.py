"""Bad sectors, on a device that really fails."""

import os
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jrc_archive
from jrc_archive.ranges import Ranges
from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import disks
from jrc_archive.system.space import extents
from tests.filesystems import filesystem, make_image, mounted, mounted_device
from tests.holes import BLOCK, block_keys, find_blocks
from tests.storage.support import put
from tests.support import contents, make_files, overwrite
from tests.watched_disk import watched_disk


def asks(requests, start, stop):
    return sum(kind == "r" and start < offset + size and offset < stop for kind, offset, size in requests)


def test_ranges_are_a_set():
    rng, ranges, model = random.Random(0), Ranges(), np.zeros(40, bool)
    for _ in range(500):
        (start, stop), inside = sorted(rng.choices(range(41), k=2)), rng.random() < 0.5
        ranges.set(start, stop, inside)
        model[start:stop] = inside
        assert [edge for pair in ranges for edge in pair] == np.flatnonzero(
            np.diff(np.r_[0, model, 0])
        ).tolist()
        assert [held for a, b, held in ranges.split(7, 33) for _ in range(a, b)] == model[7:33].tolist()


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_bad_sector_is_asked_for_twice_and_costs_only_itself(here, kind):
    with filesystem(kind, "disk") as folder:
        jrc_archive.create(make_files("src"), folder / "A")
        original, bad = contents(folder / "A"), extents(folder / "A/0001p003.jrc")[0].address + 9 * 512
    packets = sum(len(data) for name, data in original.items() if name[4] == "p") // 512
    with watched_disk("disk.img") as disk:
        disk.fail([(bad, bad + 512)])
        for command in jrc_archive.verify, lambda medium: jrc_archive.restore(medium, "out"):
            with mounted_device(kind, disk.device, "disk", "ro") as folder:
                disk.requests()
                report = command(folder / "A")
                assert asks(disk.requests(), bad, bad + 512) == 2
            assert report.media[0].missing_share * packets == pytest.approx(1)
        assert contents("out/src") == contents("src")
        if kind == "ext4":  # the smaller image
            (found,) = jrc_archive.salvage(disk.device, "S").media
            assert asks(disk.requests(), bad, bad + 512) == 2
            data = original["0001p003.jrc"]
            assert contents(found.path) == original | {
                "0001p003.jrc": data[:4608] + bytes(512) + data[5120:]
            } or (
                contents(found.path) == original  # it held a header
            )


@pytest.mark.parametrize("sector", [512, 4096])
def test_a_large_bad_area_is_crossed_in_growing_steps(here, sector):
    data = np.random.default_rng(0).bytes(14 << 20)
    with filesystem("ext4", "disk", 64 << 20) as folder:
        put(FolderStore(str(folder)), "file", data)
        (extent,) = extents(folder / "file")
    # A large area, and after it small ones with good sectors in between.
    lost = [((1 << 20) + 3 * sector, (11 << 20) + 5 * sector)]
    lost += [((12 << 20) + 7 * i * sector, (12 << 20) + (7 * i + 6) * sector) for i in range(5)]
    expected = bytearray(data)
    for start, stop in lost:
        expected[start:stop] = bytes(stop - start)
    with (
        watched_disk("disk.img", "--sector-size", sector) as disk,
        mounted_device("ext4", disk.device, "disk", "ro") as folder,
    ):
        disk.fail([(extent.address + start, extent.address + stop) for start, stop in lost])
        store = FolderStore(str(folder))
        for _ in range(2):
            store.forget("file")
            store.will_read("file", 0, 3 << 20)
            assert (
                b"".join(store.read_bytes("file", at, 1 << 18) for at in range(0, len(data), 1 << 18))
                == expected
            )
        requests = disk.requests()
    assert list(store._reader("file").bad) == lost
    assert asks(requests, *(extent.address + edge for edge in lost[0])) < 150
    counts = np.zeros(1 << 17, int)
    for _, offset, size in requests:
        counts[offset // 512 : (offset + size) // 512] += 1
    assert max(counts[(extent.address + a) // 512 : (extent.address + b) // 512].max() for a, b in lost) <= 2


@pytest.mark.parametrize("path", ["\\\\.\\E:", "\\\\.\\PhysicalDrive1", "image"])
def test_windows_is_asked_for_the_last_sectors_of_a_volume(monkeypatch, path):
    """Against a stand-in, which refuses as a whole disk does."""
    asked = []

    def control(file, code, *_):
        asked.append((file, code))
        if "Physical" in path:
            raise OSError("Incorrect function")

    win32 = SimpleNamespace(READ=0, create_file=lambda *_, **__: 7, control=control)
    monkeypatch.setattr(disks, "win32", win32, raising=False)
    monkeypatch.setattr(disks, "sys", SimpleNamespace(platform="win32"))
    assert disks.open_uncached(path) == 7
    assert asked == ([] if path == "image" else [(7, 9 << 16 | 32 << 2 | 3)])  # as CTL_CODE makes it


def test_salvage_refuses_to_write_on_the_device_that_it_reads(here, jrc):
    with watched_disk(make_image("ext4", "disk.img")) as disk, mounted_device("ext4", disk.device, "disk"):
        assert "is being salvaged" in jrc("salvage", disk.device, "--to", "disk/new/S").err
        assert os.listdir("disk") == ["lost+found"]


def test_btrfs_withholds_blocks_with_a_flipped_bit_and_there_are_two_ways_past_that(here):
    with filesystem("btrfs", "disk") as folder:
        jrc_archive.create(make_files("src", 50_000), folder / "A")
        keys = block_keys(*(folder / "A").glob("*p0*"))
    rng = np.random.default_rng(0)
    with open("disk.img", "rb") as image:
        for block in find_blocks("disk.img", keys).tolist():
            if rng.random() < 0.96:  # as with 0.01% of all bits flipped
                at = block + int(rng.integers(BLOCK))
                overwrite("disk.img", at, bytes([os.pread(image.fileno(), 1, at)[0] ^ 1]))
    with mounted("btrfs", "disk.img", "disk", "ro") as folder:
        report = jrc_archive.verify(folder / "A")
        assert report.status == "lost" and "input/output error" in " ".join(report.warnings)
    with mounted("btrfs", "disk.img", "disk", "ro,rescue=ignoredatacsums") as folder:
        jrc_archive.restore(folder / "A", "out")
    jrc_archive.restore(jrc_archive.salvage("disk.img", "S").media[0].path, "out2")
    assert contents("out/src") == contents("out2/src") == contents(Path("src"))
