"""What only some systems and filesystems offer: holes and extended attributes."""

import errno
import os
import sys

from jrc_archive.payload.records.member import BLOCK, MAX_EXTENTS, MAX_XATTRS, Extents, Xattrs

UNSUPPORTED = frozenset({errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS})
HAS_XATTRS = sys.platform == "linux"


def path_in(folder: int | None, leaf: bytes) -> bytes:
    """A path to an entry of an open folder, for the Linux calls that take no dir_fd."""
    return leaf if folder is None else b"/proc/self/fd/%d/%b" % (folder, leaf)


def read_xattrs(file: int | bytes) -> Xattrs:
    """The extended attributes of an open file, or of a path that is not followed."""
    if sys.platform != "linux":
        return ()
    follow = isinstance(file, int)
    try:
        keys = os.listxattr(file, follow_symlinks=follow)
    except OSError as error:
        if error.errno in UNSUPPORTED:
            return ()
        raise
    if not keys:
        return ()
    xattrs = tuple((os.fsencode(key), os.getxattr(file, key, follow_symlinks=follow)) for key in sorted(keys))
    if sum(3 * len(key) + len(value) + 32 for key, value in xattrs) > MAX_XATTRS:
        raise OSError(errno.E2BIG, "they take more than 1 MiB")
    return xattrs


def write_xattr(file: int | bytes, key: bytes, value: bytes) -> None:
    if sys.platform != "linux":
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    os.setxattr(file, key, value, follow_symlinks=isinstance(file, int))


def find_extents(file: int, size: int) -> Extents | None:
    """Where a file has data, in whole tar blocks. None if it has no holes or the system cannot tell."""
    if not hasattr(os, "SEEK_DATA"):
        return None
    extents: Extents = []
    least_hole = BLOCK
    at = 0
    while at < size:
        try:
            start = os.lseek(file, at, os.SEEK_DATA)
            stop = os.lseek(file, start, os.SEEK_HOLE)
        except OSError as error:
            if error.errno == errno.ENXIO:  # Only a hole is left.
                break
            return None
        if not at <= start < stop:
            return None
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
