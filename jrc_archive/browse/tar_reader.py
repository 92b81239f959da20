"""Any bytes of the tar stream, from verified chunks."""

import threading
from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from jrc_archive.browse.chunk_index import USUAL_CHUNK, ChunkIndex, Span
from jrc_archive.payload.parse.chunk_reader import Chunk, ChunkReader
from jrc_archive.payload.parse.member_reader import LostError
from jrc_archive.payload.records.chunk import PAYLOAD, ChunkCodec
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.workers import Workers

_CACHED_CHUNKS = 16
_CURSORS = 2  # each holds up to two groups
_NEAR = 2 * USUAL_CHUNK  # a cursor reads on to an offset that is no further ahead
_LONGEST_REACH = 256 << 20


@dataclass(eq=False)
class _Cursor:
    """A run of consecutive chunks. The longer it gets, the further it reads ahead."""

    first: int  # where it began in the payload
    start: int  # of its next record
    offset: int  # of that in the tar stream
    chunks: Iterator[Chunk]


class TarReader:
    """Thread-safe. Whatever cannot be verified is a LostError."""

    def __init__(
        self, archive: Archive, streams: ArchiveStreams, key: bytes | None, workers: Workers
    ) -> None:
        self._streams, self._workers = streams, workers
        self._codec = ChunkCodec(streams.archive_id, PAYLOAD, key)
        self._index = ChunkIndex(archive, streams, self._codec)
        self._cache: OrderedDict[int, Chunk] = OrderedDict()
        self._cursors: deque[_Cursor] = deque(maxlen=_CURSORS)
        self._lost: set[int] = set()  # the starts of records that were tried in vain
        self._lock = threading.Lock()

    def read(self, offset: int, size: int, within: Span) -> bytes:
        parts = []
        while size > 0:
            raw, at = self.chunk_at(offset, within)
            parts.append(raw[at : at + size])
            offset, size = offset + len(parts[-1]), size - len(parts[-1])
        return b"".join(parts)

    def chunk_at(self, offset: int, within: Span) -> tuple[bytes, int]:
        """The chunk that holds an offset, and the place in it."""
        with self._lock:
            chunk = self._cached(offset) or self._read_on(offset) or self._seek(offset, within)
        return chunk.raw, offset - chunk.header.offset

    def _cached(self, offset: int) -> Chunk | None:
        for start, chunk in reversed(self._cache.items()):
            if 0 <= offset - start < len(chunk.raw):
                self._cache.move_to_end(start)
                return chunk
        return None

    def _read_on(self, offset: int) -> Chunk | None:
        cursor = next((cursor for cursor in self._cursors if 0 <= offset - cursor.offset < _NEAR), None)
        if cursor is None:
            return None
        self._cursors.remove(cursor)
        while cursor.offset <= offset:
            if not self._advance(cursor):
                reach = min(2 * max(cursor.start - cursor.first, USUAL_CHUNK), _LONGEST_REACH)
                cursor.chunks = self._chunks(cursor.start, cursor.start + reach)
                if not self._advance(cursor):
                    return None
        self._cursors.append(cursor)
        return self._cached(offset)

    def _seek(self, offset: int, within: Span) -> Chunk:
        record = self._index.find(offset, within)
        if record.start not in self._lost:
            cursor = _Cursor(
                record.start, record.start, record.offset, self._chunks(record.start, record.stop)
            )
            if self._advance(cursor) and (chunk := self._cached(offset)):
                self._cursors.append(cursor)
                return chunk
            self._lost.add(record.start)
        raise LostError

    def _chunks(self, start: int, stop: int) -> Iterator[Chunk]:
        """Up to the end of a window, which is read whole anyway."""
        (_, stop), _ = self._index.around(stop - 1)
        return iter(ChunkReader(self._streams.payload([(start, stop)]), self._codec, self._workers))

    def _advance(self, cursor: _Cursor) -> bool:
        if (chunk := next(cursor.chunks, None)) is None:
            return False
        self._index.note(chunk.start, chunk.header)
        self._cache[chunk.header.offset] = chunk
        if len(self._cache) > _CACHED_CHUNKS:
            self._cache.popitem(last=False)
        cursor.start, cursor.offset = chunk.stop, chunk.header.offset + len(chunk.raw)
        return True
