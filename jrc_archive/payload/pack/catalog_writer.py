"""Builds the catalog stream while the payload is written, and keeps it in a temporary file."""

import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

from jrc_archive.errors import JrcError, cause
from jrc_archive.payload.pack.chunk_writer import ChunkWriter
from jrc_archive.payload.pack.hard_links import FirstName
from jrc_archive.payload.records.chunk import LAST, ChunkCodec
from jrc_archive.payload.records.rows import Facts, Origin, encode_row

CATALOG_CHUNK_SIZE = 256 << 10


class CatalogWriter:
    """A row waits until its payload chunks are compressed, because only then is their place known."""

    def __init__(self, codec: ChunkCodec, pool: Executor) -> None:
        self.waiting: deque[tuple[Facts, int, int, FirstName | None]] = deque()  # with first and last chunk
        self._chunks = ChunkWriter(codec, pool, in_flight=1)
        self._spool = tempfile.SpooledTemporaryFile(max_size=4 << 20)  # noqa: SIM115

    def settle(self, bounds: Sequence[int]) -> None:
        """Write the rows whose chunks are finished. Record n lies at bounds[n] .. bounds[n + 1]."""
        waiting, chunks, finished = self.waiting, self._chunks, len(bounds) - 1
        while waiting and waiting[0][2] < finished:
            facts, first, last, link = waiting.popleft()
            origin = None if link is None else Origin(link[0], bounds[link[1]], bounds[link[2] + 1])
            if chunks.size >= CATALOG_CHUNK_SIZE:
                self._cut(0)
            chunks.begin(encode_row(facts, bounds[first], bounds[last + 1], origin))

    def finish(self) -> Iterator[bytes]:
        """The whole catalog stream."""
        self._cut(LAST)
        try:
            with self._spool:
                self._spool.seek(0)
                while data := self._spool.read(1 << 20):
                    yield data
        except OSError as error:
            raise _spool_error(error) from error

    def _cut(self, flags: int) -> None:
        try:
            for data in self._chunks.cut(flags):
                self._spool.write(data)
        except OSError as error:
            raise _spool_error(error) from error


def _spool_error(error: OSError) -> JrcError:
    return JrcError(
        f"Cannot keep the file list in {tempfile.tempdir or 'a temporary folder'}: {cause(error)}. "
        "Free some space there, or set TMPDIR to another folder."
    )
