"""Writes a member's content to a file, reads it back, or compares the two. Holes are left alone."""

import hashlib
import os
from collections.abc import Iterator

from jrc_archive.payload.parse.member_reader import Content, blocks
from jrc_archive.payload.records.member import Member
from jrc_archive.system.files import read_at
from jrc_archive.system.space import allow_holes, next_data, set_size, start_writing

_STEP = 1 << 20
_WRITE_BACK = 8 << 20


def _placed(member: Member, content: Content) -> Iterator[tuple[int, memoryview]]:
    """The content in blocks, each with its offset in the file."""
    extents, offset, left = iter(member.extents or ()), 0, 0
    for data in blocks(content):
        while data:
            if not left:
                offset, left = next(extents, (offset, len(data)))
            part, data = data[:left], data[left:]
            yield offset, part
            offset, left = offset + len(part), left - len(part)


def write_content(file: int, member: Member, content: Content) -> None:
    if isinstance(content, memoryview) and member.extents is None:
        while content:
            content = content[os.write(file, content) :]
        return
    if member.extents is not None:
        allow_holes(file)
    waiting = 0
    for offset, data in _placed(member, content):
        os.lseek(file, offset, os.SEEK_SET)  # Unlike pwrite, this needs no copy on any system.
        waiting += len(data)
        while data:
            data = data[os.write(file, data) :]
        if waiting >= _WRITE_BACK:
            start_writing(file)
            waiting = 0
    if waiting >= _STEP // 4:
        start_writing(file)
    if member.extents is not None:
        set_size(file, member.size)


def read_content(file: int, member: Member) -> Iterator[memoryview]:
    """The content of a file that was written from this member."""
    for start, size in [(0, member.size)] if member.extents is None else member.extents:
        for at in range(start, start + size, _STEP):
            count = min(_STEP, start + size - at)
            if len(data := read_at(file, at, count)) < count:
                raise OSError("A file was cut short while it was read")
            yield memoryview(data)


def has_content(file: int, member: Member, content: Content) -> bool:
    size = os.fstat(file).st_size
    if member.part is None and size != member.size:
        return False
    end = 0
    for offset, data in _placed(member, content):
        if not _is_zero(file, end, offset) or not read_at(file, offset, len(data)).startswith(data):
            return False
        end = offset + len(data)
    return size == member.size and _is_zero(file, end, size)


def hashed(content: Content, digest: "hashlib._Hash") -> Iterator[memoryview]:
    for block in blocks(content):
        digest.update(block)
        yield block


def has_digest(file: int, member: Member, wanted: bytes) -> bool:
    """Whether a file has content that has gone by. Holding it against itself checks its size and holes."""
    digest = hashlib.sha256()
    return has_content(file, member, hashed(read_content(file, member), digest)) and digest.digest() == wanted


def _is_zero(file: int, start: int, stop: int) -> bool:
    while start < stop:
        start, end = next_data(file, start, stop)
        if start < stop:
            data = read_at(file, start, min(_STEP, end - start))
            if not data or data != bytes(len(data)):
                return False
            start += len(data)
    return True
