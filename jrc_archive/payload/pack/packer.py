"""Files, or a stream of bytes, to the payload and catalog streams."""

import contextlib
import json
import os
import stat
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO

from jrc_archive.errors import cause
from jrc_archive.payload.pack import reading
from jrc_archive.payload.pack.catalog_writer import CatalogWriter
from jrc_archive.payload.pack.checkpoint import Checkpoint, FirstName, OpenFile
from jrc_archive.payload.pack.chunk_writer import ChunkWriter
from jrc_archive.payload.pack.sources import Found, Sources
from jrc_archive.payload.records.chunk import CATALOG, LAST, PAYLOAD, SPOILED, ChunkCodec
from jrc_archive.payload.records.member import (
    END_OF_TAR,
    STREAM_NAME,
    VOID_LINK,
    Member,
    Xattrs,
    padding,
)
from jrc_archive.payload.records.pax_writer import header, plain_header
from jrc_archive.system.files import closing
from jrc_archive.system.metadata.xattrs import OUT_OF_REACH, read_xattrs
from jrc_archive.system.sources import (
    Folder,
    file_type,
    open_leaf,
    own_ids,
    read_link,
    status_of,
    xattr_path,
)
from jrc_archive.system.space import stored_bytes
from jrc_archive.workers import Workers

CHUNK_SIZE = 1 << 20
PART_SIZE = 8 << 20
_SMALL_FILE = 128 << 10


