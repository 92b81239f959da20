"""The disc in the drive, joined with the bytes of earlier discs that were of no use without it."""

import contextlib
import heapq
import re
import zlib
from collections.abc import Iterable, Iterator

from jrc_archive.payload.parse.stream import Piece, Streams
from jrc_archive.ranges import ENDLESS, Range, Ranges
from jrc_archive.system import files
from jrc_archive.system.files import closing
from jrc_archive.system.folder import Folder
from jrc_archive.system.folder.flush import Flusher

_LARGEST = 4 << 20  # of a file


class Kept:
    """Parts of one stream, still compressed and sealed. Each is a file named after its range and its CRC-32."""

    def __init__(self, folder: Folder, flusher: Flusher, stream: bytes) -> None:
        self._folder, self._flusher, self._stream = folder, flusher, stream
        names = map(re.compile(stream + rb"-(\d+)-(\d+)-\d+").fullmatch, folder.names())
        self._files = {(int(name[1]), int(name[2])): name[0] for name in names if name}
        self.ranges = Ranges(self._files)

    def add(self, piece: Piece) -> None:
        for first, last in self.ranges.gaps(piece.offset, piece.offset + len(piece.data)):
            for start in range(first, last, _LARGEST):
                stop = min(start + _LARGEST, last)
                data = piece.data[start - piece.offset : stop - piece.offset]
                with closing(self._folder.create(leaf := self._leaf(start, data))) as file:
                    files.write_at(file, 0, data)
                    if self._flusher.each_file:
                        self._flusher.written(file)
                self._files[start, stop] = leaf
                self.ranges.set(start, stop)

    def read(self, ranges: Ranges) -> Iterator[Piece]:
        """A file that does not read back is dropped, so that its disc is asked for again."""
        for (start, stop), leaf in sorted(self._files.items()):
            if wanted := ranges & [(start, stop)]:
                data = memoryview(b"")
                with contextlib.suppress(OSError), closing(self._folder.open(leaf)) as file:
                    data = memoryview(files.read_at(file, 0, _LARGEST))
                if self._leaf(start, data) == leaf:
                    yield from (Piece(a, data[a - start : b - start]) for a, b in wanted)
                else:
                    self._drop((start, stop))

    def keep_only(self, ranges: Ranges) -> None:
        for place in [place for place in self._files if not ranges.overlaps(*place)]:
            self._drop(place)

    def _drop(self, place: Range) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._folder.remove(self._files.pop(place))
        self.ranges.set(*place, inside=False)

    def _leaf(self, start: int, data: memoryview) -> bytes:
        return b"%b-%d-%d-%d" % (self._stream, start, start + len(data), zlib.crc32(data))


class JoinedStreams:
    """The `Streams` of a disc and of what is kept. The disc should have the ranges `at_hand` of the payload."""

    def __init__(self, disc: Streams, at_hand: Ranges, folder: Folder, flusher: Flusher) -> None:
        self.archive_id, self.key, self.workers = disc.archive_id, disc.key, disc.workers
        self.payload_size, self.catalog_size = disc.payload_size, disc.catalog_size
        self.kept, self._catalog = Kept(folder, flusher, b"payload"), Kept(folder, flusher, b"catalog")
        self.keeping = False  # What comes from the disc is kept at once, which spares reading it twice.
        self.at_hand, self.lost = at_hand, Ranges()  # What the disc fails to give moves over.
        self._disc = disc
        if not self._catalog.ranges.covers(0, disc.catalog_size or ENDLESS):
            for piece in disc.catalog():
                self._catalog.add(piece)

    def payload(self, ranges: Iterable[Range] | None = None) -> Iterator[Piece]:
        wanted = Ranges([(0, ENDLESS)] if ranges is None else ranges)
        old = wanted & self.kept.ranges
        return heapq.merge(self.kept.read(old), self._from_disc(wanted - old), key=lambda piece: piece.offset)

    def catalog(self) -> Iterator[Piece]:
        return self._catalog.read(Ranges(self._catalog.ranges))

    def keep(self, ranges: Ranges) -> None:
        for piece in self._from_disc(ranges - self.kept.ranges):
            self.kept.add(piece)

    def _from_disc(self, ranges: Ranges) -> Iterator[Piece]:
        asked, given = ranges & self.at_hand, []
        for piece in self._disc.payload(asked) if asked else ():
            given.append((piece.offset, piece.offset + len(piece.data)))
            if self.keeping:
                self.kept.add(piece)
            yield piece
        self.lost |= asked - Ranges(given)
        self.at_hand -= self.lost
