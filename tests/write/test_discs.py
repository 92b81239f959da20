"""Discs that take several volumes."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import zstandard

import jrc_archive
from jrc_archive.format import companions, discs
from jrc_archive.format.layout import MAX_SLOTS, SECTOR, volume_slots
from jrc_archive.read.open import open_archive
from jrc_archive.write import settings
from tests.support import contents, make_files


@pytest.mark.parametrize("packets", [1, 8, 9, 16, 32])
@pytest.mark.parametrize(
    ("name", "formatted"),
    [("cd", 736_960_512), ("bd", 24_220_008_448), ("bd-dl", 48_440_016_896), ("bd-xl", 96_882_130_944)],
)
def test_a_formatted_disc_is_filled(name, formatted, packets):
    size = settings.parse_size(name)
    slots = volume_slots(settings.volume_frames(size, packets, 6), 6)
    volume = packets * slots * SECTOR
    used = settings.volumes_per_disc(size, packets) * (volume + companions.room(volume))
    assert slots <= MAX_SLOTS and 0.995 * formatted < used < formatted - (2 << 20)


def test_volumes_share_the_folder_of_their_disc(here, monkeypatch):
    monkeypatch.setattr(settings, "MAX_SLOTS", 180)
    volumes = jrc_archive.create(make_files("src", 700_000), "A", packets=8, volume_size="2MB").volumes
    original, header = contents("A"), open_archive("A/vol0001").header
    assert discs.volumes_per_disc(header) == 3 < volumes
    assert [discs.disc_of(header, volume) for volume in (1, 3, 4)] == [1, 1, 2]
    assert sorted(path.name[:4] for path in Path("A/vol0001").glob("*m001.jrc")) == ["0001", "0002", "0003"]
    assert 1_600_000 < sum(map(len, contents("A/vol0001").values())) < 2_000_000
    assert jrc_archive.verify("A").status == "intact"

    jrc_archive.repair("A", to="B", numbers=[1])
    jrc_archive.salvage("A", "S")
    assert contents("B") == contents("S") == original
    shutil.rmtree("B/vol0002")
    jrc_archive.repair(["B", "A"])
    assert contents("B") == original

    with open("out.zst", "wb") as out:
        subprocess.run([sys.executable, "A/vol0002/recover.py"], stdout=out, check=True)
    with zstandard.open("out.zst") as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
        assert {m.name[4:]: tar.extractfile(m).read() for m in tar if m.isfile()} == contents("src")


def test_an_id_without_the_mark_means_one_volume_a_disc(archive):
    header = open_archive("A").header.model_copy(update={"folders": True})
    assert discs.folder_of(header, 7) == "vol0007/"
