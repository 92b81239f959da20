"""Writes a member's content to a file, or compares the two. Holes are neither written nor read."""

import errno
import os
from collections.abc import Iterator

from jrc_archive.payload.parse.member_reader import Content, blocks
from jrc_archive.payload.records.member import Member

_STEP = 1 << 20


def write_content(file: int, member: Member, content: Content) -> None:
    if isinstance(content, memoryview) and member.extents is None:
        while content:
            content = content[os.write(file, content) :]
        return
    for offset, data in _placed(member, content):
        done = 0
        while done < len(data):
            done += os.pwrite(file, data[done:], offset + done)
    if member.extents is not None:
        os.ftruncate(file, member.size)


def has_content(file: int, member: Member, content: Content) -> bool:
    size = os.fstat(file).st_size
    if member.part is None and size != member.size:
        return False
    end = 0
    for offset, data in _placed(member, content):
        if not _is_zero(file, end, offset) or os.pread(file, len(data), offset) != data.tobytes():
            return False
        end = offset + len(data)
    return size == member.size and _is_zero(file, end, size)


def _placed(member: Member, content: Content) -> Iterator[tuple[int, memoryview]]:
    """The content with the offsets at which it lies in the file."""
    extents = iter(member.extents or ())
    offset = left = 0
    for data in blocks(content):
        while data:
            if not left:
                offset, left = next(extents, (offset, len(data)))
            count = min(left, len(data))
            yield offset, data[:count]
            data, offset, left = data[count:], offset + count, left - count


def _is_zero(file: int, start: int, stop: int) -> bool:
    while start < stop:
        try:
            start = os.lseek(file, start, os.SEEK_DATA)
        except OSError as error:  # Either only a hole is left, or the filesystem cannot tell.
            if error.errno == errno.ENXIO:
                return True
        if start < stop:
            data = os.pread(file, min(_STEP, stop - start), start)
            if not data or data != bytes(len(data)):
                return False
            start += len(data)
    return True
