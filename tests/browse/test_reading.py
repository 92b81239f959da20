"""Reading any part of a file."""

import errno
import io
import os
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.payload.pack import packer, reading
from tests.browse.support import MIB, browsing, uneven
from tests.support import damaged


def archive_of(data, **options):
    Path("src").mkdir()
    Path("src/film").write_bytes(data)
    jrc_archive.create("src", "A", **options)


def outcomes(reader, path, data, places, size=5000):
    """Whether each read worked. None may give other bytes, or another error than EIO."""
    found = []
    for place in map(int, places):
        try:
            assert reader.read(path, place, size) == data[place : place + size]
            found.append(True)
        except OSError as error:
            assert error.errno == errno.EIO
            found.append(False)
    return found


def test_any_range_is_exact_whatever_the_compression(here, small_groups):
    data, rng = uneven(48 * MIB), np.random.default_rng(0)
    archive_of(data, packets=8)
    medium = sum(path.stat().st_size for path in Path("A").iterdir())
    for place in rng.integers(0, len(data), 4):
        with browsing("A") as reader:
            assert all(outcomes(reader, "/src/film", data, [place]))
    with browsing("A") as reader:
        places = [*rng.integers(0, len(data), 20), len(data) - 1, len(data), 0]
        assert all(outcomes(reader, "/src/film", data, places, size=MIB + 77))
    with browsing("A") as reader:
        assert all(outcomes(reader, "/src/film", data, range(0, len(data), MIB // 8), size=MIB // 8))
        assert reader.fetched() < 1.5 * medium and not reader.failed


def test_a_read_in_the_middle_fetches_a_few_windows(here):
    data = np.random.default_rng(0).bytes(40 * MIB)
    archive_of(data, packets=8)
    with browsing("A") as reader:
        before = reader.fetched()
        assert all(outcomes(reader, "/src/film", data, [19 * MIB])) and reader.fetched() - before < 9 * MIB


@pytest.mark.parametrize("noise", [40_000, 8000], ids=["photos", "mail"])
def test_small_files_in_any_order_read_the_medium_about_once(here, noise):
    rng = np.random.default_rng(0)
    files = {f"/src/{number}": rng.bytes(noise).ljust(40_000) for number in range(800)}
    Path("src").mkdir()
    for path, data in files.items():
        Path(path[1:]).write_bytes(data)
    jrc_archive.create("src", "A", packets=8)
    with browsing("A") as reader:
        assert all(reader.read(path) == files[path] for path in map(str, rng.permutation(list(files))[:300]))
        assert reader.fetched() < 2 * sum(path.stat().st_size for path in Path("A").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for holes")
def test_holes_take_no_blocks_and_a_listing_reads_no_contents(here):
    Path("src").mkdir()
    for name in "abc":
        Path("src", name).write_bytes(np.random.default_rng(0).bytes(MIB))
    os.truncate("src/a", 64 * MIB), os.truncate("src/c", 64 * MIB), os.link("src/a", "src/a2")
    jrc_archive.create("src", "A", packets=8)
    with browsing("A") as reader:
        before = reader.fetched()
        blocks = {name: reader.status(f"/src/{name}")["st_blocks"] for name in ("a", "a2", "b")}
        assert reader.fetched() == before and 2048 == blocks["b"] <= blocks["a"] == blocks["a2"] < 2060
        assert reader.status("/src/c")["st_blocks"] == 2048  # the last, which no later row bounds


@pytest.mark.parametrize("harm", [{"flips": 1}, {"sectors": 25}])
def test_damage_is_corrected_on_the_way(here, small_groups, harm):
    data = uneven(8 * MIB)
    archive_of(data)
    with browsing(damaged("A", "A2", **harm)) as reader:
        assert all(outcomes(reader, "/src/film", data, [5 * MIB, MIB, 8 * MIB - 9, 3 * MIB]))


@pytest.mark.parametrize("loss", ["missing", "blank"])
def test_a_lost_volume_is_eio_and_all_around_it_can_be_read(here, loss):
    data = np.random.default_rng(0).bytes(12 * MIB)
    archive_of(data, packets=8, volume_size=4_000_000)
    if loss == "missing":
        shutil.rmtree("A/vol0003")
    for path in Path("A/vol0003").glob("*p0*"):
        path.write_bytes(bytes(path.stat().st_size))
    places = range(MIB // 2, len(data), MIB)
    with browsing("A") as reader:
        forwards = outcomes(reader, "/src/film", data, places)
        assert reader.failed == {"src/film": None}
    with browsing("A") as reader:
        assert outcomes(reader, "/src/film", data, places[::-1]) == forwards[::-1]
    assert forwards[0] and forwards[-1] and 2 <= forwards.count(False) <= 4
    assert sum(a != b for a, b in pairwise(forwards)) == 2


@pytest.mark.parametrize("size", [100, 16 * MIB, 17 * MIB + 5])
def test_the_parts_of_a_stream_are_one_file(here, size):
    data = (np.random.default_rng(0).bytes(9973) * 2000)[:size]
    jrc_archive.create(io.BytesIO(data), "A", packets=8)
    with browsing("A") as reader:
        assert all(outcomes(reader, "/stdin", data, [size - 3, 8 * MIB - 7, 0]))
        assert reader.read("/stdin") == data


def keep_volumes(numbers):
    for volume in Path("A").glob("vol*"):
        if int(volume.name[3:]) not in numbers:
            shutil.rmtree(volume)


def test_a_hard_link_whose_file_is_lost_is_not_shown_as_empty(here, monkeypatch):
    monkeypatch.setattr(packer, "CHUNK_SIZE", 20_000)
    Path("src").mkdir()
    for name, size in {"a": 9, "b": 700_000, "d": 1_500_000}.items():
        Path("src", name).write_bytes(np.random.default_rng(size).bytes(size))
    os.link("src/a", "src/c")
    jrc_archive.create("src", "A", packets=8, volume_size=1_000_000)
    keep_volumes(next(entry.volumes[:1] for entry in jrc_archive.list_files("A") if entry.name == "src/d"))
    with browsing("A") as reader:
        assert reader.tree.find(b"src/d") and not reader.tree.find(b"src/c")
        assert [problem.path for problem in reader.tree.left_out] == ["src/c"]


@pytest.mark.parametrize("lost", ["the end", "the middle"])
@pytest.mark.parametrize("changed", [False, True])
def test_without_its_row_a_file_is_served_only_if_it_is_known_to_have_held_still(
    here, monkeypatch, changed, lost
):
    monkeypatch.setattr(packer, "CHUNK_SIZE", 20_000)
    data = np.random.default_rng(0).bytes(2_500_000)
    Path("src").mkdir()
    Path("src/film").write_bytes(data)
    Path("src/later").write_bytes(data[::-1])
    if changed:
        monkeypatch.setattr(reading, "recheck", lambda *_: reading.CHANGED)
    last = jrc_archive.create("src", "A", packets=8, volume_size=1_000_000).volumes
    assert ("src/film" in [entry.name for entry in jrc_archive.list_files("A")]) != changed
    keep_volumes({1} if lost == "the end" else set(range(1, last - 1)) - {2})
    with browsing("A") as reader:
        assert outcomes(reader, "/src/film", data, [0]) == [not changed and lost == "the middle"]


def test_a_stream_whose_end_is_lost_does_not_pass_for_a_shorter_file(here):
    data = bytes(8 * MIB) + np.random.default_rng(0).bytes(3 * MIB)
    jrc_archive.create(io.BytesIO(data), "A", packets=8, volume_size=1_000_000)
    keep_volumes({1})
    with browsing("A") as reader:
        assert outcomes(reader, "/stdin", data, [0, 8 * MIB - 10]) == [True, False]
