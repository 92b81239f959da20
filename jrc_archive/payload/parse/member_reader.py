"""Turns verified chunks into members, and finds the next header after a loss."""

import bisect
import contextlib
from collections.abc import Iterable, Iterator

from jrc_archive.payload.parse.chunk_reader import Chunk, ChunkReader
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records import pax_reader
from jrc_archive.payload.records.chunk import LAST, NO_MEMBER, PAYLOAD, SPOILED, ChunkCodec
from jrc_archive.payload.records.member import BLOCK, END_OF_TAR, STREAM_NAME, Member
from jrc_archive.workers import Workers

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

    def __init__(
        self,
        streams: Streams,
        key: bytes | None,
        ranges: list[tuple[int, int]] | None,
        workers: Workers | None,
    ) -> None:
        codec = ChunkCodec(streams.archive_id, PAYLOAD, key)
        self._reader = ChunkReader(() if ranges == [] else streams.payload(ranges), codec, workers)
        self._chunks = iter(self._reader)
        self._at = 0
        self._sound = True  # Every byte so far had its place in a member.
        self._end: int | None = None  # the position of the end-of-archive blocks
        self._seen: list[int] = []  # starts and stops of the stretches of tar whose headers were read
        self.chunk: Chunk

    @property
    def whole(self) -> bool:
        """After iteration: whether the entire tar stream was there and made sense."""
        return self._reader.whole and self._sound and self._end is not None

    def saw(self, position: int) -> bool:
        """Whether the header at this offset of the tar stream was read."""
        return bisect.bisect_right(self._seen, position) % 2 == 1

    def saw_all(self, start: int, stop: int | None) -> bool:
        """Whether every header from `start` to `stop`, or to the end, was read."""
        stop = self._end if stop is None else stop
        if stop is None or start >= stop:
            return stop is not None
        return self.saw(start) and self._seen[bisect.bisect_right(self._seen, start)] >= stop

    def __iter__(self) -> Iterator[tuple[Member, Content]]:
        if not self._advance():
            return
        self._resume()
        seen = self._seen
        while True:
            chunk, at = self.chunk, self._at
            raw = chunk.raw
            if at >= len(raw):
                if not self._advance():
                    return
                self._resume()
                continue
            try:
                member, start = pax_reader.parse(raw, at)
            except ValueError:
                if chunk.header.flags & LAST and raw[at:] == END_OF_TAR:
                    self._end = chunk.header.offset + at
                else:
                    self._sound = False
                self._at = len(raw)
                continue
            member.position = position = chunk.header.offset + at
            stop = start + member.stored_size
            after = stop + (start - stop) % BLOCK
            if not seen or seen[-1] != position:
                if seen and seen[-1] > position:  # The member before claimed more than it had.
                    seen[-1] = seen[-2] + 1
                seen += position, position
            seen[-1] = position + after - at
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
            with contextlib.suppress(LostError, SpoiledError):
                drain(content)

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
            self._at, self._sound = len(self.chunk.raw), False
            raise LostError
        if not self.chunk.follows:
            self._resume()
            raise LostError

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
                self._sound = False
                raise LostError
        if self.chunk.header.flags & SPOILED and self._at == len(self.chunk.raw):
            raise SpoiledError

    def _parts(self, stream: Member) -> Iterator[memoryview]:
        yield from self._content(stream.size)
        if stream.part != 0:
            self._sound = False
            raise LostError
        more = stream.more
        while more:
            if self._at == len(self.chunk.raw):
                self._continue()
            try:
                part, start = pax_reader.parse(self.chunk.raw, self._at)
            except ValueError:
                part = None
            if part is None or part.part != stream.size:
                self._sound = False
                raise LostError
            self._seen[-1] = self.chunk.header.offset + start + part.size + -part.size % BLOCK
            self._at, more = start, part.more
            stream.size += part.size
            yield from self._content(part.size)
