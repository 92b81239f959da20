"""From a place in a file to its place in the tar stream, across holes and the parts of a stream."""

from bisect import bisect_right
from itertools import accumulate

from jrc_archive.browse.chunk_index import Span
from jrc_archive.browse.tar_reader import TarReader
from jrc_archive.browse.tree import Node
from jrc_archive.payload.parse.member_reader import LostError
from jrc_archive.payload.records import pax_reader
from jrc_archive.payload.records.member import BLOCK, Member


class Contents:
    """Everything here may raise LostError. Without its header, nothing of a file can be placed."""

    def __init__(self, tar: TarReader, node: Node) -> None:
        self._tar, self._size = tar, node.size
        self._span = Span(node.position, node.position + node.size, node.start, node.stop)
        if not node.stop:
            raise LostError
        self.member, self._start = self._latest = self._header(node.position)
        if self.member.part is None:
            if self.member.size != node.size:
                raise LostError
            self._span = self._span._replace(end=self._start + self.member.stored_size)
        elif self.member.part or not self.member.size:
            raise LostError
        self._extents = [(0, node.size)] if self.member.extents is None else self.member.extents
        self._stored = list(accumulate((length for _, length in self._extents), initial=self._start))

    def _header(self, position: int) -> tuple[Member, int]:
        """A member, and the offset of its content."""
        raw, at = self._tar.chunk_at(position, self._span)
        try:
            member, start = pax_reader.parse(raw, at)
        except ValueError:
            raise LostError from None
        return member, position + start - at

    def read(self, offset: int, size: int) -> bytes:
        """Fewer bytes only at the end of the file."""
        stop, parts = min(offset + size, self._size), []
        if self.member.part is not None and stop == self._size and self._part(stop)[0].more:
            raise LostError  # the size is only that of the parts that were found
        while offset < stop:
            source, count = self._run(offset)
            count = min(count, stop - offset)
            raw, at = (bytes(count), 0) if source is None else self._tar.chunk_at(source, self._span)
            parts.append(raw[at : at + count])
            offset += len(parts[-1])
        return b"".join(parts)

    def _run(self, offset: int) -> tuple[int | None, int]:
        """Where the byte at an offset lies, or None in a hole, and for how many bytes that goes on."""
        if self.member.part is not None:
            (part, start), into = self._part(offset), offset % self.member.size
            if into >= part.size:
                raise LostError
            return start + into, part.size - into
        at = bisect_right(self._extents, offset, key=lambda extent: extent[0])
        if at and (into := offset - self._extents[at - 1][0]) < self._extents[at - 1][1]:
            return self._stored[at - 1] + into, self._extents[at - 1][1] - into
        return None, (self._extents[at][0] if at < len(self._extents) else self._size) - offset

    def _part(self, offset: int) -> tuple[Member, int]:
        """All parts but the last are equally long, headers included. Each says where it belongs."""
        number, size = offset // self.member.size, self.member.size
        latest = self._latest
        if latest[0].part != number * size:
            stride = self._start - self._span.offset + size + -size % BLOCK
            self._latest = latest = self._header(self._span.offset + number * stride)
        if latest[0].part != number * size:
            raise LostError
        return latest
