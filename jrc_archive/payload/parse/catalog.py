"""Reads the file list: from the catalog, and from the tar headers where the catalog is lost."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jrc_archive.payload.parse.chunk_reader import ChunkReader
from jrc_archive.payload.parse.member_reader import LostError, MemberReader, SpoiledError, drain
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.chunk import CATALOG
from jrc_archive.payload.records.member import END_OF_TAR
from jrc_archive.payload.records.rows import Origin, Row, decode_rows
from jrc_archive.ranges import ENDLESS, Range, Ranges
from jrc_archive.system.names import name_text


class Gap(NamedTuple):
    """The rows on both sides of a loss in the catalog. None stands for an end of the list."""

    before: Row | None
    after: Row | None

    def is_covered_by(self, reader: MemberReader) -> bool:
        """Whether the reader has seen the header of every member whose row is lost."""
        stop = self.after.position if self.after else reader.end
        return stop is not None and reader.seen.covers(self.before.position if self.before else 0, stop)


class Catalog:
    """Iterates over the rows that the catalog stream still has. Afterwards `gaps` holds the losses."""

    def __init__(self, streams: Streams) -> None:
        self.gaps: list[Gap] = []
        self._streams = streams

    def __iter__(self) -> Iterator[Row]:
        self.gaps = []
        previous, broken = None, False
        reader = ChunkReader(self._streams, CATALOG, self._streams.catalog())
        for chunk in reader:
            broken |= not chunk.follows
            try:
                rows = decode_rows(chunk.raw)
            except ValueError:
                rows, broken = [], True
            if rows:
                if broken:
                    self.gaps.append(Gap(previous, rows[0]))
                previous, broken = rows[-1], False
                yield from rows
        if broken or not reader.ended:
            self.gaps.append(Gap(previous, None))


class Listing:
    """Iterates over an archive's rows. Afterwards `complete` says whether these were all."""

    def __init__(self, streams: Streams) -> None:
        self.complete = False
        self.scanning = False  # The rows now come from tar headers.
        self._streams = streams

    def __iter__(self) -> Iterator[Row]:
        """The catalog's rows, then those made from the tar headers in its gaps."""
        self.complete = self.scanning = False
        catalog = Catalog(self._streams)
        yield from catalog
        complete = True
        self.scanning = True
        origins: dict[bytes, Row] = {}  # the scanned files that hard links may refer to
        links: list[Row] = []
        for gap in catalog.gaps:
            before, after = gap
            start = before.start if before else 0
            stop = after.stop if after else self._streams.payload_size or ENDLESS
            ranges = Ranges([(start, stop)]) if before or after else None
            reader = MemberReader(self._streams, ranges)
            low, high = before.position if before else -1, after.position if after else math.inf
            for row in _scan(reader, origins):
                if low < row.position < high:
                    if row.origin is None:
                        yield row
                    elif row.origin.name in origins:
                        yield _linked_to(row, origins[row.origin.name])
                    else:
                        links.append(row)
            complete &= gap.is_covered_by(reader)
        if links:
            names = {row.origin.name for row in links if row.origin}
            origins = {row.name: row for row in catalog if row.name in names}
            yield from (_linked_to(row, origins.get(row.origin.name)) for row in links if row.origin)
        self.complete = complete


def _linked_to(link: Row, file: Row | None) -> Row:
    """A hard link's header says neither how large its file is nor where it lies."""
    if file is None:
        return link
    return link._replace(size=file.size, origin=Origin(file.name, file.start, file.stop))


def _scan(reader: MemberReader, origins: dict[bytes, Row]) -> Iterator[Row]:
    """A file with a loss is doubtful, unless the next header shows that no void member follows it."""
    cut, after = None, 0
    for m, content in reader:
        if cut:
            yield cut._replace(doubtful=m.position != after or m.kind == "void")
        start, kind, cut = reader.chunk.start, m.kind, None
        try:
            drain(content)
        except SpoiledError:
            kind = "void"
        except LostError:
            if m.part:  # a later part of a stream
                continue
        stop = reader.chunk.stop
        origin = Origin(m.link, start, stop) if kind == "hardlink" else None
        row = Row(m.name, kind, m.size, m.mode, m.uid, m.gid, m.mtime_ns, m.position, start, stop, origin)
        if m.linked:
            origins[m.name] = row
        if reader.finish(content) or m.part is not None:  # A stream is never void.
            yield row
        else:
            cut, after = row, reader.after
    if cut:
        yield cut._replace(doubtful=reader.tar_size != after + len(END_OF_TAR))


def files_touching(streams: Streams, ranges: Iterable[Range]) -> list[str]:
    """The names in the catalog, folders aside, that need any byte of these payload ranges."""
    lost = Ranges(ranges)
    rows = Catalog(streams) if lost else ()
    return [name_text(r.name) for r in rows if r.kind not in ("folder", "void") and lost.overlaps(*r.needs)]
