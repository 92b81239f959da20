"""Files, or a stream of bytes, to the payload and catalog streams."""

import os
import stat
import time
from collections.abc import Callable, Iterator
from typing import BinaryIO

from jrc_archive.errors import JrcError, cause
from jrc_archive.payload.pack.catalog_writer import CatalogWriter
from jrc_archive.payload.pack.chunk_writer import ChunkWriter
from jrc_archive.payload.pack.hard_links import FirstName, FirstNames
from jrc_archive.payload.pack.reading import CHANGED, find_extents, read_block, recheck, unread_reason
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.payload.records.chunk import CATALOG, LAST, PAYLOAD, SPOILED, ChunkCodec
from jrc_archive.payload.records.member import (
    END_OF_TAR,
    MAX_XATTRS,
    STREAM_NAME,
    VOID_LINK,
    Kind,
    Member,
    Xattrs,
    padding,
)
from jrc_archive.payload.records.pax_writer import header, plain_header
from jrc_archive.payload.records.rows import Facts
from jrc_archive.system.metadata.holes import stored_bytes
from jrc_archive.system.metadata.xattrs import OUT_OF_REACH, read_xattrs
from jrc_archive.system.sources import (
    KEPT_MODE,
    Folder,
    file_type,
    open_leaf,
    own_ids,
    read_link,
    status_of,
    xattr_path,
)
from jrc_archive.workers import Workers

CHUNK_SIZE = 1 << 20
PART_SIZE = 8 << 20
_SMALL_FILE = 128 << 10


