"""Files that are in the target already: whether one is a member, and one as the content of another."""

import contextlib
import os
import stat
from collections.abc import Iterator
from dataclasses import replace

from jrc_archive.errors import cause
from jrc_archive.payload.pack.reading import find_extents
from jrc_archive.payload.parse.member_reader import Content
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.contents import has_content, read_content
from jrc_archive.payload.unpack.outcome import RefusedError
from jrc_archive.system.files import closing
from jrc_archive.system.folder import Folder
from jrc_archive.system.metadata.xattrs import read_xattrs
from jrc_archive.system.sources import file_type


def is_same(folder: Folder, leaf: bytes, status: os.stat_result, member: Member, content: Content) -> bool:
    """Whether an entry has the member's kind and content."""
    if member.kind == "symlink":
        return file_type(status) == stat.S_IFLNK and folder.read_symlink(leaf) == member.link
    if member.kind == "fifo":
        return stat.S_ISFIFO(status.st_mode)
    if not stat.S_ISREG(status.st_mode) or (member.part is None and status.st_size != member.size):
        return False
    try:
        file = folder.open(leaf)
    except PermissionError as error:
        raise RefusedError(
            f"a file of that name exists and cannot be read ({cause(error)}); --overwrite replaces it"
        ) from error
    with closing(file):
        return has_content(file, member, content)


def is_current(folder: Folder, leaf: bytes, status: os.stat_result, member: Member, content: Content) -> bool:
    """Whether it has the member's time and permissions too. What cannot be read has not."""
    try:
        untouched = Folder.has_attributes(status, member.mode, member.mtime_ns)
        return untouched and is_same(folder, leaf, status, member, content)
    except (OSError, RefusedError):
        return False


def are_alike(one: os.stat_result, other: os.stat_result) -> bool:
    """Whether two files with one content can be made one without any loss."""
    return all(getattr(one, f) == getattr(other, f) for f in ("st_mode", "st_uid", "st_gid", "st_mtime_ns"))


def are_one(one: os.stat_result, other: os.stat_result) -> bool:
    return one.st_nlink > 1 and one.st_ino != 0 and os.path.samestat(one, other) and one[:7] == other[:7]


@contextlib.contextmanager
def as_member(folder: Folder, leaf: bytes, like: Member) -> Iterator[tuple[Member, Content]]:
    """A verified file's content, under the name and attributes of a member or of a hard link."""
    with closing(folder.open(leaf)) as file:
        size = os.fstat(file).st_size
        xattrs = read_xattrs(file) if like.kind == "hardlink" else like.xattrs
        extents = find_extents(file, size) if size else None
        member = replace(like, kind="file", size=size, link=b"", xattrs=xattrs, extents=extents, part=None)
        yield member, read_content(file, member)
