"""Finds the record that holds an offset of the tar stream.

The catalog says only where a file's records begin and end. But each record's header states its offset, so
they can be searched: by interpolation, which hits at once in a film, and then by halving. Each probe reads
one window. Where a window shows no header, its whole group is recovered, and never searched again.
"""

import itertools
import re
from bisect import bisect_right
from typing import NamedTuple

from jrc_archive.format.layout import BODY
from jrc_archive.payload.parse.member_reader import LostError
from jrc_archive.payload.records.chunk import HEADER_SIZE, PAYLOAD, ChunkCodec, Header
from jrc_archive.ranges import Range, Ranges
from jrc_archive.read.streams import ArchiveStreams

USUAL_CHUNK = 1 << 20
_INTERPOLATIONS = 4


class Span(NamedTuple):
    """Some whole records: about which part of the tar stream they hold, and where they lie in the payload."""

    offset: int
    end: int
    start: int
    stop: int


class ChunkIndex:
    def __init__(self, streams: ArchiveStreams) -> None:
        self._archive, self._streams = streams.archive, streams
        self._codec = ChunkCodec(streams.archive_id, PAYLOAD, None)  # headers need no key
        self._records: list[Span] = []  # whose headers the probes have found, in order
        self._searched = Ranges()  # all headers that can be had from these are among them

    def find(self, offset: int, within: Span) -> Span:
        """Raises LostError if the record's header is lost."""
        glanced: list[Range] | None = []  # None once glances have failed
        probes = itertools.count()
        while True:
            at = bisect_right(self._records, offset, key=lambda record: record.offset)
            if at and offset < (before := self._records[at - 1]).end:
                return before
            if at and before.stop >= within.start:
                within = within._replace(offset=before.end, start=before.stop)
            if at < len(self._records) and (after := self._records[at]).start <= within.stop:
                within = within._replace(end=after.offset, stop=after.start)
            if gaps := (self._searched | (glanced or [])).gaps(within.start, within.stop):
                place = _choose(gaps, within, offset if next(probes) < _INTERPOLATIONS else None)
                window, group = self.around(place)
                if glanced is not None and self._scan(window, cheaply=True):
                    glanced.append(window)
                else:
                    self._scan((group[0], group[1] + HEADER_SIZE), cheaply=False)
                    self._searched.set(*group)
            elif glanced:
                glanced = None
            else:
                raise LostError

    def around(self, place: int) -> tuple[Range, Range]:
        """The window and the group that hold a byte of the payload, or twice a range of which nothing is here."""
        end = 1 << 64
        for volume in self._archive.layout.volumes_of(place, place + 1):
            end = volume * self._archive.header.volume_frames * BODY
            for group in self._archive.groups_of(volume):
                if 0 <= (frame := place // BODY - group.first_frame) < group.data:
                    firsts = {min(int(window.frames[0]), group.data) for window in group.windows()}
                    edges = sorted(firsts | {group.data})
                    at = bisect_right(edges, frame)
                    bounds = [(group.first_frame + edge) * BODY for edge in edges]
                    return (bounds[at - 1], bounds[at]), (bounds[0], bounds[-1])
        return (place, end), (place, end)

    def _scan(self, wanted: Range, *, cheaply: bool) -> bool:
        """Note the headers in a range. Returns whether there were any."""
        found, tail, expected = False, b"", -1
        for start, data in self._streams.payload([wanted], cheaply=cheaply):
            seam = tail + bytes(data[: HEADER_SIZE - 1]) if start == expected else b""
            for base, text in (start - len(tail), memoryview(seam)), (start, data):
                for hit in re.finditer(re.escape(self._codec.marker), text):
                    raw = bytes(text[hit.start() : hit.start() + HEADER_SIZE])
                    if len(raw) == HEADER_SIZE and (parsed := self._codec.parse(raw)):
                        self._note(base + hit.start(), parsed[0])
                        found = True
            tail, expected = bytes(data[1 - HEADER_SIZE :]), start + len(data)
        return found

    def _note(self, start: int, header: Header) -> None:
        at = bisect_right(self._records, header.offset, key=lambda record: record.offset)
        if header.raw_size and (not at or self._records[at - 1].offset != header.offset):
            stop = start + HEADER_SIZE + header.stored_size
            self._records.insert(at, Span(header.offset, header.offset + header.raw_size, start, stop))


def _choose(gaps: list[Range], within: Span, offset: int | None) -> int:
    """Where to probe. The gaps at the two ends come first, since those between lie amid lost data."""
    if offset is not None:
        share = max(0, offset - USUAL_CHUNK - within.offset) / max(1, within.end - within.offset)
        guess = within.start + int(share * (within.stop - within.start))
        if any(start <= guess < stop for start, stop in gaps):
            return guess
    outer = [gap for gap in gaps if gap[0] == within.start or gap[1] == within.stop]
    start, stop = max(outer or gaps, key=lambda gap: gap[1] - gap[0])
    return (start + stop) // 2
