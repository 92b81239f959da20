"""Bytes of the streams that are of no use until another disc is read. They stay compressed and sealed."""

import bisect
import contextlib
import heapq
import zlib
from collections import deque
from collections.abc import Iterable, Iterator

from jrc_archive.payload.parse.catalog import merge_ranges
from jrc_archive.payload.parse.chunk_reader import find_records
from jrc_archive.payload.parse.stream import Piece
from jrc_archive.payload.records.chunk import MAX_STORED, ChunkCodec, Record
from jrc_archive.payload.unpack.discs.journal import Fragments, Journal
from jrc_archive.payload.unpack.discs.ranges import ENDLESS, Ranges, common, within, without
from jrc_archive.system import files

_LARGEST = 2 << 20  # of a fragment, which is the step in which room is freed


class Kept:
    """Disjoint fragments of one stream, each in a file. One that does not read back is forgotten."""

    def __init__(self, journal: Journal, stream: bytes, fragments: Fragments) -> None:
        self.forgot = False
        self._journal, self._stream, self._fragments = journal, stream, fragments
        self._sorted: Ranges | None = None

    def ranges(self) -> Ranges:
        return merge_ranges(self._places())

    def leaves(self) -> set[bytes]:
        return set(map(self._leaf, self._fragments))

    def add(self, offset: int, data: memoryview) -> None:
        for at in range(0, len(data), _LARGEST):
            part = data[at : at + _LARGEST]
            with self._journal.writing(self._leaf(offset + at), anew=True) as file:
                files.write_at(file, 0, part)
            self._fragments[offset + at] = offset + at + len(part), zlib.crc32(part)
            self._sorted = None

    def add_new(self, pieces: Iterable[Piece]) -> None:
        lacking = without([(0, ENDLESS)], self._places())
        for offset, data in pieces:
            for start, stop in within(lacking, offset, offset + len(data)):
                self.add(start, data[start - offset : stop - offset])

    def keep_only(self, ranges: Ranges) -> None:
        for start, stop in self._places():
            if not any(within(ranges, start, stop)):
                del self._fragments[start]
        self._sorted = None

    def pieces(self, ranges: Ranges) -> Iterator[Piece]:
        places, held, data = self._places(), range(0), memoryview(b"")
        for start, stop in common(places, ranges):
            if start not in held:
                held = range(*places[bisect.bisect_right(places, (start, ENDLESS)) - 1])
                data = memoryview(self._read(held.start))
            if data:
                yield Piece(start, data[start - held.start : stop - held.start])

    def _places(self) -> Ranges:
        if self._sorted is None:
            self._sorted = sorted((start, stop) for start, (stop, _) in self._fragments.items())
        return self._sorted

    def _read(self, start: int) -> bytes:
        if start in self._fragments:
            with contextlib.suppress(FileNotFoundError):
                data = self._journal.read(self._leaf(start))
                if (start + len(data), zlib.crc32(data)) == self._fragments[start]:
                    return data
            del self._fragments[start]
            self._sorted, self.forgot = None, True
        return b""

    def _leaf(self, start: int) -> bytes:
        return b"%b-%d" % (self._stream, start)


class Records:
    """Iterates over the records in some ranges of what is kept and what is new. The new bytes that belong to no
    record get kept, and so do those of the latest record if `keep` is called."""

    def __init__(self, kept: Kept, ranges: Ranges, new: Iterable[Piece], codec: ChunkCodec) -> None:
        self._kept, self._ranges, self._new, self._codec = kept, ranges, new, codec
        self._unsettled: deque[Piece] = deque()

    def __iter__(self) -> Iterator[Record]:
        for record in find_records(self._pieces(), self._codec):
            self._settle(record.start, keep=True)
            yield record
            self._settle(record.stop, keep=False)
        self._settle(ENDLESS, keep=True)

    def keep(self, record: Record) -> None:
        self._settle(record.stop, keep=True)

    def _pieces(self) -> Iterator[Piece]:
        old = ((piece, False) for piece in self._kept.pieces(self._ranges))
        new = ((piece, True) for piece in self._new)
        end = 0
        for piece, is_new in heapq.merge(old, new, key=lambda pair: pair[0].offset):
            # A record reaches across no gap, and is only so long.
            self._settle(piece.offset - (2 * MAX_STORED if piece.offset == end else 0), keep=True)
            if is_new:
                self._unsettled.append(piece)
            end = piece.offset + len(piece.data)
            yield piece

    def _settle(self, stop: int, *, keep: bool) -> None:
        unsettled, runs, end = self._unsettled, dict[int, list[memoryview]](), -1
        while unsettled and unsettled[0].offset < stop:
            offset, data = unsettled.popleft()
            if rest := data[stop - offset :]:
                unsettled.appendleft(Piece(stop, rest))
            if offset != end:
                parts = runs[offset] = []
            parts.append(data[: stop - offset])
            end = offset + len(data)
        for start, parts in runs.items() if keep else ():
            self._kept.add(start, memoryview(b"".join(parts)))


class KeptCatalog:
    """`Streams` that have only a catalog."""

    payload_size = catalog_size = None

    def __init__(self, archive_id: bytes, kept: Kept) -> None:
        self.archive_id, self._kept = archive_id, kept

    def payload(self, ranges: Iterable[tuple[int, int]] | None = None) -> Iterator[Piece]:
        return iter(())

    def catalog(self) -> Iterator[Piece]:
        return self._kept.pieces([(0, ENDLESS)])