class Packer:
    """Read `payload()` to its end, then `catalog()`. The counts and lists are final after that.

    A `checkpoint` can be taken between any two pieces of those, and a new packer can `go_on` from it.
    """

    def __init__(
        self,
        sources: Sources | BinaryIO,
        *,
        archive_id: bytes,
        key: bytes | None,
        workers: Workers,
        progress: Callable[[int], None],
    ) -> None:
        self.files = 0
        self.size = 0
        self.problems: list[tuple[str, str]] = []
        self.warnings: list[str] = []
        self._sources = sources
        self._progress = progress
        self._unreported = 0
        self._chunks = ChunkWriter(
            ChunkCodec(archive_id, PAYLOAD, key), workers.chunks, in_flight=2 * workers.jobs + 1
        )
        self._catalog = CatalogWriter(ChunkCodec(archive_id, CATALOG, key), workers.chunks)
        self._first_names: dict[bytes, FirstName] = {}  # of files with hard links, by their identity
        self._saved_names = 0  # how many of them earlier checkpoints hold
        self._ready = deque[bytes]()  # records that have not been handed out
        self._name: bytes | None = b""  # at which the walk stands; None at the end
        self._file: OpenFile | None = None
        self._spoiled = False  # Records of a spoiled file wait until its void member has ended a chunk.

    @property
    def stored(self) -> tuple[int, int]:
        """The bytes of the payload and the catalog so far."""
        return self._chunks.bounds[-1], self._catalog.size

    @property
    def begun(self) -> int:
        """The bytes that are packed of the file at which it stands."""
        return self._file.done if self._file else 0

    def expect_checkpoints(self, step: int) -> None:
        self._chunks.step = step

    def checkpoint(self) -> tuple[Checkpoint, list[bytes]]:
        """Without its tail, and with the records that are packed and still to be handed out."""
        assert isinstance(self._sources, Sources)
        self._ready += self._chunks.collect()
        self._catalog.settle(self._chunks.bounds)
        catalog, records = self._catalog.save()
        saved, self._saved_names = self._saved_names, len(self._first_names)
        return Checkpoint(
            payload=self._chunks.save(),
            catalog=catalog,
            catalog_records=records,
            hard_links=list(islice(self._first_names.items(), saved, None)),
            name=self._name,
            file=self._file and replace(self._file),
            files=self.files,
            size=self.size,
            notes=json.dumps([self.problems, self.warnings, self._sources.unmatched]),
        ), list(self._ready)

    def go_on(self, checkpoints: Iterable[Checkpoint]) -> None:
        """From the last of all checkpoints so far. The payload then starts with its tail."""
        for last in checkpoints:
            self._chunks.load(last.payload)
            self._catalog.load(last.catalog, last.catalog_records)
            self._first_names.update(last.hard_links)
        self._saved_names = len(self._first_names)
        self._ready, self._name, self._file = deque([last.tail]), last.name, last.file
        self.files, self.size = last.files, last.size
        problems, self.warnings, unmatched = json.loads(last.notes)
        self.problems = [(path, reason) for path, reason in problems]
        assert isinstance(self._sources, Sources)
        self._sources.go_on(last.name, unmatched)

    def payload(self) -> Iterator[bytes]:
        if self._name is not None:
            if isinstance(self._sources, Sources):
                yield from self._add_sources(self._sources)
                self.warnings += ["Extended attributes are not archived on this system."] * OUT_OF_REACH
                self.warnings += self._sources.warnings()
            else:
                yield from self._add_stream(self._sources)
            self._chunks.add(END_OF_TAR)
            self._cut(LAST)
            self._catalog.close()
            self._name = None
        yield from self._hand_out()

    def catalog(self, step: int) -> Iterator[bytes]:
        return self._catalog.records(0, step)

    def _cut(self, flags: int = 0) -> None:
        self._ready += self._chunks.cut(flags)
        self._catalog.settle(self._chunks.bounds)
        if self._unreported:
            self._progress(self._unreported)
            self._unreported = 0

    def _hand_out(self) -> Iterator[bytes]:
        while self._ready:
            yield self._ready.popleft()

    def _add_sources(self, sources: Sources) -> Iterator[bytes]:
        chunks, walk = self._chunks, sources.walk(self._problem)
        if self._name:
            yield from self._hand_out()
            walk = chain((yield from self._pick_up(self._name, next(walk, None))), walk)
        for folder, leaf, name, is_folder in walk:
            if chunks.size >= CHUNK_SIZE or self._spoiled:
                self._name, self._spoiled = name, False
                self._cut()
                yield from self._hand_out()
            try:
                if is_folder is not None and self._add_special(folder, leaf, name):
                    continue
                file = open_leaf(folder, leaf)
            except OSError as error:
                self._problem(name, reading.unread_reason(error))
                continue
            try:
                if current := self._add_file(file, name):
                    yield from self._add_content(file, current)
            finally:
                os.close(file)

    def _pick_up(self, name: bytes, found: Found | None) -> Generator[bytes, None, list[Found]]:
        """Finish the file at the checkpoint. Returns the walk's first entry, unless that is done."""
        there, file = found is not None and found[2] == name, -1
        if current := self._file:
            with contextlib.ExitStack() as stack:
                try:
                    if not (found and there):
                        raise FileNotFoundError
                    file = stack.enter_context(closing(open_leaf(found[0], found[1])))
                    if reading.version(os.fstat(file)) != current.version:
                        current.failure = current.failure or reading.CHANGED
                except OSError as error:
                    current.failure = current.failure or reading.unread_reason(error)
                yield from self._add_content(file, current)
        elif not there:
            self._problem(name, reading.unread_reason(FileNotFoundError()))
        return [found] if found and not (current and there) else []

    def _add_special(self, folder: Folder, leaf: bytes, name: bytes) -> bool:
        """Add anything but a regular file, for which this returns False."""
        status = status_of(folder, leaf)
        kind = file_type(status)
        if kind == stat.S_IFREG:
            return False
        if kind not in reading.KINDS:
            what = "a socket" if kind == stat.S_IFSOCK else "a device"
            self.warnings.append(f"Skipped {self._path(name)}: it is {what}.")
            return True
        member = reading.describe(name, status)
        if kind == stat.S_IFLNK:
            member.link = read_link(folder, leaf)
        member.xattrs = self._xattrs(xattr_path(folder, leaf), name)
        self._add_header(member)
        return True

    def _add_file(self, file: int, name: bytes) -> OpenFile | None:
        """A small plain file that holds still is added in one step. Any other still needs its content."""
        try:
            status = os.fstat(file)
            if not stat.S_ISREG(status.st_mode):
                self._problem(name, reading.CHANGED)
                return None
            size, xattrs = status.st_size, self._xattrs(file, name)
            sparse = size >= 4096 and size - stored_bytes(status) >= 4096
            if size <= _SMALL_FILE and not (xattrs or status.st_nlink > 1 or sparse):
                data = os.read(file, size + 1)
                if len(data) == size and reading.version(os.fstat(file)) == reading.version(status):
                    m, chunks = reading.describe(name, status), self._chunks
                    front = plain_header(name, size, m.mode, m.uid, m.gid, m.mtime_ns)
                    m.position = chunks.begin(front + data + padding(size))
                    self._list(m, chunks.number)
                    self._unreported += size
                    return None
        except OSError as error:
            self._problem(name, reading.unread_reason(error))
            return None
        member = reading.describe(name, status)
        if first_name := self._first_names.get(reading.identity(status)):
            self._add_header(replace(member, kind="hardlink", link=first_name[0]), first_name)
            return None
        member.xattrs, member.linked = xattrs, status.st_nlink > 1 and status.st_ino != 0
        if stored_bytes(status) < member.size:
            member.extents = reading.find_extents(file, member.size)
        member.position = self._chunks.begin(header(member))
        return OpenFile(member, self._chunks.number, reading.version(status))

    def _add_content(self, file: int, current: OpenFile) -> Iterator[bytes]:
        chunks, member, passed = self._chunks, current.member, current.done
        self._name, self._file = member.name, current
        for offset, size in [(0, member.size)] if member.extents is None else member.extents:
            offset, left, passed = offset + min(passed, size), max(size - passed, 0), max(passed - size, 0)
            while left:
                if chunks.size >= CHUNK_SIZE:
                    self._cut()
                    yield from self._hand_out()
                count = min(left, CHUNK_SIZE - chunks.size)
                if current.failure is None:
                    data, current.failure = reading.read_block(file, count, offset)
                if current.failure is not None:
                    data = bytes(count)  # The header has promised this many bytes.
                chunks.add(data)
                offset, left = offset + len(data), left - len(data)
                current.done += len(data)
                self._unreported += len(data)
        chunks.add(padding(member.stored_size))
        self._unreported += member.size - member.stored_size
        self._file, name = None, member.name

        if failure := current.failure or reading.recheck(file, current.version):
            self._problem(name, failure)
            self._cut(SPOILED)
            self._spoiled = True
            # Stock tar knows nothing of the flag. This symlink replaces the bad copy that it unpacks.
            member = Member(
                name, "void", 0, 0o777, 0, 0, member.mtime_ns, VOID_LINK, position=member.position
            )
            chunks.begin(header(member))
        elif member.linked and reading.version(status := os.fstat(file)) == current.version:
            self._first_names[reading.identity(status)] = name, current.first_chunk, chunks.number
        self._list(member, current.first_chunk)

    def _add_stream(self, stream: BinaryIO) -> Iterator[bytes]:
        """A tar header needs the size first, so a long stream becomes numbered parts."""
        chunks = self._chunks
        uid, gid = own_ids()
        whole = Member(STREAM_NAME, "file", 0, 0o600, uid, gid, time.time_ns())
        more = True
        while more:
            data = memoryview(reading.read_part(stream, PART_SIZE))
            more = len(data) == PART_SIZE
            part = Member(STREAM_NAME, "file", len(data), whole.mode, uid, gid, whole.mtime_ns)
            if more or whole.size:
                part.name = b"%b.%010d" % (STREAM_NAME, whole.size // PART_SIZE)
                part.part, part.more = whole.size, more
            chunks.begin(header(part))
            for at in range(0, len(data), CHUNK_SIZE):
                block = data[at : at + CHUNK_SIZE]
                chunks.add(block)
                self._unreported += len(block)
                if more or at + CHUNK_SIZE < len(data):
                    self._cut()
                    yield from self._hand_out()
            chunks.add(padding(len(data)))
            whole.size += len(data)
        self._list(whole, 0)

    def _add_header(self, member: Member, first_name: FirstName | None = None) -> None:
        member.position = self._chunks.begin(header(member))
        self._list(member, self._chunks.number, first_name)

    def _list(self, m: Member, first_chunk: int, first_name: FirstName | None = None) -> None:
        """Count a member that ends in the current chunk, and give it its row."""
        self._catalog.waiting.append((m, first_chunk, self._chunks.number, first_name))
        self.files += m.kind not in ("folder", "void")
        self.size += m.size if m.kind == "file" else 0

    def _xattrs(self, file: int | bytes, name: bytes) -> Xattrs:
        try:
            return read_xattrs(file)
        except OSError as error:
            self.warnings.append(f"Skipped the extended attributes of {self._path(name)}: {cause(error)}.")
            return ()

    def _problem(self, name: bytes, reason: str) -> None:
        self.problems.append((self._path(name), reason))

    def _path(self, name: bytes) -> str:
        assert isinstance(self._sources, Sources)
        return self._sources.path(name)
