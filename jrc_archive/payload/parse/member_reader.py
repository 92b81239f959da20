"""Turns verified chunks into members, and finds the next header after a loss."""

import contextlib
from collections.abc import Iterable, Iterator

from jrc_archive.payload.parse.chunk_reader import Chunk, ChunkReader
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records import pax_reader
from jrc_archive.payload.records.chunk import LAST, NO_MEMBER, PAYLOAD, SPOILED
from jrc_archive.payload.records.member import BLOCK, END_OF_TAR, STREAM_NAME, Member
from jrc_archive.ranges import Range, Ranges

# Content that lies in one chunk is a view. Any other is good only once its iterator has ended.
Content = memoryview | Iterator[memoryview]


class LostError(Exception):
    """Some of a member's content is lost."""


class SpoiledError(Exception):
    """A member's source changed or failed while it was being archived."""


def blocks(content: Content) -> Iterable[memoryview]:
    return (content,) if isinstance(content, memoryview) else content


def drain(content: Content) -> None:
    for _ in blocks(content):
        pass


class MemberReader:
    """Iterates over (member, content) in the payload, or in some ranges of it.

    The parts of a stream come as one member, whose size grows while its content is read.
    """

    def __init__(self, streams: Streams, ranges: Ranges | None = None) -> None:
        self.chunk: Chunk  # the latest
        self.after = 0  # where the header behind the latest member belongs, in the tar stream
        self.end: int | None = None  # the position of the end-of-archive blocks
        self.seen = Ranges()  # after iteration: the stretches of tar whose headers were read
        pieces = streams.payload(ranges) if ranges is None or ranges else ()
        self._reader = ChunkReader(streams, PAYLOAD, pieces)
        self._chunks = iter(self._reader)
        self._at = 0
        self._sound = True  # Every byte so far had its place in a member.
        self._cut = False  # Some of the latest member is lost.

    @property
    def whole(self) -> bool:
        """After iteration: whether the entire tar stream was there and made sense."""
        return self._reader.whole and self._sound and self.end is not None

    @property
    def payload_size(self) -> int | None:
        """After iteration: the length of the payload stream, if its last chunk came by."""
        return self.chunk.stop if self._reader.ended else None

    @property
    def tar_size(self) -> int | None:
        """The same for the tar stream."""
        return self.chunk.header.offset + len(self.chunk.raw) if self._reader.ended else None

    def finish(self, content: Content) -> bool:
        """Pass over the rest of the latest member. False if any of it was lost."""
        with contextlib.suppress(LostError, SpoiledError):
            drain(content)
        return not self._cut

    def __iter__(self) -> Iterator[tuple[Member, Content]]:
        if not self._advance():
            return
        self._resume()
        stretches: list[Range] = []
        first = 0  # of the current stretch
        while True:
            chunk, at = self.chunk, self._at
            raw = chunk.raw
            if at >= len(raw):
                if not self._advance():
                    self.seen = Ranges([*stretches, (first, self.after)])
                    return
                self._resume()
                continue
            try:
                member, start = pax_reader.parse(raw, at)
            except ValueError:
                if chunk.header.flags & LAST and raw[at:] == END_OF_TAR:
                    self.end = chunk.header.offset + at
                else:
                    self._sound = False
                self._at = len(raw)
                continue
            member.position = position = chunk.header.offset + at
            stop = start + member.stored_size
            after = stop + (start - stop) % BLOCK
            if position != self.after:
                # The member before may have claimed more than it had.
                stretches.append((first, self.after if self.after < position else first + 1))
                first = position
            self.after, self._cut = position + after - at, False
            if after < len(raw) and member.part is None:
                self._at = after
                yield member, memoryview(raw)[start:stop]
                continue
            self._at = start
            if member.part is None:
                content = self._content(member.stored_size)
            else:
                member.name = STREAM_NAME
                content = self._parts(member)
            yield member, content
            self.finish(content)

    def _lose(self) -> LostError:
        self._cut, self._sound = True, False
        return LostError()

    def _advance(self) -> bool:
        chunk = next(self._chunks, None)
        if chunk is None:
            return False
        self.chunk, self._at = chunk, 0
        return True

    def _resume(self) -> None:
        """Go to the first header of a chunk that no known member reaches into."""
        first = self.chunk.header.first_member
        if first == NO_MEMBER:
            first = 0 if self.chunk.raw == END_OF_TAR else len(self.chunk.raw)
        self._sound &= first == 0
        self._at = first

    def _continue(self) -> None:
        """Go to the next chunk, which the current member needs."""
        if not self._advance():
            self._at = len(self.chunk.raw)
            raise self._lose()
        if not self.chunk.follows:
            self._resume()
            raise self._lose()

    def _content(self, size: int) -> Iterator[memoryview]:
        left = size + -size % BLOCK
        while True:
            view = memoryview(self.chunk.raw)[self._at : self._at + left]
            self._at += len(view)
            left -= len(view)
            if size and view:
                yield view[:size]
                size = max(size - len(view), 0)
            if not left:
                break
            self._continue()
            if self.chunk.header.first_member < min(left, NO_MEMBER):  # A header inside the content.
                self._resume()
                raise self._lose()
        if self.chunk.header.flags & SPOILED and self._at == len(self.chunk.raw):
            raise SpoiledError

    def _parts(self, stream: Member) -> Iterator[memoryview]:
        yield from self._content(stream.size)
        if stream.part != 0:
            raise self._lose()
        more = stream.more
        while more:
            if self._at == len(self.chunk.raw):
                self._continue()
            try:
                part, start = pax_reader.parse(self.chunk.raw, self._at)
            except ValueError:
                part = None
            if part is None or part.part != stream.size:
                raise self._lose()
            self.after = self.chunk.header.offset + start + part.size + -part.size % BLOCK
            self._at, more = start, part.more
            stream.size += part.size
            yield from self._content(part.size)