class Packer:
    """Read `payload()` to its end, then `catalog()`. The counts and lists are final after that."""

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
        self._first_names = FirstNames()

    def payload(self) -> Iterator[bytes | memoryview]:
        if isinstance(self._sources, Sources):
            if OUT_OF_REACH:
                self.warnings.append("Extended attributes are not archived on this system.")
            yield from self._add_sources(self._sources)
            self.warnings += self._sources.warnings()
        else:
            yield from self._add_stream(self._sources)
        self._chunks.add(END_OF_TAR)
        yield from self._cut(LAST)

    def catalog(self) -> Iterator[bytes]:
        return self._catalog.finish()

    def _cut(self, flags: int = 0) -> Iterator[bytes]:
        yield from self._chunks.cut(flags)
        self._catalog.settle(self._chunks.bounds)
        if self._unreported:
            self._progress(self._unreported)
            self._unreported = 0

    def _add_sources(self, sources: Sources) -> Iterator[bytes]:
        chunks = self._chunks
        for folder, leaf, name, is_folder in sources.walk(self._problem):
            if chunks.size >= CHUNK_SIZE:
                yield from self._cut()
            try:
                if is_folder is not None and self._add_special(folder, leaf, name):
                    continue
                file = open_leaf(folder, leaf)
            except OSError as error:
                self._problem(name, unread_reason(error))
                continue
            try:
                if rest := self._try_small_file(file, name):
                    yield from self._add_file(file, name, *rest)
            finally:
                os.close(file)

    def _add_special(self, folder: Folder, leaf: bytes, name: bytes) -> bool:
        """Add anything but a regular file, for which this returns False."""
        status = status_of(folder, leaf)
        kind = file_type(status)
        if kind == stat.S_IFREG:
            return False
        if kind == stat.S_IFDIR:
            member = _describe(name, "folder", status)
        elif kind == stat.S_IFIFO:
            member = _describe(name, "fifo", status)
        elif kind == stat.S_IFLNK:
            member = _describe(name, "symlink", status)
            member.link = read_link(folder, leaf)
        else:
            what = "a socket" if kind == stat.S_IFSOCK else "a device"
            self.warnings.append(f"Skipped {self._path(name)}: it is {what}.")
            return True
        member.xattrs = self._xattrs(xattr_path(folder, leaf), name)
        self._add_header(member)
        return True

    def _try_small_file(self, file: int, name: bytes) -> tuple[os.stat_result, Xattrs] | None:
        """The fast path, for a small plain file that holds still. Describes any other file."""
        try:
            status = os.fstat(file)
            if not stat.S_ISREG(status.st_mode):
                self._problem(name, CHANGED)
                return None
            size, xattrs = status.st_size, self._xattrs(file, name)
            if (
                xattrs
                or size > _SMALL_FILE
                or status.st_nlink > 1
                or (size >= 4096 and size - stored_bytes(status) >= 4096)
            ):
                return status, xattrs
            data = os.read(file, size + 1)
            after = os.fstat(file)
        except OSError as error:
            self._problem(name, unread_reason(error))
            return None
        mtime_ns = status.st_mtime_ns
        if len(data) != size or after.st_mtime_ns != mtime_ns or after.st_ctime_ns != status.st_ctime_ns:
            return status, xattrs
        chunks, mode, uid, gid = self._chunks, status.st_mode & KEPT_MODE, status.st_uid, status.st_gid
        position = chunks.begin(plain_header(name, size, mode, uid, gid, mtime_ns) + data + padding(size))
        facts: Facts = (name, "file", size, mode, uid, gid, mtime_ns, position)
        self._catalog.waiting.append((facts, chunks.number, chunks.number, None))
        self.files += 1
        self.size += size
        self._unreported += size
        return None

    def _add_file(self, file: int, name: bytes, status: os.stat_result, xattrs: Xattrs) -> Iterator[bytes]:
        if first_name := self._first_names.find(status):
            member = _describe(name, "hardlink", status)
            member.link = first_name[0]
            self._add_header(member, first_name)
            return

        chunks = self._chunks
        member = _describe(name, "file", status)
        member.xattrs, member.linked = xattrs, status.st_nlink > 1 and status.st_ino != 0
        if stored_bytes(status) < member.size:
            member.extents = find_extents(file, member.size)
        first = chunks.number
        member.position = chunks.begin(header(member))
        failure = None
        for offset, left in [(0, member.size)] if member.extents is None else member.extents:
            while left:
                if chunks.size >= CHUNK_SIZE:
                    yield from self._cut()
                count = min(left, CHUNK_SIZE - chunks.size)
                if failure is None:
                    data, failure = read_block(file, count, offset)
                if failure is not None:
                    data = bytes(count)  # The header has promised this many bytes.
                chunks.add(data)
                offset, left = offset + len(data), left - len(data)
                self._unreported += len(data)
        chunks.add(padding(member.stored_size))
        self._unreported += member.size - member.stored_size

        if failure := failure or recheck(file, status):
            self._problem(name, failure)
            yield from self._cut(SPOILED)
            # Stock tar knows nothing of the flag. This symlink replaces the bad copy that it unpacks.
            member = Member(
                name, "void", 0, 0o777, 0, 0, member.mtime_ns, VOID_LINK, position=member.position
            )
            chunks.begin(header(member))
        elif member.linked:
            self._first_names.note(status, (name, first, chunks.number))
        self._list(member, first)

    def _add_stream(self, stream: BinaryIO) -> Iterator[bytes]:
        """A tar header needs the size first, so a long stream becomes numbered parts."""
        chunks = self._chunks
        uid, gid = own_ids()
        whole = Member(STREAM_NAME, "file", 0, 0o600, uid, gid, time.time_ns())
        more = True
        while more:
            data = memoryview(_read_part(stream))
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
                    yield from self._cut()
            chunks.add(padding(len(data)))
            whole.size += len(data)
        self._list(whole, 0)

    def _add_header(self, member: Member, first_name: FirstName | None = None) -> None:
        member.position = self._chunks.begin(header(member))
        self._list(member, self._chunks.number, first_name)

    def _list(self, m: Member, first_chunk: int, first_name: FirstName | None = None) -> None:
        """Count a member that ends in the current chunk, and give it its row."""
        facts = (m.name, m.kind, m.size, m.mode, m.uid, m.gid, m.mtime_ns, m.position)
        self._catalog.waiting.append((facts, first_chunk, self._chunks.number, first_name))
        self.files += m.kind not in ("folder", "void")
        self.size += m.size if m.kind == "file" else 0

    def _xattrs(self, file: int | bytes, name: bytes) -> Xattrs:
        try:
            return read_xattrs(file, MAX_XATTRS)
        except OSError as error:
            self.warnings.append(f"Skipped the extended attributes of {self._path(name)}: {cause(error)}.")
            return ()

    def _problem(self, name: bytes, reason: str) -> None:
        self.problems.append((self._path(name), reason))

    def _path(self, name: bytes) -> str:
        assert isinstance(self._sources, Sources)
        return self._sources.path(name)


def _describe(name: bytes, kind: Kind, status: os.stat_result) -> Member:
    size = status.st_size if kind in ("file", "hardlink") else 0
    return Member(
        name, kind, size, status.st_mode & KEPT_MODE, status.st_uid, status.st_gid, status.st_mtime_ns
    )


def _read_part(stream: BinaryIO) -> bytearray:
    """PART_SIZE bytes, or fewer at the end of the stream."""
    part = bytearray()
    try:
        while len(part) < PART_SIZE:
            data: bytes | None = stream.read(min(CHUNK_SIZE, PART_SIZE - len(part)))
            if data is None:  # A non-blocking stream has nothing yet, which is not its end.
                time.sleep(0.005)
            elif data:
                part += data
            else:
                break
    except OSError as error:
        raise JrcError(
            f"Cannot read the input stream: {cause(error)}. Check the command that feeds it, and run again."
        ) from error
    return part
