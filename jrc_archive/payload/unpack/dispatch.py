"""Hands the wanted members of an archive to a sink, and accounts for every one that is missing."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

from jrc_archive.errors import JrcError
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.parse.catalog import Catalog, Listing, merge_ranges
from jrc_archive.payload.parse.member_reader import Content, LostError, MemberReader, SpoiledError
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.workers import Workers

VOID_REASON = "it changed or could not be read while it was being archived, so there is no good copy"


class RefusedError(Exception):
    """A sink cannot take a member. The message says why."""


class ConflictError(Exception):
    """Something different already has the member's name."""


class Sink(Protocol):
    def add(self, member: Member, content: Content) -> bool:
        """Take any member but a hard link. False means skipped with a warning."""

    def link(self, member: Member) -> bool:
        """Take a hard link to a file added before. False asks for a copy of the content instead."""

    def imply(self, folder: Member) -> None:
        """Take a folder that is known only from the catalog."""


class Dispatcher:
    """One run over an archive. The constructor reads the file list if there are patterns."""

    def __init__(self, streams: Streams, key: bytes | None, include: Sequence[str], workers: Workers) -> None:
        self.outcome = Outcome()
        self.whole = False  # Every chunk of the payload was read and made sense.
        self._streams = streams
        self._key = key
        self._workers = workers
        self._globs = Globs(include) if include else None
        self._ranges: list[tuple[int, int]] | None = None
        self._above: dict[bytes, Row] = {}  # folders that are not wanted but hold something that is
        self._linked: dict[bytes, bytes] = {}  # a file's first name -> the name that it was given here
        self._orphans: dict[bytes, list[Member]] = {}  # first name -> hard links that lack their content
        self._lost: dict[bytes, None] = {}
        self._failures: dict[bytes, str] = {}
        self._from_headers: list[tuple[bytes, int]] = []  # wanted names and positions not in the catalog
        if self._globs:
            self._plan(self._globs, include)

    def listing(self) -> Listing:
        return Listing(self._streams, self._key, workers=self._workers)

    def read(self, ranges: list[tuple[int, int]] | None) -> MemberReader:
        return MemberReader(self._streams, self._key, ranges, self._workers)

    def wants(self, name: bytes) -> bool:
        return self._globs is None or self._globs.matches(name)

    def run(self, sink: Sink) -> Outcome:
        for row in self._above.values():
            self._imply(sink, row)
        reader, globs = self.read(self._ranges), self._globs
        for member, content in reader:
            if globs is not None and not globs.matches(member.name):
                continue
            if member.kind == "hardlink":
                self._link(sink, member)
            elif member.kind == "void":
                self._failures[member.name] = VOID_REASON
            elif self._add(sink, member, content) and member.linked:
                self._linked[member.name] = member.name
        self.whole = reader.whole
        if not self.whole:
            self._account_for_unseen(sink, reader)
        if self._orphans:
            self._adopt_orphans(sink)
        outcome = self.outcome
        outcome.lost_files = [os.fsdecode(name) for name in self._lost]
        outcome.failures = [(os.fsdecode(name), reason) for name, reason in self._failures.items()]
        outcome.complete &= not self._lost and not self._failures
        return outcome

    def _plan(self, globs: Globs, include: Sequence[str]) -> None:
        unmatched = {pattern: Globs([pattern]) for pattern in include}
        ranges: set[tuple[int, int]] = set()
        folders: list[Row] = []
        listing = self.listing()
        for row in listing.rows():
            while folders and not row.name.startswith(folders[-1].name + b"/"):
                folders.pop()
            if globs.matches(row.name):
                ranges.add((row.start, row.stop))
                if listing.scanning:
                    self._from_headers.append((row.name, row.position))
                if folders:
                    self._above.update((folder.name, folder) for folder in folders)
                    folders.clear()
                if unmatched:
                    unmatched = {text: one for text, one in unmatched.items() if not one.matches(row.name)}
            elif row.kind == "folder":
                folders.append(row)
        if unmatched and listing.complete:
            raise JrcError(
                f"Nothing in the archive matches {', '.join(map(repr, unmatched))}. "
                "Run `jrc list` to see the stored names."
            )
        if not listing.complete:
            self._incomplete("Part of the file list is lost, so more files may match than are named here.")
        self._ranges = merge_ranges(ranges)

    def _add(self, sink: Sink, member: Member, content: Content) -> bool:
        try:
            added = sink.add(member, content)
        except LostError:
            self._lost[member.name] = None
        except SpoiledError:
            self._failures[member.name] = VOID_REASON
        except RefusedError as error:
            self._failures[member.name] = str(error)
        except ConflictError:
            self.outcome.conflicts.append(os.fsdecode(member.name))
        else:
            if added and member.kind != "folder":
                self.outcome.files += 1
                self.outcome.size += member.size
            return added
        return False

    def _link(self, sink: Sink, member: Member) -> None:
        """Link only to a file that this run has verified, never to whatever has that name."""
        try:
            if member.link in self._linked and sink.link(replace(member, link=self._linked[member.link])):
                self.outcome.files += 1
            else:
                self._orphans.setdefault(member.link, []).append(member)
        except RefusedError as error:
            self._failures[member.name] = str(error)

    def _imply(self, sink: Sink, row: Row) -> None:
        try:
            sink.imply(_member(row))
        except RefusedError as error:
            self._failures[row.name] = str(error)

    def _account_for_unseen(self, sink: Sink, reader: MemberReader) -> None:
        """Go through the rows whose headers did not come by. Folders and hard links need no header."""
        catalog = Catalog(self._streams, self._key)
        folders = 0
        for row in catalog:
            if reader.saw(row.position) or not self.wants(row.name):
                continue
            if row.kind == "folder":
                folders += 1
                self._imply(sink, row)
            elif row.kind == "hardlink":
                self._link(sink, _member(row))
            elif row.kind == "void":
                self._failures[row.name] = VOID_REASON
            else:
                self._lost[row.name] = None
        if folders:
            self._incomplete(f"Folders whose extended attributes, if they had any, are lost: {folders}.")
        if self._globs is not None:
            self._lost.update((name, None) for name, at in self._from_headers if not reader.saw(at))
        elif not all(gap.is_covered_by(reader) for gap in catalog.gaps):
            self._incomplete(
                "Part of the file list is lost too, so more files may be missing than are named."
            )

    def _adopt_orphans(self, sink: Sink) -> None:
        """Read the content again for hard links whose first name is not there to link to."""
        places: dict[bytes, tuple[int, int]] = {}
        if any(name not in self._lost for name in self._orphans):
            for row in self.listing().rows():
                if row.kind == "file" and row.name in self._orphans and row.name not in self._lost:
                    places[row.name] = row.start, row.stop
        while self._orphans:
            waiting, self._orphans = self._orphans, {}
            for member, content in self.read(
                merge_ranges(places[name] for name in waiting if name in places)
            ):
                if member.kind != "file" or member.name not in waiting:
                    continue
                heir, *others = waiting.pop(member.name)
                if self._add(sink, replace(member, name=heir.name), content):
                    self._linked[member.name] = heir.name
                if heir.name in self._lost:
                    self._lose(others)
                else:
                    for link in others:
                        self._link(sink, link)
            for links in waiting.values():
                self._lose(links)

    def _lose(self, members: Iterable[Member]) -> None:
        self._lost.update((member.name, None) for member in members)

    def _incomplete(self, warning: str) -> None:
        self.outcome.complete = False
        self.outcome.warnings.append(warning)


def _member(row: Row) -> Member:
    link = row.origin.name if row.origin else b""
    return Member(row.name, row.kind, 0, row.mode, row.uid, row.gid, row.mtime_ns, link)
