"""Reading one source: what it is, where it has data, and whether it held still."""

import os
import time
from stat import S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG
from typing import BinaryIO

from jrc_archive.errors import cause, failing
from jrc_archive.payload.records.member import BLOCK, MAX_EXTENTS, Extents, Kind, Member
from jrc_archive.system.files import read_at
from jrc_archive.system.sources import KEPT_MODE, file_type
from jrc_archive.system.space import next_data

KINDS: dict[int, Kind] = {S_IFREG: "file", S_IFDIR: "folder", S_IFIFO: "fifo", S_IFLNK: "symlink"}
CHANGED = "it changed while it was being read"


def version(status: os.stat_result) -> tuple[int, int, int]:
    """A file counts as unchanged while these stay the same."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def unread_reason(error: OSError) -> str:
    return "it vanished" if isinstance(error, FileNotFoundError) else f"it cannot be read: {cause(error)}"


def read_block(file: int, count: int, offset: int) -> tuple[bytes, str | None]:
    """Some bytes, or the reason why there are none."""
    try:
        data = read_at(file, offset, count)
    except OSError as error:
        return b"", unread_reason(error)
    return data, None if data else CHANGED


def recheck(file: int, before: tuple[int, int, int]) -> str | None:
    """The reason why what was read is no true copy, if there is one."""
    try:
        same = not read_at(file, before[0], 1) and version(os.fstat(file)) == before
    except OSError as error:
        return unread_reason(error)
    return None if same else CHANGED


def find_extents(file: int, size: int) -> Extents | None:
    """Where a file has data, in whole tar blocks. None if it has no holes or the system cannot tell."""
    extents: Extents = []
    least_hole = BLOCK
    at = 0
    while at < size:
        start, stop = next_data(file, at, size)
        if start >= size:
            break
        start, at = start - start % BLOCK, min(stop + -stop % BLOCK, size)
        _extend(extents, start, at, least_hole)
        while len(extents) > MAX_EXTENTS:  # Give up the smallest holes.
            least_hole *= 2
            finer, extents = extents, []
            for offset, length in finer:
                _extend(extents, offset, offset + length, least_hole)
    return None if extents == [(0, size)] else extents


def _extend(extents: Extents, start: int, stop: int, least_hole: int) -> None:
    if extents and start - sum(extents[-1]) < least_hole:
        start = extents.pop()[0]
    extents.append((start, stop - start))


def describe(name: bytes, status: os.stat_result) -> Member:
    kind, mode = KINDS[file_type(status)], status.st_mode & KEPT_MODE
    size = status.st_size if kind == "file" else 0
    return Member(name, kind, size, mode, status.st_uid, status.st_gid, status.st_mtime_ns)


def identity(status: os.stat_result) -> bytes:
    """A file that has changed since, or a new one with a reused inode, is another file."""
    return b"%x %x %x %x %x" % (status.st_dev, status.st_ino, *version(status))


def read_part(stream: BinaryIO, size: int) -> bytearray:
    """That many bytes, or fewer at the end of the stream."""
    part = bytearray()
    with failing("read the input stream", "Check the command that feeds it, and run again"):
        while len(part) < size:
            data: bytes | None = stream.read(min(1 << 20, size - len(part)))
            if data is None:  # A non-blocking stream has nothing yet, which is not its end.
                time.sleep(0.005)
            elif data:
                part += data
            else:
                break
    return part
