"""Gathers raw bytes into chunks and encodes them on a pool, in order."""

from array import array
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future

from jrc_archive.payload.records.chunk import LAST, NO_MEMBER, ChunkCodec


class ChunkWriter:
    """The caller adds bytes and decides where to cut."""

    def __init__(self, codec: ChunkCodec, pool: Executor, in_flight: int) -> None:
        self.number = 0
        self.size = 0
        self.bounds = array("Q", [0])  # Finished record n lies at bounds[n] .. bounds[n + 1].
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

    def cut(self, flags: int = 0) -> Iterator[bytes]:
        """End the chunk, and yield the records that are due: all of them after the last chunk."""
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
        while len(self._pending) > (0 if flags & LAST else self._in_flight):
            header, stored = self._pending.popleft().result()
            self.bounds.append(self.bounds[-1] + len(header) + len(stored))
            yield header
            yield stored
