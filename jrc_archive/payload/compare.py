"""Compares an archive's members with the sources. What could not be checked is never the same."""

import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from jrc_archive.payload.pack.reading import recheck, unread_reason, version
from jrc_archive.payload.pack.sources import Found, Sources
from jrc_archive.payload.parse.catalog import Catalog, Listing
from jrc_archive.payload.parse.member_reader import Content, LostError, MemberReader, SpoiledError, drain
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.member import FILE_TYPES, Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.contents import has_content, has_digest, hashed
from jrc_archive.system.files import closing
from jrc_archive.system.metadata.times import times_agree
from jrc_archive.system.names import name_key
from jrc_archive.system.sources import Folder, close_folder, file_type, open_leaf, read_link, status_of

LOST = "its copy cannot be recovered from these media"


class Facts(NamedTuple):
    """What the file list can be held against."""

    name: bytes
    type: int
    size: int
    mtime_ns: int
    stamp: int  # changes with the file


class _Original(NamedTuple):
    """A file of the archive that has hard links."""

    member: Member
    digest: bytes
    proven: tuple[int, ...] | None  # the identity of a source file that has this content


class Comparison:
    """Follows the archive through the sources, so memory holds only the open folders and the findings."""

    def __init__(self, sources: Sources) -> None:
        self.files = self.size = 0  # of those that are the same
        self.different: set[bytes] = set()
        self.rotted: set[bytes] = set()  # different, with the same size and time
        self.unchecked: dict[bytes, str] = {}
        self.lost: set[bytes] = set()
        self.skipped: list[bytes] = []  # sockets and devices, which no archive holds
        self.tops: set[bytes] = set()  # of the archive
        self.all_named = True  # No name of the archive is lost.
        self._sources = sources
        self._new: dict[bytes, Facts] = {}  # by key
        self._gone: set[bytes] = set()
        self._originals: dict[bytes, _Original] = {}
        self._open: list[tuple[bytes, Folder, dict[bytes, Found]]] = []  # prefix, and the entries not yet met

    def only_in_source(self) -> list[bytes]:
        return _innermost(facts.name for facts in self._new.values())

    def only_in_archive(self) -> list[bytes]:
        unknown = {name_key(name) for name in self.unchecked}
        return _innermost(name for name in self._gone if unknown.isdisjoint(_above(name_key(name))))

    def by_contents(self, streams: Streams) -> None:
        reader, previous = MemberReader(streams), None
        with self:
            for member, content in reader:
                if member.kind == "void" and member.name == previous:  # It follows its spoiled copy.
                    self._gone.discard(previous)
                else:
                    self._take_member(member, content)
                previous = member.name
        if not reader.whole:
            catalog = Catalog(streams)
            for row in catalog:
                if row.position not in reader.seen:
                    self._take_late(row, quick=False)
            self.all_named = all(gap.is_covered_by(reader) for gap in catalog.gaps)

    def by_file_list(self, streams: Streams, quick: bool = True) -> None:
        listing, late = Listing(streams), []
        with self:
            for row in listing:
                if listing.scanning:  # These come out of order.
                    late.append(row)
                elif (found := self._find(row)) and (facts := self._facts(found)):
                    self._judge_row(row, facts, quick=quick)
        for row in late:
            self._take_late(row, quick=quick)
        self.all_named = listing.complete

    def __enter__(self) -> None:
        self._open.append((b"", None, _by_key(self._sources.roots(self._complain))))

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            while self._open and not error:
                self._leave()
        finally:
            for _prefix, folder, _entries in self._open:
                close_folder(folder)

    def _find(self, entry: Member | Row) -> Found | None:
        """The source of an archive's entry. Folders that the archive has passed are left."""
        key = name_key(entry.name)
        while not key.startswith(self._open[-1][0]):
            self._leave()
        if len(self._open) == 1:
            self.tops.add(entry.name.partition(b"/")[0])
        *folders, leaf = key[len(self._open[-1][0]) :].split(b"/")
        for part in folders:  # Their own entries are lost, or they are no folders in the source.
            if not (found := self._open[-1][2].get(part)) or not found[3]:
                break
            del self._open[-1][2][part]
            self._enter(found)
        else:
            if found := self._open[-1][2].pop(leaf, None):
                if found[3]:
                    self._enter(found)
                return found
        self._miss(entry)
        return None

    def _enter(self, found: Found) -> None:
        folder, entries = self._sources.enter(found, self._complain) or (None, ())
        self._open.append((name_key(found[2]) + b"/", folder, _by_key(entries)))

    def _leave(self) -> None:
        _, folder, entries = self._open[-1]
        for found in self._sources.walk(self._complain, entries.values()):
            if facts := self._facts(found):
                key = name_key(facts.name)
                self._new[key if key not in self._new else b"\0" + facts.name] = facts
        self._open.pop()
        close_folder(folder)

    def _miss(self, entry: Member | Row) -> None:
        if entry.kind != "void" and self._sources.covers(entry.name):
            self._gone.add(entry.name)

    def _complain(self, name: bytes, reason: str) -> None:
        self.unchecked[name] = reason

    def _facts(self, found: Found) -> Facts | None:
        folder, leaf, name, _ = found
        try:
            status = status_of(folder, leaf)
        except OSError as error:
            self.unchecked[name] = unread_reason(error)
            return None
        if file_type(status) not in FILE_TYPES.values():
            self.skipped.append(name)
            return None
        return Facts(name, file_type(status), status.st_size, status.st_mtime_ns, hash(version(status)))

    def _take_late(self, row: Row, *, quick: bool) -> None:
        """A row whose source, if it has one, has been taken for new."""
        self.tops.add(row.name.partition(b"/")[0])
        if facts := self._new.pop(name_key(row.name), None):
            self._judge_row(row, facts, quick=quick)
        elif row.kind != "folder":  # A folder may have been met through its contents.
            self._miss(row)

    def _judge_row(self, row: Row, facts: Facts, *, quick: bool) -> None:
        if FILE_TYPES.get(row.kind) != facts.type or (facts.type == stat.S_IFREG and row.size != facts.size):
            self.different.add(facts.name)
        elif row.kind in ("folder", "fifo"):
            self._record(facts.name, True, row)
        elif quick:
            self._record(facts.name, times_agree(row.mtime_ns, facts.mtime_ns), row)
        else:
            self._judge_unread(row, facts)

    def _judge_unread(self, row: Row, facts: Facts) -> None:
        self._lose(facts.name)

    def _take_member(self, member: Member, content: Content) -> None:
        found, digest, proven = self._find(member), hashlib.sha256(), None
        if member.linked:
            content = hashed(content, digest)
        try:
            if found:
                proven = self._judge_member(member, content, found)
            if member.linked:
                drain(content)
                self._originals[member.name] = _Original(replace(member, xattrs=()), digest.digest(), proven)
        except LostError:
            if found and found[2] not in self.different:
                self._lose(found[2])
        except SpoiledError:
            if found:
                self.different.add(found[2])

    def _judge_member(self, member: Member, content: Content, found: Found) -> tuple[int, ...] | None:
        """Gives the identity of a regular file that is the same."""
        folder, leaf, name, is_folder = found
        try:
            if is_folder is not None or FILE_TYPES.get(member.kind) != stat.S_IFREG:
                kind = file_type(status_of(folder, leaf))
                same = kind == FILE_TYPES.get(member.kind)
                if not same or kind != stat.S_IFREG:
                    same = same and (kind != stat.S_IFLNK or read_link(folder, leaf) == member.link)
                    self._record(name, same, member)
                    return None
            with closing(open_leaf(folder, leaf)) as file:
                status = os.fstat(file)
                identity = status.st_dev, status.st_ino, *version(status)
                if member.kind == "file":
                    same = has_content(file, member, content)
                elif original := self._originals.get(member.link):
                    proven = status.st_ino != 0 and identity == original.proven
                    same = proven or has_digest(file, original.member, original.digest)
                else:
                    self._lose(name)
                    return None
                failure = recheck(file, version(status)) if same else None
                size = self._originals[member.link].member.size if member.link else member.size
                if not same and status.st_size == size and times_agree(member.mtime_ns, status.st_mtime_ns):
                    self.rotted.add(name)
        except OSError as error:
            failure = unread_reason(error)
        if failure:
            self.unchecked[name] = failure
            return None
        self._record(name, same, member)
        return identity if same else None

    def _record(self, name: bytes, same: bool, entry: Member | Row) -> None:
        if not same:
            self.different.add(name)
        elif entry.kind != "folder":
            self.files += 1
            self.size += entry.size if entry.kind == "file" else 0

    def _lose(self, name: bytes) -> None:
        self.unchecked[name] = LOST
        self.lost.add(name)


def _by_key(entries: Iterable[Found]) -> dict[bytes, Found]:
    """Of two names with one key, the second is kept under one that no member has."""
    keyed: dict[bytes, Found] = {}
    for found in entries:
        key = name_key(found[2].rpartition(b"/")[2])
        keyed[key if key not in keyed else b"/" + found[2]] = found
    return keyed


def _above(name: bytes) -> Iterator[bytes]:
    """A name and the folders above it."""
    while name:
        yield name
        name = name.rpartition(b"/")[0]


def _innermost(names: Iterable[bytes]) -> list[bytes]:
    """Less the folders that are implied by what they hold."""
    names = list(names)
    folders = {name.rpartition(b"/")[0] for name in names}
    return [name for name in names if name not in folders]
