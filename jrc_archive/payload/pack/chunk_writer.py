"""Gathers raw bytes into chunks and encodes them on a pool, in order."""

from array import array
from collections import deque
from concurrent.futures import Executor, Future

from jrc_archive.payload.pack.checkpoint import Chunks
from jrc_archive.payload.records.chunk import LAST, NO_MEMBER, ChunkCodec


class ChunkWriter:
    """The caller adds bytes and decides where to cut."""

    def __init__(self, codec: ChunkCodec, pool: Executor, in_flight: int) -> None:
        self.number = 0
        self.size = 0
        self.bounds = array("Q", [0])  # Finished record n lies at bounds[n] .. bounds[n + 1].
        self.step = 1 << 62  # Near each multiple no chunk stays in flight, which keeps a checkpoint small.
        self._saved = 1  # bounds
        self._codec = codec
        self._pool = pool
        self._in_flight = in_flight
        self._offset = 0
        self._first_member = NO_MEMBER
        self._parts: list[bytes | memoryview] = []
        self._pending: deque[Future[tuple[bytes, bytes]]] = deque()

    def begin(self, data: bytes) -> int:
        """Add bytes that start a member, and return their offset in the raw stream."""
        size = self.size
        if self._first_member == NO_MEMBER:
            self._first_member = size
        self._parts.append(data)
        self.size = size + len(data)
        return self._offset + size

    def add(self, data: bytes | memoryview) -> None:
        if data:
            self._parts.append(data)
            self.size += len(data)

    def cut(self, flags: int = 0) -> list[bytes]:
        """End the chunk, and return the records that are due: all of them after the last chunk."""
        self._pending.append(
            self._pool.submit(
                self._codec.encode,
                b"".join(self._parts),  # A single bytes object is not copied.
                flags=flags,
                first_member=self._first_member,
                number=self.number,
                offset=self._offset,
            )
        )
        self.number += 1
        self._offset += self.size
        self.size, self._first_member, self._parts = 0, NO_MEMBER, []
        return self.collect(0 if flags & LAST else self._in_flight)

    def collect(self, in_flight: int = 0) -> list[bytes]:
        records = list[bytes]()
        while len(self._pending) > min(in_flight, -self.bounds[-1] % self.step >> 20):
            records += self._pending.popleft().result()
            self.bounds.append(self.bounds[-1] + len(records[-2]) + len(records[-1]))
        return records

    def save(self) -> Chunks:
        """With nothing in flight."""
        stops, self._saved = self.bounds[self._saved :].tolist(), len(self.bounds)
        return Chunks(stops, self._offset, b"".join(self._parts))

    def load(self, saved: Chunks) -> None:
        self.bounds.extend(saved.stops)
        self.number, self._saved, self._offset = len(self.bounds) - 1, len(self.bounds), saved.offset
        self.size, self._first_member, self._parts = 0, NO_MEMBER, []
        if saved.unfinished:
            self.begin(saved.unfinished)
