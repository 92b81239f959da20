"""Archives held in memory, with losses where a test wants them."""

import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import pytest

from jrc_archive.payload.pack.packer import Packer
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.payload.parse.catalog import Listing
from jrc_archive.payload.parse.chunk_reader import find_records
from jrc_archive.payload.parse.stream import Piece
from jrc_archive.payload.records.chunk import LAST, PAYLOAD, ChunkCodec, Record
from jrc_archive.payload.records.member import END_OF_TAR, Member, padding
from jrc_archive.payload.records.pax_writer import header
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.extract import check, extract, write_tar
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.system.names import name_text
from jrc_archive.workers import Workers

WORKERS = Workers(2)
ARCHIVE_ID = bytes(range(16))
KEY = bytes(range(32))
EVERYTHING = [(0, 1 << 60)]

needs_posix = pytest.mark.skipif(
    sys.platform == "win32", reason="needs symlinks, fifos or names that Windows lacks"
)


@dataclass
class Archive:
    data: bytes
    rows: bytes
    key: bytes | None = None
    lost: Sequence[tuple[int, int]] = ()
    lost_rows: Sequence[tuple[int, int]] = ()
    piece_size: int = 300_000
    archive_id: bytes = ARCHIVE_ID
    served: int = field(default=0, init=False)
    workers = WORKERS

    @property
    def payload_size(self) -> int:
        return len(self.data)

    @property
    def catalog_size(self) -> int:
        return len(self.rows)

    def payload(self, ranges: Iterable[tuple[int, int]] | None = None) -> Iterator[Piece]:
        for piece in self._pieces(self.data, EVERYTHING if ranges is None else ranges, self.lost):
            self.served += len(piece.data)
            yield piece

    def catalog(self) -> Iterator[Piece]:
        return self._pieces(self.rows, EVERYTHING, self.lost_rows)

    def _pieces(
        self, data: bytes, ranges: Iterable[tuple[int, int]], lost: Sequence[tuple[int, int]]
    ) -> Iterator[Piece]:
        for at, stop in ranges:
            stop = min(stop, len(data))
            for gap_start, gap_stop in [*sorted(lost), (stop, stop)]:
                end = min(gap_start, stop)
                for start in range(at, end, self.piece_size):
                    yield Piece(start, memoryview(data)[start : min(start + self.piece_size, end)])
                at = max(at, gap_stop)

    def without_catalog(self) -> "Archive":
        return replace(self, lost_rows=EVERYTHING)

    def records(self, kind: int = PAYLOAD) -> list[Record]:
        pieces = self.payload() if kind == PAYLOAD else self.catalog()
        return list(find_records(pieces, ChunkCodec(self.archive_id, kind, None)))

    def tar_zst(self) -> bytes:
        return b"".join(record.stored for record in self.records())

    def listing(self) -> Listing:
        return Listing(self)

    def names(self) -> list[str]:
        return [name_text(row.name) for row in self.listing() if row.kind != "void"]

    def entry(self, name: str) -> Row:
        return next(row for row in self.listing() if name_text(row.name) == name)

    def extract(self, target: Path, *include: str, overwrite: bool = False) -> Outcome:
        return extract(self, target, include=include, overwrite=overwrite)

    def tar(self, *include: str) -> tuple[Outcome, io.BytesIO]:
        out = io.BytesIO()
        outcome = write_tar(self, out, include)
        out.seek(0)
        return outcome, out

    def check(self, *, with_key: bool = True) -> Outcome:
        return check(self if with_key else replace(self, key=None), encrypted=self.key is not None)


def pack(
    sources: Sequence[Path] | BinaryIO,
    *,
    key: bytes | None = None,
    exclude: Sequence[str] = (),
    progress: Callable[[int], None] = lambda count: None,
    archive_id: bytes = ARCHIVE_ID,
) -> tuple[Archive, Packer]:
    inputs = Sources(list(map(str, sources)), exclude) if isinstance(sources, Sequence) else sources
    packer = Packer(inputs, archive_id=archive_id, key=key, workers=WORKERS, progress=progress)
    return Archive(
        b"".join(packer.payload()), b"".join(packer.catalog(1000)), key, archive_id=archive_id
    ), packer


def tar_of(*members: tuple[Member, bytes]) -> bytes:
    return b"".join(header(member) + data + padding(len(data)) for member, data in members) + END_OF_TAR


def forge(tar: bytes) -> Archive:
    """An archive with valid hashes around any bytes, and no catalog."""
    record = ChunkCodec(ARCHIVE_ID, PAYLOAD, None).encode(tar, flags=LAST, first_member=0, number=0, offset=0)
    return Archive(b"".join(record), b"")


def snapshot(root: Path) -> dict[str, tuple[object, ...]]:
    """All that a restore must bring back, by path relative to the root's parent."""
    found: dict[str, tuple[object, ...]] = {}
    for path in [root, *root.rglob("*")]:
        status = path.lstat()
        content = path.read_bytes() if stat.S_ISREG(status.st_mode) else None
        link = os.readlink(path) if path.is_symlink() else None
        xattrs = (
            {}
            if link or not hasattr(os, "listxattr")
            else {k: os.getxattr(path, k) for k in os.listxattr(path)}
        )
        access = status.st_mode, status.st_uid, status.st_gid
        found[path.relative_to(root.parent).as_posix()] = content, link, access, status.st_mtime_ns, xattrs
    return found


def contents(root: Path) -> dict[str, bytes]:
    return {
        path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*") if path.is_file()
    }
