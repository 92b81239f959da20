"""The pax writer against tarfile, and every parser against mutated input."""

import io
import os
import random
import tarfile
import zlib
from dataclasses import replace
from pathlib import Path

import pytest
import zstandard

from jrc_archive.payload.records import chunk, pax_reader
from jrc_archive.payload.records.member import MAX_NAME, Member
from jrc_archive.payload.records.pax_writer import header, plain_header
from jrc_archive.payload.records.rows import Origin, decode_rows, encode_row
from tests.payload.support import ARCHIVE_ID, Archive, forge, tar_of

CODEC = chunk.ChunkCodec(ARCHIVE_ID, chunk.PAYLOAD, None)
TAR = tar_of(
    (Member(b"d", "folder", 0, 0o755, 0, 0, 5, xattrs=((b"user.k", b"v"),)), b""),
    (Member(b"d/plain", "file", 3, 0o644, 0, 0, 1_600_000_000_000_000_001, linked=True), b"abc"),
    (Member(b"d/" + b"n" * 120, "hardlink", 0, 0o644, 0, 0, 0, b"d/plain"), b""),
    (Member(b"d/sparse", "file", 9000, 0o644, 0, 0, 0, extents=[(512, 512)]), b"s" * 512),
    (Member(b"stdin.0", "file", 2, 0o600, 0, 0, 0, part=0, more=True), b"12"),
    (Member(b"stdin.1", "file", 1, 0o600, 0, 0, 0, part=2), b"3"),
    (Member(b"d/fifo", "fifo", 0, 0o600, 0, 0, 1_600_000_000_000_000_001), b""),
)


def mutate(rng: random.Random, data: bytes) -> bytes:
    """Changes bytes that mean something. It never writes a slash or a dot, so paths stay put."""
    out = bytearray(data)
    places = [at for at, byte in enumerate(data) if byte]
    for at in rng.sample(places, rng.randint(1, 4)):
        out[at] = rng.choice(b"\0\x80\xff\n =-01256789x")
    return bytes(out[: rng.choice([len(out), len(out), rng.randrange(1, len(out))])])


def random_member(rng: random.Random) -> Member:
    return Member(
        bytes(rng.choices(b"a\n\xff =", k=rng.choice([1, 89, 90, 91, 99, 100, 101, 989, 990, 991]))),
        "file",
        rng.choice([0, 5, 4 << 30, (8 << 30) - 1, 8 << 30, 1 << 50]),
        rng.randrange(0o10000),
        rng.choice([0, 1000, 8**7 - 1, 8**7, 2**32 - 2]),
        rng.choice([0, 8**7]),
        rng.choice([0, -1, -(10**9), 10**18, 17 * 10**17 + 1, 9 * 10**18 + 1, 10**20]),
    )


def test_headers_agree_with_tarfile() -> None:
    rng = random.Random(6)
    for _ in range(1000):
        m = random_member(rng)
        data = header(m)
        assert data == plain_header(m.name, m.size, m.mode, m.uid, m.gid, m.mtime_ns)
        assert pax_reader.parse(data, 0) == (m, len(data))
        info = tarfile.TarFile(fileobj=io.BytesIO(data), encoding="utf-8").firstmember
        assert info.name.encode(errors="surrogateescape") == m.name
        assert (info.size, info.mode, info.uid, info.gid) == (m.size, m.mode, m.uid, m.gid)
        assert info.mtime == pytest.approx(m.mtime_ns / 1e9)
        theirs, _ = pax_reader.parse(info.tobuf(tarfile.PAX_FORMAT, "utf-8"), 0)
        assert replace(theirs, mtime_ns=m.mtime_ns) == m


def test_the_fast_parser_agrees_with_the_general_one() -> None:
    rng = random.Random(7)
    data = plain_header(b"a/b", 77, 0o644, 1, 2, 17 * 10**17 + 1)
    compared = 0
    for _ in range(3000):
        mutated = mutate(rng, data)
        try:
            fast = pax_reader.parse(mutated, 0)
        except ValueError:
            continue
        compared += 1
        assert fast == pax_reader._parse_any(mutated, 0)
    assert compared > 100


def test_fuzzed_tar_streams_raise_nothing(tmp_path: Path) -> None:
    assert forge(TAR).extract(tmp_path / "intact").files == 4 + hasattr(os, "mkfifo")
    rng = random.Random(8)
    verdicts = set()
    for trial in range(600):
        archive = forge(mutate(rng, TAR))
        list(archive.listing())
        verdicts.add(archive.tar()[0].complete)
        if trial % 5 == 0:
            archive.extract(tmp_path / str(trial % 50), overwrite=trial % 2 == 0)
    assert verdicts == {True, False}
    assert not list(tmp_path.rglob("*.part"))


def test_fuzzed_catalogs_raise_nothing() -> None:
    rows = encode_row(Member(b"d/plain", "file", 3, 0o644, 1, 1, 7, position=1536), 0, 500, None)
    twin = Member(b"d/twin", "hardlink", 3, 0o644, 1, 1, -7, position=3584)
    rows += encode_row(twin, 0, 500, Origin(b"d/plain", 0, 500))
    assert [row.mtime_ns for row in decode_rows(rows)] == [7, -7]
    codec = chunk.ChunkCodec(ARCHIVE_ID, chunk.CATALOG, None)
    rng = random.Random(9)
    for _ in range(500):
        record = codec.encode(mutate(rng, rows), flags=chunk.LAST, first_member=0, number=0, offset=0)
        archive = replace(forge(TAR), rows=b"".join(record))
        list(archive.listing())
        assert archive.tar("*")[0].files <= 6


def signed(fields: bytes, stored: bytes) -> Archive:
    front = fields + chunk._digest(fields, stored)
    return Archive(front + zlib.crc32(front).to_bytes(4, "little") + stored, b"")


def test_fuzzed_records_with_valid_checksums_raise_nothing() -> None:
    rng = random.Random(10)
    front, stored = CODEC.encode(TAR, flags=chunk.LAST, first_member=0, number=0, offset=0)
    for _ in range(1000):
        fields = front[:8] + mutate(rng, front[8:40]).ljust(32, b"\0")
        assert signed(fields, stored).tar()[0].files <= 5
        assert signed(front[:40], mutate(rng, stored)).check().files <= 7


@pytest.mark.parametrize("claimed", [1024, 1 << 26])
@pytest.mark.parametrize("declares_size", [True, False])
def test_a_decompression_bomb_is_refused(claimed: int, declares_size: bool) -> None:
    bomb = zstandard.ZstdCompressor(1, write_content_size=declares_size).compress(bytes(1 << 26))
    fields = chunk._FIELDS.pack(CODEC.marker, chunk.PAYLOAD, chunk.LAST, len(bomb), claimed, 0, 0, 0)
    assert not signed(fields, bomb).tar()[0].complete


@pytest.mark.parametrize(
    "member",
    [
        Member(b"n" * (MAX_NAME + 1), "file", 0, 0, 0, 0, 0),
        Member(b"n", "file", 1 << 63, 0, 0, 0, 0),
        Member(b"n", "file", 0, 0, 0, 0, 0, xattrs=((b"user.big", bytes(3 << 20)),)),
        Member(b"n", "file", 1 << 30, 0, 0, 0, 0, extents=[(at * 1024, 512) for at in range(70_000)]),
        Member(b"n", "file", 100, 0, 0, 0, 0, extents=[(0, 512)]),
    ],
)
def test_limits(member: Member) -> None:
    with pytest.raises(ValueError):
        pax_reader.parse(header(member), 0)
