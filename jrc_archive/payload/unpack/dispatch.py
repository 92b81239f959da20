"""Hands the wanted members of an archive to a sink, and accounts for every one that is missing."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

from jrc_archive.errors import JrcError
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.parse.catalog import Catalog, Listing, merge_ranges
from jrc_archive.payload.parse.member_reader import Content, LostError, MemberReader, SpoiledError
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.names import Twins
from jrc_archive.payload.unpack.outcome import (
    VOID_REASON,
    ConflictError,
    Outcome,
    RefusedError,
    UnfitNameError,
)
from jrc_archive.system.names import name_text
from jrc_archive.workers import Workers

_SETBACKS = (LostError, SpoiledError, RefusedError, ConflictError)


class Sink(Protocol):
    def add(self, member: Member, content: Content) -> bool:
        """Take any member but a hard link. False means skipped with a warning."""

    def link(self, member: Member) -> None:
        """Take a hard link to a file that was added before, or is being held."""

    def holding(
        self, file: Member, content: Content, links: Sequence[Member]
    ) -> AbstractContextManager[None]:
        """Keep the content of a file whose own name is not restored, while its links are taken."""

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
        self._globs = (
            Globs.in_archive(include, (row.name for row in self.listing().rows())) if include else None
        )
        self.twins = Twins(Catalog(streams, key))
        self._ranges: list[tuple[int, int]] | None = None
        self._above: dict[bytes, Row] = {}  # folders that are not wanted but hold something that is
        self._linked: set[bytes] = set()  # restored files that may have further names
        self._orphans: dict[bytes, list[Member]] = {}  # first name -> hard links that lack their content
        self._lost: dict[bytes, None] = {}
        self._failures: dict[bytes, str] = {}
        self._from_headers: list[tuple[bytes, int]] = []  # wanted names and positions not in the catalog
        if self._globs:
            self._plan(self._globs)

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
                self._linked.add(member.name)
        self.whole = reader.whole
        if not self.whole:
            self._account_for_unseen(sink, reader)
        if self._orphans:
            self._adopt_orphans(sink)
        outcome = self.outcome
        outcome.lost_files = [name_text(name) for name in self._lost]
        outcome.failures = [(name_text(name), reason) for name, reason in self._failures.items()]
        outcome.complete &= not self._lost and not self._failures
        return outcome

    def _plan(self, globs: Globs) -> None:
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
            elif row.kind == "folder":
                folders.append(row)
        if globs.unmatched and listing.complete:
            raise JrcError(nothing_matches(globs.unmatched))
        if globs.unmatched:
            self.outcome.warnings.append(nothing_matches(globs.unmatched, "what is left of the file list"))
        if not listing.complete:
            self._incomplete("Part of the file list is lost, so more files may match than are named here.")
        self._ranges = merge_ranges(ranges)

    def _add(self, sink: Sink, member: Member, content: Content) -> bool:
        try:
            added = sink.add(member, content)
        except _SETBACKS as error:
            self._fail(member.name, error)
            return False
        if added and member.kind != "folder":
            self.outcome.files += 1
            self.outcome.size += member.size
        return added

    def _link(self, sink: Sink, member: Member) -> None:
        """Link only to a file that this run has verified, never to whatever has that name."""
        if member.link in self._linked:
            self._link_now(sink, member)
        else:
            self._orphans.setdefault(member.link, []).append(member)

    def _link_now(self, sink: Sink, member: Member) -> bool:
        try:
            sink.link(member)
        except _SETBACKS as error:
            self._fail(member.name, error)
            return False
        self.outcome.files += 1
        return True

    def _imply(self, sink: Sink, row: Row) -> None:
        try:
            sink.imply(member_of(row))
        except RefusedError as error:
            self._fail(row.name, error)

    def _fail(self, name: bytes, error: Exception) -> None:
        if isinstance(error, LostError):
            self._lost[name] = None
        elif isinstance(error, ConflictError):
            self.outcome.conflicts.append(name_text(name))
        else:
            self._failures[name] = VOID_REASON if isinstance(error, SpoiledError) else str(error)
            self.outcome.unfit_names |= isinstance(error, UnfitNameError)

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
                self._link(sink, member_of(row))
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
        for member, content in self.read(merge_ranges(places.values())):
            if member.kind == "file" and member.name in self._orphans:
                self._adopt(sink, member, content, self._orphans.pop(member.name))
        for links in self._orphans.values():
            self._lose(links)

    def _adopt(self, sink: Sink, file: Member, content: Content, links: list[Member]) -> None:
        if len(links) == 1:
            self._add(sink, replace(file, name=links[0].name), content)
            return
        try:
            with sink.holding(file, content, links):
                if sum(self._link_now(sink, link) for link in links):
                    self.outcome.size += file.size
        except _SETBACKS as error:
            for link in links:
                self._fail(link.name, error)

    def _lose(self, members: Iterable[Member]) -> None:
        self._lost.update((member.name, None) for member in members)

    def _incomplete(self, warning: str) -> None:
        self.outcome.complete = False
        self.outcome.warnings.append(warning)


def nothing_matches(patterns: Iterable[str], where: str = "the archive") -> str:
    return f"Nothing in {where} matches {', '.join(map(repr, patterns))}. Run `jrc list` to see the stored names."


def member_of(row: Row) -> Member:
    link = row.origin.name if row.origin else b""
    return Member(row.name, row.kind, 0, row.mode, row.uid, row.gid, row.mtime_ns, link)
