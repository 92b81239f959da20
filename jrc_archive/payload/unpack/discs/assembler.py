"""Takes verified chunks in any order. Members that lie in one go to the member log, and the others into drafts.

A draft grows from its start. A chunk that comes too early for it waits as it was stored, and its room is freed
as the draft grows. So all that is kept takes about the room that the files will take.
"""

import contextlib
import os
import zlib
from collections.abc import Iterator

from jrc_archive.payload.parse.catalog import merge_ranges
from jrc_archive.payload.parse.chunk_reader import find_records
from jrc_archive.payload.records import pax_reader
from jrc_archive.payload.records.chunk import LAST, SPOILED, ChunkCodec, Record
from jrc_archive.payload.records.member import BLOCK, END_OF_TAR, STREAM_NAME, Member
from jrc_archive.payload.unpack.contents import Offsets, read_content, write_part
from jrc_archive.payload.unpack.discs.journal import Draft, Entry, Journal
from jrc_archive.payload.unpack.discs.kept import Kept
from jrc_archive.payload.unpack.discs.member_log import MemberLog
from jrc_archive.payload.unpack.discs.ranges import without
from jrc_archive.payload.unpack.discs.selection import Selection
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.outcome import RefusedError
from jrc_archive.system.folder import Folder

# Files that lack their own name are held, up to this size in all, in case a wanted hard link to one turns up.
# Past that, such a link has the disc of its file asked for again.
HELD_IN_CASE = 256 << 20
_LEAST_HELD = 64 << 10  # what a small file counts for


