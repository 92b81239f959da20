"""Builds the catalog stream while the payload is written, and keeps it in a temporary file."""

import contextlib
import os
import tempfile
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

from jrc_archive.errors import failing
from jrc_archive.payload.pack.checkpoint import Chunks, FirstName
from jrc_archive.payload.pack.chunk_writer import ChunkWriter
from jrc_archive.payload.records.chunk import LAST, ChunkCodec
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.records.rows import Origin, encode_row

CATALOG_CHUNK_SIZE = 256 << 10


class CatalogWriter:
    """A row waits until its payload chunks are compressed, because only then is their place known."""

    def __init__(self, codec: ChunkCodec, pool: Executor) -> None:
        self.waiting: deque[tuple[Member, int, int, FirstName | None]] = deque()  # with first and last chunk
        self._chunks = ChunkWriter(codec, pool, in_flight=1)
        self._spool = tempfile.SpooledTemporaryFile(max_size=4 << 20)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._saved = 0  # bytes of it

    def settle(self, bounds: Sequence[int]) -> None:
        """Write the rows whose chunks are finished. Record n lies at bounds[n] .. bounds[n + 1]."""
        waiting, chunks, finished = self.waiting, self._chunks, len(bounds) - 1
        while waiting and waiting[0][2] < finished:
            member, first, last, link = waiting.popleft()
            origin = None if link is None else Origin(link[0], bounds[link[1]], bounds[link[2] + 1])
            if chunks.size >= CATALOG_CHUNK_SIZE:
                self._keep(chunks.cut())
            chunks.begin(encode_row(member, bounds[first], bounds[last + 1], origin))

    @property
    def size(self) -> int:
        return self._chunks.bounds[-1]

    def close(self) -> None:
        self._keep(self._chunks.cut(LAST))

    def records(self, start: int, step: int) -> Iterator[bytes]:
        """The stream so far, from some byte on, and that many bytes at a time."""
        with _spooling():
            for at in range(start, self.size, step):
                self._spool.seek(at)
                yield self._spool.read(step)

    def save(self) -> tuple[Chunks, bytes]:
        """With the records that are new since the last call."""
        self._keep(self._chunks.collect())
        start, self._saved = self._saved, self.size
        return self._chunks.save(), b"".join(self.records(start, CATALOG_CHUNK_SIZE))

    def load(self, saved: Chunks, records: bytes) -> None:
        self._chunks.load(saved)
        self._keep([records])
        self._saved = self.size

    def _keep(self, records: list[bytes]) -> None:
        with _spooling():
            self._spool.seek(0, os.SEEK_END)
            self._spool.writelines(records)


def _spooling() -> contextlib.AbstractContextManager[None]:
    place = tempfile.tempdir or "a temporary folder"
    return failing(f"keep the file list in {place}", "Free some space there, or set TMPDIR to another folder")
