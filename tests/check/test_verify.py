import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.payload.pack.packer import Packer
from tests.filesystems import filesystem
from tests.support import contents, damaged, make_files, overwrite


def test_intact_media(archive, jrc):
    result = jrc("verify", *"DABC", "--deep", "--json")
    assert (result.code, result.json["status"], result.json["margin"]["rate_sum"]) == (0, "intact", 64)
    assert [(m["path"], m["number"], m["restores_alone"]) for m in result.json["media"]] == [
        (name, "ABCD".index(name) + 1, True) for name in "DABC"
    ]


def test_any_changed_missing_or_extra_byte_is_noticed(here):
    jrc_archive.create(make_files("src", 20_000), "A")
    rng = np.random.default_rng(0)
    for path in sorted(Path("A").iterdir()):
        data = path.read_bytes()
        versions = [data[:-1], data + b"\0", None]
        for at in 0, len(data) - 1, *rng.integers(len(data), size=2):
            versions.append(data[:at] + bytes([data[at] ^ 1 << rng.integers(8)]) + data[at + 1 :])
        for version in versions:
            path.unlink() if version is None else path.write_bytes(version)
            report = jrc_archive.verify("A")
            assert (report.status, report.media[0].damaged_files) == ("recoverable", [path.name])
        path.write_bytes(data)


def test_every_sector_of_a_packet_file_is_checked(here):
    jrc_archive.create(make_files("src", 1000), "A")
    data = Path("A/0001p015.jrc").read_bytes()
    for slot in range(len(data) // 512):
        at = 512 * slot + slot * 37 % 512
        overwrite("A/0001p015.jrc", at, bytes([data[at] ^ 128]))
        assert jrc_archive.verify("A").media[0].bit_error_rate == 1 / (16 * 8 * len(data))
        overwrite("A/0001p015.jrc", at, data[at : at + 1])


@pytest.mark.parametrize("flips", [0.1, 1, 5, 12, 20])
def test_bit_error_rates_are_within_a_tenth(here, flips):
    jrc_archive.create(make_files("src", 1 << 20), ["A", "B"])
    worn = damaged("A", "A2", flips=flips, sectors=5, sector_size=512, fill="random")
    for media in [worn], [worn, "B"]:
        medium = jrc_archive.verify(media).media[0]
        assert medium.bit_error_rate == pytest.approx(flips / 100, rel=0.1)
        assert medium.missing_share == pytest.approx(0.05, abs=0.02)
        assert medium.restores_alone == (flips <= 5)


def test_the_margin_shrinks_with_the_damage_and_the_advice_is_the_command_to_run(archive, jrc):
    margins = [
        jrc_archive.verify(damaged("A", f"my {flips}", flips=flips)).margin for flips in (0.5, 3, 5.5, 15)
    ]
    assert [m.rate_sum for m in margins] == sorted((m.rate_sum for m in margins), reverse=True)
    assert [m.headroom > 0 for m in margins] == [True, True, True, False]
    assert margins[1].pareto == pytest.approx(1.5, abs=0.3)
    result = jrc("verify", "my 3", "B")
    assert result.code == 3 and "jrc repair 'my 3' B" in result.out.replace('"', "'")


def test_it_never_writes(archive):
    worn = damaged("A", "A2", flips=2, delete=2)

    def state():
        return contents(worn), [path.stat().st_ctime_ns for path in (worn, *sorted(worn.iterdir()))]

    before = state()
    assert jrc_archive.verify(worn, deep=True).status == "recoverable"
    assert state() == before


@pytest.mark.parametrize("no_needless_waiting", [None])
def test_reads_come_from_the_device(archive, monkeypatch):
    if not hasattr(os, "posix_fadvise"):
        pytest.skip("this system cannot drop cached pages")
    dropped = set()
    monkeypatch.setattr(
        os,
        "posix_fadvise",
        lambda file, _a, _b, how: how == os.POSIX_FADV_DONTNEED and dropped.add(os.fstat(file).st_ino),
    )
    jrc_archive.verify("A")
    assert dropped == {path.stat().st_ino for path in Path("A").iterdir()}


def test_deep_finds_a_chunk_that_was_written_wrongly(here, monkeypatch):
    real = Packer.payload
    monkeypatch.setattr(Packer, "payload", lambda self: (bytes(part)[:-1] + b"?" for part in real(self)))
    jrc_archive.create(make_files("src"), "A")
    assert jrc_archive.verify("A").status == "intact"
    assert jrc_archive.verify("A", deep=True).status == jrc_archive.restore("A", "out").status == "lost"


def test_an_empty_folder_is_no_intact_medium(archive, jrc):
    shutil.rmtree("B")
    assert "Cannot open B" in jrc("verify", "A", "B").err
    Path("B").mkdir()
    result = jrc("verify", "A", "B", "--json")
    assert result.code == 3 and result.json["media"][1]["state"] == "absent"


def test_the_largest_hole_is_reported_with_how_to_mend_it(jrc, monkeypatch):
    with filesystem("ext4", "mnt"):
        jrc_archive.create(make_files("src"), "mnt/A")
        result = jrc("verify", "mnt/A", "--json")
        assert 0.3 < result.json["media"][0]["largest_hole"] < 0.6 and not result.err
        monkeypatch.setattr("jrc_archive.write.holes.Hole.badly_placed", True)
        result = jrc("verify", "mnt/A")
        assert result.code == 0 and "jrc repair mnt/A --to NEW_MEDIUM --number 1" in result.err
