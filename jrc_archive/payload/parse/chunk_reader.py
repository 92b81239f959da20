"""Finds the chunks in a stream that has gaps, and checks them on a pool, in order."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jrc_archive.errors import PassphraseError
from jrc_archive.payload.parse.stream import Piece, Streams
from jrc_archive.payload.records.chunk import HEADER_SIZE, LAST, SEALED, ChunkCodec, Header, Record


class Chunk(NamedTuple):
    """A verified chunk and the place of its record in the stream."""

    header: Header
    raw: bytes
    start: int
    stop: int
    follows: bool  # No chunk is missing just before this one.


class ChunkReader:
    """Iterates over the good chunks. Afterwards `whole` says whether they were all of the stream."""

    def __init__(self, streams: Streams, kind: int, pieces: Iterable[Piece], hash_only: bool = False) -> None:
        self.whole = False
        self.ended = False  # The last chunk was among them.
        self._pieces, self._workers, self._hash_only = pieces, streams.workers, hash_only
        self._codec = ChunkCodec(streams.archive_id, kind, streams.key)

    def __iter__(self) -> Iterator[Chunk]:
        number = offset = 0
        unbroken = True
        for record, raw in self._workers.each_chunk(self._open, find_records(self._pieces, self._codec)):
            header = record.header
            if raw is None or self.ended or header.number < number or header.offset < offset:
                continue
            follows = (header.number, header.offset) == (number, offset)
            unbroken &= follows
            number, offset = header.number + 1, header.offset + header.raw_size
            self.ended = bool(header.flags & LAST)
            yield Chunk(header, raw, record.start, record.stop, follows)
        self.whole = unbroken and self.ended

    def _open(self, record: Record) -> tuple[Record, bytes | None]:
        if self._hash_only:
            return record, b"" if self._codec.is_intact(record) else None
        if record.header.flags & SEALED and not self._codec.has_key:
            raise PassphraseError("The archive is encrypted. Give its passphrase.")
        return record, self._codec.decode(record)


def find_records(pieces: Iterable[Piece], codec: ChunkCodec) -> Iterator[Record]:
    """Every record that has a valid header and no gap. Bytes are copied only where one may span pieces."""
    search = re.compile(re.escape(codec.marker)).search
    found: tuple[int, Header, bytes] | None = None  # a header whose stored bytes are being gathered
    parts: list[memoryview] = []
    wanted = 0
    tail = b""  # the bytes before this piece in which a header may start
    expected = 0
    for offset, data in pieces:
        if offset != expected:
            found, parts, tail = None, [], b""
        expected = offset + len(data)
        if tail:
            offset, data, tail = offset - len(tail), memoryview(tail + data), b""
        at = 0
        while True:
            if found is not None:
                parts.append(data[at : at + wanted])
                at += len(parts[-1])
                wanted -= len(parts[-1])
                if wanted:
                    break
                yield Record(*found, parts[0] if len(parts) == 1 else memoryview(b"".join(parts)))
                found, parts = None, []
            hit = search(data, at)
            if hit is None or hit.start() + HEADER_SIZE > len(data):
                tail = bytes(data[max(at, len(data) - HEADER_SIZE + 1) :])
                break
            at = hit.start()
            if parsed := codec.parse(bytes(data[at : at + HEADER_SIZE])):
                found, wanted = (offset + at, *parsed), parsed[0].stored_size
                at += HEADER_SIZE
            else:
                at += 1
