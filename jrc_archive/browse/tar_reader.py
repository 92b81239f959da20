"""Any bytes of the tar stream, from verified chunks.

A short run of chunks takes its windows through a cache, since the next small file may lie in any of them.
A long run, as through a film, passes the cache by and reads further and further ahead.
"""

import threading
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

from jrc_archive.browse.chunk_index import USUAL_CHUNK, ChunkIndex, Span
from jrc_archive.payload.parse.chunk_reader import Chunk, ChunkReader
from jrc_archive.payload.parse.member_reader import LostError
from jrc_archive.payload.parse.stream import Piece
from jrc_archive.payload.records.chunk import PAYLOAD
from jrc_archive.ranges import Range
from jrc_archive.read.streams import ArchiveStreams

_WINDOWS, _NAMES_A_WINDOW = 80, 12_000  # A window takes about as much memory as that many names: 2 MB.
_NEAR = 2 * USUAL_CHUNK  # a run goes on to an offset that is no further ahead
_SHORT_REACH, _LONGEST_REACH = 8 << 20, 256 << 20


class TarReader:
    """Thread-safe. Whatever cannot be verified is a LostError. The cache leaves room for the mount's `names`."""

    def __init__(self, streams: ArchiveStreams, names: int = 0) -> None:
        self._streams, self._index = streams, ChunkIndex(streams)
        self._window = lru_cache(max(4, _WINDOWS - names // _NAMES_A_WINDOW))(self._read_window)
        self._recent: deque[Chunk] = deque(maxlen=16)
        self._runs: deque[tuple[int, Iterator[Chunk]]] = deque(maxlen=2)  # by their next offsets
        self._lost: set[int] = set()  # the starts of records that were tried in vain
        self._lock = threading.Lock()

    def chunk_at(self, offset: int, within: Span) -> tuple[bytes, int]:
        """The chunk that holds an offset, and the place in it."""
        with self._lock:
            chunk = self._at_hand(offset) or self._read_on(offset) or self._seek(offset, within)
        return chunk.raw, offset - chunk.header.offset

    def _at_hand(self, offset: int) -> Chunk | None:
        holding = (chunk for chunk in self._recent if 0 <= offset - chunk.header.offset < len(chunk.raw))
        return next(holding, None)

    def _read_on(self, offset: int) -> Chunk | None:
        for position, run in self._runs:
            if 0 <= offset - position < _NEAR:
                self._runs.remove((position, run))
                return self._follow(run, offset)
        return None

    def _seek(self, offset: int, within: Span) -> Chunk:
        record = self._index.find(offset, within)
        if record.start not in self._lost and (chunk := self._follow(self._run(record), offset)):
            return chunk
        self._lost.add(record.start)
        raise LostError

    def _follow(self, run: Iterator[Chunk], offset: int) -> Chunk | None:
        for chunk in run:
            self._recent.appendleft(chunk)
            if offset < (end := chunk.header.offset + len(chunk.raw)):
                self._runs.append((end, run))  # which holds up to two groups
                return self._at_hand(offset)
        return None

    def _run(self, first: Span) -> Iterator[Chunk]:
        """The chunks from a record on, until a whole reach has none."""
        start, reach, previous = first.start, first.stop - first.start, None
        while start != previous:
            previous, wanted = start, (start, start + reach)
            pieces = self._cached(*wanted) if reach <= _SHORT_REACH else self._streams.payload([wanted])
            for chunk in ChunkReader(self._streams, PAYLOAD, pieces):
                start = chunk.stop
                yield chunk
            reach = min(2 * max(start - first.start, USUAL_CHUNK), _LONGEST_REACH)

    def _cached(self, start: int, stop: int) -> Iterator[Piece]:
        while start < stop:
            window, _ = self._index.around(start)
            for at, data in self._window(window):
                if part := data[max(0, start - at) : max(0, stop - at)]:
                    yield Piece(max(start, at), part)
            start = window[1]

    def _read_window(self, window: Range) -> list[Piece]:
        """As copies, which do not keep their whole group in memory."""
        return [Piece(at, memoryview(bytes(data))) for at, data in self._streams.payload([window])]
