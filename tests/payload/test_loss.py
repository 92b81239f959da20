"""Loss stays local, is always reported, and never gives a wrong byte."""

import io
import os
import random
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.payload.pack import catalog_writer
from jrc_archive.payload.pack import packer as packing
from jrc_archive.payload.parse.catalog import files_touching
from jrc_archive.payload.records.chunk import CATALOG
from jrc_archive.payload.unpack import tar_sink
from tests.payload.support import KEY, Archive, contents, pack

Sample = tuple[Archive, dict[str, bytes]]
FOLDER_MODE = 0o777 if sys.platform == "win32" else 0o750


@pytest.fixture(scope="module", params=[None, KEY], ids=["plain", "sealed"])
def sample(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Sample:
    rng = random.Random(4)
    base = tmp_path_factory.mktemp("loss")
    for folder in range(4):
        (base / f"src/d{folder}").mkdir(parents=True, mode=0o750)
        for file in range(10):
            size = 300_000 if file == 5 else rng.choice([0, 100, 4000, 20_000])
            (base / f"src/d{folder}/f{file}").write_bytes(rng.randbytes(size))
    os.link(base / "src/d0/f5", base / "src/d3/twin")
    os.link(base / "src/d0/f5", base / "src/d3/twin2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "CHUNK_SIZE", 30_000)
        patch.setattr(catalog_writer, "CATALOG_CHUNK_SIZE", 300)
        return pack([base / "src"], key=request.param)[0], contents(base)


def gaps(rng: random.Random, size: int, count: int) -> list[tuple[int, int]]:
    starts = [rng.choice([0, size - 1, *rng.choices(range(size), k=6)]) for _ in range(count)]
    return [(start, start + rng.choice([1, size // 100, size // 8])) for start in starts]


@pytest.mark.parametrize("seed", range(12))
def test_exactly_the_touched_files_are_lost(sample: Sample, tmp_path: Path, seed: int) -> None:
    whole, files = sample
    archive = replace(whole, lost=gaps(random.Random(seed), whole.payload_size, 3))
    touched = set(files_touching(archive, archive.lost))
    outcome = archive.extract(tmp_path)
    assert set(outcome.lost_files) == touched == set(archive.check().lost_files)
    assert contents(tmp_path) == {name: data for name, data in files.items() if name not in touched}
    assert not (outcome.complete and touched)
    assert not archive.check().complete and not archive.check(with_key=False).complete
    assert (tmp_path / "src/d2").stat().st_mode & 0o777 == FOLDER_MODE
    assert whole.extract(tmp_path).files == len(files)
    assert contents(tmp_path) == files


@pytest.mark.parametrize("seed", range(25))
def test_complete_is_never_claimed_falsely(
    sample: Sample, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, seed: int
) -> None:
    monkeypatch.setattr(tar_sink, "HELD_SIZE", 100_000)
    whole, files = sample
    rng = random.Random(seed)
    archive = replace(
        whole,
        lost=gaps(rng, whole.payload_size, rng.randrange(3)),
        lost_rows=gaps(rng, whole.catalog_size, 3),
    )
    include = rng.choice([[], [], ["d3"], ["f5", "f1"]])
    wanted = {k: v for k, v in files.items() if not include or set(include) & set(k.split("/"))}
    outcome = archive.extract(tmp_path, *include)
    restored = contents(tmp_path)
    assert restored.items() <= wanted.items()
    assert not set(outcome.lost_files) & set(restored)
    assert restored == wanted or not outcome.complete
    assert outcome.complete or archive.lost

    tar_outcome, stream = archive.tar(*include)
    with tarfile.open(fileobj=stream) as tar:
        assert {info.name: tar.extractfile(info).read() for info in tar if not info.isdir()} == restored
    assert (tar_outcome.complete, tar_outcome.lost_files) == (outcome.complete, outcome.lost_files)

    listing = archive.listing()
    names = [entry.name.decode() for entry in listing if entry.kind != "folder"]
    assert len(set(names)) == len(names)
    assert set(names) == set(files) or not listing.complete
    assert listing.complete or archive.lost


@pytest.mark.parametrize("seed", range(10))
def test_any_flipped_bit_is_noticed(sample: Sample, seed: int) -> None:
    whole, _ = sample
    rng = random.Random(seed)
    data = bytearray(whole.data)
    record = rng.choice(whole.records())
    data[rng.randrange(record.start, record.start + 100)] ^= 1 << rng.randrange(8)
    archive = replace(whole, data=bytes(data))
    assert not archive.check(with_key=False).complete
    assert set(archive.check().lost_files) == set(files_touching(whole, [(record.start, record.stop)]))


def test_dropped_or_swapped_records_are_noticed(sample: Sample) -> None:
    whole, _ = sample
    records = [whole.data[record.start : record.stop] for record in whole.records()]
    for order in records[:-1], records[1:], [*records[:4], records[5], records[4], *records[6:]]:
        archive = replace(whole, data=b"".join(order)).without_catalog()
        assert not archive.tar()[0].complete


def test_check_covers_the_catalog(sample: Sample) -> None:
    whole, files = sample
    assert whole.check().files == len(files)
    assert whole.check().complete and whole.check(with_key=False).complete
    archive = replace(whole, lost_rows=[(whole.records(CATALOG)[2].start, whole.records(CATALOG)[2].stop)])
    assert not archive.check().complete and not archive.check(with_key=False).complete


def test_include_reads_little_and_keeps_the_folders_above(sample: Sample, tmp_path: Path) -> None:
    archive = replace(sample[0])
    assert archive.extract(tmp_path, "src/d2/f1").complete
    assert list(contents(tmp_path)) == ["src/d2/f1"]
    assert archive.served < archive.payload_size / 20
    assert (tmp_path / "src/d2").stat().st_mode & 0o777 == FOLDER_MODE


def test_include_of_later_hard_links(sample: Sample, tmp_path: Path) -> None:
    archive, files = sample
    assert archive.extract(tmp_path, "twin*").files == 2
    assert contents(tmp_path) == {name: files[name] for name in ("src/d3/twin", "src/d3/twin2")}
    assert (tmp_path / "src/d3/twin").samefile(tmp_path / "src/d3/twin2")


def test_include_that_matches_nothing(sample: Sample, tmp_path: Path) -> None:
    with pytest.raises(JrcError, match="matches 'typo'"):
        sample[0].extract(tmp_path / "out", "f1", "typo")
    assert not (tmp_path / "out").exists()


def test_include_that_matches_nothing_in_a_broken_list(sample: Sample, tmp_path: Path) -> None:
    outcome = replace(sample[0], lost=[(0, 1)]).without_catalog().extract(tmp_path, "d3", "typo")
    assert outcome.files and "what is left of the file list matches 'typo'." in outcome.warnings[0]


@pytest.mark.parametrize("chunk", range(5))
def test_a_stream_with_a_gap_is_lost_whole(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, chunk: int
) -> None:
    monkeypatch.setattr(packing, "PART_SIZE", 2 << 20)
    whole, _ = pack(io.BytesIO(bytes(4 << 20)))
    start = whole.records()[chunk].start
    archive = replace(whole, lost=[(start, start + 1)]).without_catalog()
    for outcome in archive.extract(tmp_path), archive.tar()[0]:
        assert (outcome.lost_files, outcome.complete, outcome.files) == (["stdin"], False, 0)
    assert contents(tmp_path) == {}


def test_an_archive_inside_an_archive_does_not_confuse(sample: Sample, tmp_path: Path) -> None:
    (tmp_path / "inner").write_bytes(sample[0].data)
    outer = replace(pack([tmp_path / "inner"], archive_id=bytes(16))[0], rows=b"", lost=[(0, 100)])
    assert not outer.extract(tmp_path / "out").complete
    assert contents(tmp_path / "out") == {}


def test_loss_on_the_second_reading_cuts_the_tar_off(sample: Sample, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tar_sink, "HELD_SIZE", 100_000)
    archive = replace(sample[0])
    entry, read = archive.entry("src/d1/f5"), archive.payload

    def decaying(ranges: list[tuple[int, int]] | None = None) -> object:
        archive.lost = [] if ranges else [(entry.start + 150_000, entry.start + 150_001)]
        return read(ranges)

    monkeypatch.setattr(archive, "payload", decaying)
    with pytest.raises(JrcError, match="src/d1/f5 could be read once but not again"):
        archive.tar()