class Assembler:
    def __init__(
        self, sink: FolderSink, journal: Journal, kept: Kept, codec: ChunkCodec, selection: Selection
    ) -> None:
        self.member_log = MemberLog(sink, journal, selection)
        self.reopened = False
        self._sink, self._journal, self._kept = sink, journal, kept
        self._codec, self._selection = codec, selection
        self._state = state = journal.state
        self._carried = set(state.drafts)  # They have lain on the disk since, so they are read back.
        self._offsets: dict[int, Offsets] = {}
        self._open = {draft.offset: draft for draft in state.drafts.values() if draft.offset is not None}
        self._in_case = sum(
            max(draft.member.size, _LEAST_HELD)
            for draft in state.drafts.values()
            if draft.kept and not self._is_needed(draft.member)
        )
        state.waiting = {at: place for at, place in state.waiting.items() if selection.may_continue(place[0])}
        self.review()

    def review(self) -> None:
        """Drop the drafts that prove needless, and start anew those that prove needed and have no file."""
        for draft in list(self._state.drafts.values()):
            if not self._is_needed(draft.member):
                if self._selection.planned:
                    self._drop(draft)
            elif not draft.kept or (draft.offset is not None and not self._journal.folder.status(draft.leaf)):
                self._start_anew(draft)

    def take(self, record: Record, raw: bytes) -> bool:
        """True if the record has to be kept. Call `catch_up` next."""
        header, state = record.header, self._state
        first, waits = min(header.first_member, len(raw)), False
        if draft := self._open.get(header.offset):
            self._feed(draft, record, raw, 0)
        elif (first or _starts_later_part(raw)) and self._selection.may_continue(record.start):
            state.waiting[header.offset], waits = (record.start, record.stop), True
        self._take_members(record, raw, first)
        state.done.append((record.start, record.stop))
        state.covered.append((header.offset, header.offset + len(raw)))
        if header.flags & LAST:
            state.payload_size, state.tar_size = record.stop, header.offset + len(raw)
        return waits

    def catch_up(self, offset: int | None = None) -> Iterator[int]:
        """Go on with the draft that needs this offset, or with all, yielding the size of each record used up."""
        for at in list(self._open) if offset is None else [offset]:
            draft = self._open.get(at)
            while (
                draft
                and draft.offset in self._open
                and (place := self._state.waiting.pop(draft.offset, None))
            ):
                record = next(find_records(self._kept.pieces([place]), self._codec), None)
                if record is None or (raw := self._codec.decode(record)) is None:
                    self.reopen(*place)
                    break
                self._feed(draft, record, raw, 0)
                yield place[1] - place[0]

    def name_drafts(self) -> None:
        """Call it right after a commit, so that a draft which a later run misses can only have been moved."""
        for draft in list(self._state.drafts.values()):
            if draft.offset is None and not draft.tried:
                moved = not self._journal.folder.status(draft.leaf)
                if not (self._was_moved(draft) if moved else self._is_sound(draft)):
                    self._start_anew(draft)
                    continue
                draft.tried = True
                if self.member_log.take_draft(draft, moved=moved) or not self._is_worth_holding(draft.member):
                    self._drop(draft)

    def make_links(self) -> None:
        drafts, held = self._state.drafts, {}
        for draft in list(drafts.values()):
            if draft.offset is None and draft.tried and draft.member.name in self.member_log.origins:
                if self._is_sound(draft):
                    held[draft.member.name] = draft
                else:
                    self._drop(draft)
        before = dict(held)
        for entry in self.member_log.make_links(held):
            if entry.member.position not in drafts:
                self.read_again(entry)
        for name in before.keys() - held.keys():
            self._drop(before[name])
        self.review()

    def read_again(self, entry: Entry) -> None:
        if draft := self._state.drafts.get(entry.member.position):
            draft.tried &= not draft.kept or not self.member_log.lacks(draft.member)
        elif entry.member.position not in self._state.again:
            self._state.again.add(entry.member.position)
            self.reopen(entry.start, entry.stop)

    def reopen(self, start: int, stop: int) -> None:
        """Have some records read again, but for those that still wait with a later part of their content."""
        state = self._state
        waiting = (place for place in state.waiting.values() if place[0] != start)
        state.done = without(merge_ranges(state.done), without([(start, stop)], waiting))
        self.reopened = True

    def _take_members(self, record: Record, raw: bytes, at: int) -> None:
        header, state, member_log = record.header, self._state, self.member_log
        while at < len(raw):
            try:
                member, start = pax_reader.parse(raw, at)
            except ValueError:
                state.sound &= bool(header.flags & LAST) and raw[at:] == END_OF_TAR
                return
            if member.part:
                return
            member.position = position = header.offset + at
            stop = start + member.stored_size
            at = stop + (start - stop) % BLOCK
            if member.part is not None:
                member.name = STREAM_NAME
            if position in state.drafts or (position in member_log.logged and position not in state.again):
                continue
            state.again.discard(position)
            spans = at >= len(raw) or member.more
            if member.kind == "file" and (spans or (member.linked and not member_log.lacks(member))):
                self._start(member, record, raw, start, wanted=member_log.lacks(member))
            elif member.kind == "folder" or member_log.lacks(member):
                member_log.take(member, memoryview(raw)[start:stop], record.start, record.stop)
                if member.linked and position in member_log.problems:
                    self._start(member, record, raw, start, wanted=False)

    def _start(self, member: Member, record: Record, raw: bytes, start: int, *, wanted: bool) -> None:
        kept = wanted or self._is_worth_holding(member)
        if kept or not self._selection.planned:
            draft = Draft(member, record.start, record.stop, member.stored_size, kept, None, tried=not wanted)
            self._state.drafts[member.position] = draft
            if kept:
                with self._journal.writing(draft.leaf, anew=True) as file:
                    if member.extents is not None:
                        Folder.allow_holes(file)
            self._feed(draft, record, raw, start)

    def _feed(self, draft: Draft, record: Record, raw: bytes, at: int) -> None:
        header, member = record.header, draft.member
        if draft.offset is not None:
            del self._open[draft.offset]
        draft.offset, draft.stop = None, record.stop
        content = []
        try:
            if not at and header.first_member < min(draft.left, len(raw)):
                raise ValueError("a header lies inside the content")
            while at < len(raw) and (draft.left or member.more):
                if not draft.left:
                    part, at = pax_reader.parse(raw, at)
                    if part.part != member.size:
                        raise ValueError("a part of the stream is missing")
                    draft.left, member.more, member.size = part.size, part.more, member.size + part.size
                content.append(memoryview(raw)[at : at + draft.left])
                at, draft.left = at + len(content[-1]), draft.left - len(content[-1])
                at += 0 if draft.left else -(header.offset + at) % BLOCK
        except ValueError:
            self._state.sound = False
            return self._drop(draft)
        whole = not draft.left and not member.more
        if whole and header.flags & SPOILED and at >= len(raw):  # A void member follows, and is named.
            return self._drop(draft)
        if draft.kept:
            self._write(draft, content, whole)
        if not whole:
            draft.offset = header.offset + len(raw)
            self._open[draft.offset] = draft
        elif draft.tried:
            if member.linked:
                self.member_log.log(Entry("passed", member, draft.start, draft.stop))
            if not draft.kept:
                self._drop(draft)

    def _write(self, draft: Draft, content: list[memoryview], whole: bool) -> None:
        member = draft.member
        offsets = self._offsets.pop(member.position, None) or Offsets(member, draft.written)
        with self._journal.writing(draft.leaf, anew=False) as file:
            write_part(file, offsets, iter(content))
            if whole:
                Folder.set_size(file, member.size)
        for data in content:
            draft.written, draft.crc = draft.written + len(data), zlib.crc32(data, draft.crc)
        if not whole:
            self._offsets[member.position] = offsets

    def _is_needed(self, member: Member) -> bool:
        name = member.name
        return (
            self.member_log.lacks(member)
            or name in self.member_log.origins
            or name in self._selection.origins
        )

    def _is_worth_holding(self, member: Member) -> bool:
        if member.name in self.member_log.origins or member.name in self._selection.origins:
            return True
        size = max(member.size, _LEAST_HELD)
        if worth := member.linked and not self._selection.planned and self._in_case + size <= HELD_IN_CASE:
            self._in_case += size
        return worth

    def _is_sound(self, draft: Draft) -> bool:
        return draft.member.position not in self._carried or _holds(self._journal.folder, draft.leaf, draft)

    def _was_moved(self, draft: Draft) -> bool:
        try:
            folder, leaf, _ = self._sink.paths.locate(draft.member.name)
        except (OSError, RefusedError):
            return False
        return _holds(folder, leaf, draft)

    def _start_anew(self, draft: Draft) -> None:
        self._drop(draft)
        self._state.again.add(draft.member.position)
        self.reopen(draft.start, draft.stop)

    def _drop(self, draft: Draft) -> None:
        del self._state.drafts[draft.member.position]
        self._carried.discard(draft.member.position)
        self._offsets.pop(draft.member.position, None)
        if draft.offset is not None:
            self._open.pop(draft.offset, None)


def _starts_later_part(raw: bytes) -> bool:
    with contextlib.suppress(ValueError):
        return bool(pax_reader.parse(raw, 0)[0].part)
    return False


def _holds(folder: Folder, leaf: bytes, draft: Draft) -> bool:
    crc = 0
    try:
        file = folder.open(leaf)
        try:
            for data in read_content(file, draft.member):
                crc = zlib.crc32(data, crc)
            return (os.fstat(file).st_size, crc) == (draft.member.size, draft.crc)
        finally:
            os.close(file)
    except OSError:
        return False
