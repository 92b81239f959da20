"""No damage gives a wrong byte, a false verdict, a traceback or a hang."""

import contextlib
import hashlib
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.format.header import MAGIC
from jrc_archive.read.decode.effort import STAGES
from jrc_archive.read.open import open_archive
from tests.support import contents, damaged, make_files


def maul(folder, foreign, rng):
    """What `jrc damage` does not: cuts, swaps, duplicated and misplaced blocks, parts of another archive."""
    paths = sorted(folder.iterdir())
    for path in rng.permutation(paths)[: rng.integers(len(paths) + 1)]:
        data, other = bytearray(path.read_bytes()), rng.choice(paths).read_bytes()
        at, size = 512 * int(rng.integers(len(data) // 512 + 1)), int(rng.integers(40_000))
        match rng.integers(6):
            case 0:
                del data[at + size % 512 :]
            case 1:
                data += rng.bytes(size)
            case 2:
                data = other
            case 3:
                data[at : at + size] = other[at : at + size]
            case 4:
                data[at : at + size] = data[:size]
            case 5:
                data[at : at + size] = (foreign / path.name).read_bytes()[at : at + size]
        path.write_bytes(data)


def random_harm(rng):
    limits = {
        "flips": 5,
        "sectors": 60,
        "run": 70,
        "stretch": 60,
        "periodic": 60,
        "ends": 30_000,
        "delete": 12,
        "slips": 9,
    }
    harm = {
        str(kind): int(rng.integers(limits[kind]))
        for kind in rng.permutation(list(limits))[: rng.integers(3)]
    }
    return harm | {
        "fill": str(rng.choice(["zeros", "ones", "random"])),
        "sector_size": int(rng.integers(1, 9000)),
    }


def foreign_sectors(media):
    """Those in the packet files of some copies that are the other archive's, and still in their slots."""
    found = set()
    for copy, name in media.items():
        for path in copy.glob("*p*.jrc"):
            data, other = path.read_bytes(), Path(f"other{name}", path.name).read_bytes()
            sectors = [slice(at, at + 512) for at in range(0, len(other), 512)]
            found.update(data[sector] for sector in sectors if data[sector] == other[sector])
    return found


@pytest.mark.parametrize("seed", range(30))
def test_verdicts_are_true_whatever_the_damage(jrc, monkeypatch, seed):
    monkeypatch.setitem(STAGES, "normal", STAGES["normal"][:2])  # hopeless media are given up sooner
    rng = np.random.default_rng(seed)
    make_files("src", int(rng.integers(1, 100_000)), seed=seed)
    jrc_archive.create("src", ["A", "B"])
    jrc_archive.create(make_files("other", seed=99), ["otherA", "otherB"])
    media = {damaged(name, f"{name}2", seed, **random_harm(rng)): name for name in "AB"[: rng.integers(1, 3)]}
    for copy, name in media.items():
        maul(copy, Path(f"other{name}"), rng)
    untouched = all(contents(copy) == contents(name) for copy, name in media.items())

    restored, verified = jrc("restore", *media, "--to", "out").code, jrc("verify", *media).code
    assert contents("out/src").items() <= contents("src").items()
    assert (restored == 0) == (contents("out/src") == contents("src"))
    assert (verified == 0) == untouched
    assert restored == 0 or verified not in (0, 3)
    foreign = foreign_sectors(media)
    repaired = jrc("repair", *media)
    if repaired.code == 0:
        assert all(contents(copy) == contents(name) for copy, name in media.items())
    else:  # of recoverable media, only one that holds another archive's data may stay damaged
        assert verified not in (0, 3) or (foreign and "another archive" in repaired.err)
    assert foreign_sectors(media) >= {sector for sector in foreign if sector.startswith(MAGIC)}
    again = jrc("restore", *media, "--to", "again").code
    assert contents("out/src").items() <= contents("again/src").items() <= contents("src").items()
    assert (again == 0) == (contents("again/src") == contents("src"))


def forge_header(medium, offset, kind, value):
    path = Path(medium, "0001m001.jrc")
    fields = bytearray(path.read_bytes()[:224])
    struct.pack_into(kind, fields, offset, value)
    path.write_bytes((fields + hashlib.sha256(fields).digest()) * 64)


def test_a_newer_format_is_refused_by_name(archive, jrc):
    forge_header("A", 16, "<H", 7)
    result = jrc("restore", "A", "--to", "out")
    assert result.code == 1 and "format version 7" in result.err


@pytest.mark.parametrize("value", [0, 1, 3, 200, -1])
@pytest.mark.parametrize(
    ("offset", "kind"),
    [(18, "B"), (19, "B"), (20, "B"), (22, "H"), (28, "I"), (48, "Q"), (176, "Q"), (184, "Q"), (192, "Q")],
)
def test_a_header_that_lies_is_refused_or_seen_through(jrc, offset, kind, value):
    jrc_archive.create(make_files("src", 10_000), "A")
    before = contents("A")
    forge_header("A", offset, f"<{kind}", value % 256 ** struct.calcsize(kind))
    restored = jrc("restore", "A", "--to", "out").code
    assert contents("out/src") == (contents("src") if restored == 0 else {})
    assert (jrc("verify", "A").code == 0) == (contents("A") == before)


@pytest.mark.parametrize("offset", [184, 192])
@pytest.mark.parametrize("size", [2**35, 2**47])
def test_a_header_that_claims_a_vast_archive_costs_little(jrc, offset, size):
    volume_size = "20MB" if size == 2**35 else None
    jrc_archive.create(make_files("src", 10_000), "A", packets=8, volume_size=volume_size)
    forge_header(next(Path("A").rglob("*m001.jrc")).parent, offset, "<Q", size)
    assert jrc("verify", "A").code in (1, 4)
    restored = jrc("restore", "A", "--to=out").code
    assert restored in (0, 1, 4) and contents("out/src").items() <= contents("src").items()
    assert restored or contents("out/src") == contents("src")
    with contextlib.suppress(jrc_archive.NoArchiveError):
        assert len(list(open_archive("A").groups())) <= 3


def test_a_header_file_of_another_archive_is_only_damage(archive):
    jrc_archive.create("src", "other")
    original = contents("A")
    shutil.copy("other/0001m001.jrc", "A")
    report = jrc_archive.repair("A")
    assert (report.status, report.media[0].damaged_files) == ("recoverable", ["0001m001.jrc"])
    assert "another archive" in report.failures[0].reason  # which may have no other copy of its header
    Path("A/0001m001.jrc").replace("moved")
    assert jrc_archive.repair("A").healed == ["A"] and contents("A") == original
