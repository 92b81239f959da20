"""Where the packets lie on real filesystems. tests/benchmarks/placement.py does this at full size."""

import errno
import io
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jrc_archive
from jrc_archive.format import names
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.read.open import open_archive
from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import files, space
from jrc_archive.write import placement
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.holes import hole_in, largest_hole
from tests.filesystems import KINDS, filesystem, mounted
from tests.holes import block_keys, find_blocks, hole
from tests.support import contents, make_files

pytestmark = pytest.mark.usefixtures("here", "small_groups")


def half_text(size):
    """A folder `src` that compresses to a third."""
    Path("src").mkdir()
    Path("src/text").write_bytes(np.random.default_rng(0).integers(4, size=size, dtype=np.uint8).tobytes())
    return "src"


def packet_files(medium):
    store = FolderStore(str(medium))
    return store, {
        (n.volume, n.number): name for name in store.files() if (n := names.parse(name)) and n.is_packet
    }


def reported(medium):
    store, found = packet_files(medium)
    return largest_hole(store, open_archive(medium).layout, found)


def survives(kind, medium, keys, share, places):
    blocks = find_blocks("disk.img", keys)
    for at in places:
        with hole("disk.img", blocks, share, at), mounted(kind, "disk.img", "disk", "ro") as folder:
            if jrc_archive.verify(folder / medium).status != "recoverable":
                return False
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_a_hole_of_40_percent_is_survived_across_volumes(impatient, kind):
    with filesystem(kind, "disk", 100 << 20) as folder:
        report = jrc_archive.create(half_text(7 << 20), folder / "A", volume_size="3MB")
        assert report.volumes > 2 and not [w for w in report.warnings if "hole" in w]
        assert all(map(names.is_ours, contents(folder / "A")))
        keys = block_keys(*(folder / "A").rglob("*p0*"))
    assert survives(kind, "A", keys, 0.4, [0.1, 0.9])


def test_media_that_share_a_disk_and_those_of_repair_and_salvage_are_placed():
    with filesystem("ext4", "disk", 100 << 20) as folder:
        jrc_archive.create(make_files("src", 3 << 20), [folder / "A", folder / "B"])
        jrc_archive.repair(folder / "A", to=folder / "C")
        pieces = [
            data[at : at + 65536]
            for at in range(0, 1 << 20, 65536)
            for data in contents(folder / "B").values()
        ]
        Path("image").write_bytes(b"".join(pieces))
        jrc_archive.salvage("image", folder / "D")
        assert contents(folder / "D") == contents(folder / "B")
        assert all(reported(folder / medium).share > 0.4 for medium in "ABCD")


@pytest.mark.parametrize(("packets", "placed"), [(16, True), (9, True), (16, False)])
def test_the_reported_hole_is_survived_and_a_much_larger_one_is_not(monkeypatch, packets, placed):
    if not placed:
        monkeypatch.setattr("jrc_archive.write.holes.WORTH_PLACING", 0)
        monkeypatch.setattr(placement.Disk, "prepare", lambda *_: None)
    with filesystem("xfs", "disk") as folder:
        jrc_archive.create(
            make_files("src", 4 << 20 if packets == 16 else 6_450_000),
            folder / "A",
            packets=packets,
            parity=2,
        )
        found, keys = reported(folder / "A"), block_keys(*(folder / "A").glob("*p0*"))
    assert found.share > {16: 0.4, 9: 0.09}[packets] if placed else found.size < found.best / 2
    assert survives("xfs", "A", keys, found.share, [0.45, 1])
    assert not survives("xfs", "A", keys, 2.5 * found.share if found.share < 0.4 else 0.6, [0.45])


def test_the_hole_of_files_that_lie_end_to_end_and_of_interleaved_ones():
    jrc_archive.create(make_files("src", 1000), "A")
    header = open_archive("A").header.model_copy(update={"sizes": (40 << 20, 100)})
    layout = type(open_archive("A").layout)(header)
    size, part = layout.file_size(1), 64 << 10
    apart = hole_in(layout, {(1, p): [space.Extent(0, 3 * size * (15 - p), size)] for p in range(16)})
    assert apart.share == pytest.approx(8 / 16, abs=0.003) and not apart.badly_placed
    pieces = range(0, size, part)
    mixed = {
        (1, p): [space.Extent(at, 16 * at + p * part, min(part, size - at)) for at in pieces]
        for p in range(16)
    }
    assert hole_in(layout, mixed).size < 2 << 20 and hole_in(layout, mixed).badly_placed


