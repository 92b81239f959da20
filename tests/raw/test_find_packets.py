"""What salvage finds."""

import errno
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.commands.salvage import salvage
from jrc_archive.format.header import MAGIC
from jrc_archive.system import files as system_files
from tests.raw.support import flipped, image, joined, make_media, restores, shuffled
from tests.support import contents

pytestmark = pytest.mark.usefixtures("here")


def sectors(data):
    return np.frombuffer(data, np.uint8).reshape(-1, 512)


@pytest.mark.parametrize(
    "options",
    [{}, {"size": 1}, {"size": 5_000_000}, {"volume_size": "2MB", "size": 1_500_000}, {"passphrase": "x"}],
    ids=str,
)
def test_files_at_any_offsets_give_the_same_medium(options):
    original = make_media("A", **options)
    (found,) = salvage(image(joined("A", gap=9999)), "S").media
    assert contents("S") == original
    assert sorted(os.listdir("S")) == sorted(os.listdir("A"))
    assert (found.path, found.intact_share, found.noisy_share, found.restores_alone) == ("S", 1, 0, True)


def test_a_tar_file_and_a_folder_of_nameless_files():
    original = make_media("A")
    with tarfile.open("a.tar", "w") as tar:
        tar.add("A")
    Path("lost/found").mkdir(parents=True)
    if hasattr(os, "mkfifo"):
        os.mkfifo("lost/pipe")
    for number, data in enumerate([b"", b"x" * 300, *original.values()]):
        image(data, f"lost/found/#{number}")
    salvage("a.tar", "S")
    salvage("lost", "T")
    assert contents("S") == contents("T") == original


@pytest.mark.parametrize(("cluster", "offset"), [(512, 0), (4096, 77)])
def test_fragments_in_any_order(cluster, offset):
    original = make_media("A")
    salvage(image(bytes(offset) + shuffled(original.values(), cluster, seed=1)), "S")
    assert contents("S") == original


@pytest.mark.parametrize("noise", [0.001, 0.05, 0.2])
def test_noisy_sectors_of_two_archives_are_carried_over_as_they_are(noise):
    make_media("A", size=1000, packets=8)
    make_media("B", seed=1, volume_size="1MB", size=500_000, packets=8)
    for number, path in enumerate([*sorted(Path("A").iterdir()), *sorted(Path("B").rglob("*.jrc"))]):
        image(flipped(path.read_bytes(), noise, number), path)
    report = salvage(image(joined("A", "B", gap=3000)), "S")
    assert sorted(len(found.volumes) for found in report.media) == [1, 2]
    for found in report.media:
        noisy = contents("B" if len(found.volumes) > 1 else "A")
        assert found.intact_share + found.noisy_share > 0.98
        for name, data in contents(found.path).items():
            if name[-8] == "p":
                packets = [i for i, s in enumerate(sectors(data)) if s.any() and bytes(s[:16]) != MAGIC]
                assert (sectors(data) != sectors(noisy[name]))[packets].any(axis=1).sum() <= 1


def test_a_noisy_image_restores():
    make_media("A")
    (found,) = salvage(image(flipped(joined("A", gap=700), 0.03)), "S").media
    assert (found.intact_share, found.restores_alone) == (0, None)
    assert restores("S")


@pytest.mark.parametrize("order", [1, -1])
def test_the_best_copy_of_each_sector_is_kept(order):
    original = make_media("A")
    data = joined("A")
    half = len(data) // 1024 * 512
    first = image(data[: half + 512] + flipped(data[half + 512 :], 0.01), "first")
    second = image(flipped(data[:half], 0.01) + data[half:], "second")
    salvage([first, second][::order], "S")
    assert contents("S") == original
    salvage([image(flipped(data, 0.01), "good"), image(flipped(data, 0.2), "bad")][::order], "T")
    best = b"".join(contents("T")[name] for name in original)
    wrong = np.bitwise_count(np.frombuffer(best, np.uint8) ^ np.frombuffer(data, np.uint8))
    assert wrong.mean() / 8 < 0.011


@pytest.mark.parametrize(("reads", "noise"), [(2, 0.11), (4, 0.125)])
def test_differing_noisy_reads_restore_together(reads, noise):
    make_media("A", size=30_000)
    images = [image(flipped(joined("A"), noise, seed), f"read{seed}") for seed in range(reads)]
    (found,) = salvage([*images, images[0]], "S").media
    assert {name.partition(".jrc")[2] for name in os.listdir("S")} == {"", ".read2", ".read3"} - {
        f".read{reads + 1}"
    }
    assert ".read files" in found.summary and restores("S")
    salvage([images[0], images[0]], "one")
    assert contents("one").keys() == contents("A").keys() and jrc_archive.verify("one").status == "lost"
    salvage([*images, "A"], "whole")
    assert contents("whole") == contents("A")


def test_archives_and_media_are_kept_apart():
    make_media("A", "B")
    make_media("C", seed=1)
    report = salvage(image(joined("B", "C", "A", gap=600)), "S")
    assert sorted(joined(medium.path) for medium in report.media) == sorted(map(joined, "ABC"))
    assert sorted(os.listdir("S")) == [f"{m.archive_id[:8]}-medium{m.number}" for m in report.media]
    pair = next(m.archive_id[:8] for m in report.media if m.number == 2)
    assert f"jrc verify S/{pair}-medium1 S/{pair}-medium2".replace("/", os.sep) in report.next_steps


def test_the_report_admits_what_is_missing():
    make_media("A")
    data = joined("A")
    (found,) = salvage(image(data[: len(data) // 8]), "S").media
    assert 0.1 < found.intact_share < 0.13
    assert found.restores_alone is False
    assert "too little" in found.summary


def test_a_volume_without_the_closing_header():
    original = make_media("A", volume_size="2MB", size=1_500_000)
    Path("A/vol0001/0001m001.jrc").unlink()
    (found,) = salvage("A/vol0001", "S").media
    assert contents("S") == {name: data for name, data in original.items() if "/0001p" in name}
    assert "end of the archive" in found.summary
    (second,) = salvage("A/vol0002", "T").media
    assert (second.volumes, second.missing_volumes[0], second.restores_alone) == ([2], 1, False)
    assert restores("S", *sorted(Path("A").iterdir())[1:])


def test_a_read_error_costs_only_its_sector(monkeypatch):
    original = make_media("A")
    files = [data for name, data in original.items() if "p0" in name]
    bad = next(at for at in range(5120, 99999, 512) if not files[0][at:].startswith(MAGIC))
    read_some = system_files.read_some

    def failing(file, offset, out):
        if offset <= bad < offset + len(out):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return read_some(file, offset, out)

    monkeypatch.setattr(system_files, "read_some", failing)
    report = salvage(image(b"".join(files)), "S")
    assert report.warnings == ["Cannot read all of image: input/output error."]
    assert contents("S") == original | {"0001p000.jrc": files[0][:bad] + bytes(512) + files[0][bad + 512 :]}