@pytest.mark.parametrize("kind", ["ext4", "exfat"])
def test_reserving_fails_nothing_that_fits_and_leaves_nothing(kind):
    size = jrc_archive.create(half_text(6 << 20), "plain").medium_size
    with filesystem(kind, "disk", 32 << 20) as folder:
        (folder / "other").write_bytes(bytes(shutil.disk_usage(folder).free - 2 * size - 300_000))
        free = shutil.disk_usage(folder).free
        assert len(jrc_archive.create("src", [folder / "A", folder / "B"]).media) == 2
        assert free - shutil.disk_usage(folder).free < 2 * size + 200_000
        shutil.rmtree(folder / "B")
        with pytest.raises(jrc_archive.JrcError, match="no space left"):
            jrc_archive.create("src", folder / "B", packets=24)
        assert os.listdir(folder / "B") == []


@pytest.mark.parametrize("failing", ["allocate", "write_at"])
def test_a_disk_that_seems_full_gets_its_reserved_space_back(monkeypatch, failing):
    module = space if failing == "allocate" else files
    real, calls = getattr(module, failing), iter(range(10**9))

    def call(*arguments):
        if next(calls) == 9:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return real(*arguments)

    monkeypatch.setattr(module, failing, call)
    monkeypatch.setattr(placement, "can_place", lambda _: True)
    jrc_archive.create(make_files("src", 2 << 20), "A", volume_size="3MB")
    assert jrc_archive.verify("A", deep=True).status == "intact" and all(map(names.is_ours, contents("A")))


def test_waiting_volumes_hold_no_file_open(monkeypatch):
    real, opened, most = files.open_file, set(), 0

    def open_file(*arguments, **options):
        nonlocal most
        opened.add(file := real(*arguments, **options))
        most = max(most, len(opened))  # a closed file's number is used again
        return file

    monkeypatch.setattr(files, "open_file", open_file)
    assert jrc_archive.create(make_files("src", 3 << 20), "A", volume_size="2MB").volumes > 4 and most < 32


def test_a_stream_is_placed_as_far_as_it_was_guessed(monkeypatch):
    data = np.random.default_rng(0).bytes(4 << 20)
    monkeypatch.setattr("jrc_archive.write.holes.WORTH_PLACING", 0)
    with filesystem("xfs", "disk") as folder:
        assert not jrc_archive.create(io.BytesIO(data), folder / "A").warnings
        assert reported(folder / "A").share > 0.4
        monkeypatch.setattr(placement, "_GUESS", 0)
        (warning,) = jrc_archive.create(io.BytesIO(data), folder / "B").warnings
        assert "length of a stream" in warning and str(reported(folder / "B")) in warning


def test_a_stream_on_exfat_survives_the_hole_that_it_is_told_to(monkeypatch):
    monkeypatch.setattr("jrc_archive.write.holes.WORTH_PLACING", 0)
    with filesystem("exfat", "disk", 40 << 20) as folder:
        (warning,) = jrc_archive.create(
            io.BytesIO(np.random.default_rng(0).bytes(4 << 20)), folder / "A"
        ).warnings
        keys = block_keys(*(folder / "A").glob("*p0*"))
    assert survives("exfat", "A", keys, float(re.search(r"([\d.]+)%", warning)[1]) / 100, [0.5, 0.97])


def test_a_filesystem_with_ways_of_its_own_is_named_once(monkeypatch):
    found = FolderStore(".").filesystem._replace(kind="zfs")
    monkeypatch.setattr("jrc_archive.system.disks.filesystem_of", lambda _: found)
    (warning,) = [w for w in jrc_archive.create(make_files("src"), ["A", "B"]).warnings if "hole" in w]
    assert "on A, B" in warning and "zfs" in warning


@pytest.mark.parametrize("random_share", [0, 0.3, 1])
def test_the_forecast_is_above_the_outcome_and_near_it(random_share):
    make_files("src", int(random_share * (8 << 20)))
    Path("src/zeros").write_bytes(bytes(int((1 - random_share) * (8 << 20))))
    forecast = Forecast(Sources(["src"]), SimpleNamespace(begun=0, stored=(0, 0)))
    jrc_archive.create("src", "A", packets=8)
    frames = open_archive("A").layout.frames
    assert forecast.least <= frames <= forecast.likely() <= min(forecast.most, frames + 0.15 * forecast.most)
