"""Extended attributes. A file is a descriptor, or a path that is not followed."""

import ctypes
import errno
import os
import sys
from typing import Any

from jrc_archive.system.libc import checked, libc

UNSUPPORTED = frozenset({errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS})
OUT_OF_REACH = sys.platform not in ("linux", "darwin", "win32")  # The system has them, and Python cannot ask.

LIMIT = 1 << 20  # bytes of the pax records of one file
_XATTR_NOFOLLOW, _F_GETPATH, _MAXPATHLEN = 1, 50, 1024  # of macOS


def path_in(folder: int | None, leaf: bytes) -> bytes:
    """A path to an entry of an open folder, for the calls that take no dir_fd."""
    if folder is None:
        return leaf
    if sys.platform == "darwin":
        import fcntl

        return fcntl.fcntl(folder, _F_GETPATH, bytes(_MAXPATHLEN)).partition(b"\0")[0] + b"/" + leaf
    return b"/proc/self/fd/%d/%b" % (folder, leaf)


def read_xattrs(file: int | bytes) -> tuple[tuple[bytes, bytes], ...]:
    """Sorted names and values. It is an error if their pax records could take over LIMIT."""
    xattrs: list[tuple[bytes, bytes]] = []
    try:
        if sys.platform == "linux":
            follow = isinstance(file, int)
            if not (keys := os.listxattr(file, follow_symlinks=follow)):
                return ()
            xattrs = [(os.fsencode(key), os.getxattr(file, key, follow_symlinks=follow)) for key in keys]
        elif sys.platform == "darwin":
            keys = _apple_read("listxattr", file).split(b"\0")[:-1]
            xattrs = [(key, _apple_read("getxattr", file, key)) for key in keys]
    except OSError as error:
        if error.errno in UNSUPPORTED:
            return ()
        raise
    _check_size(sum(3 * len(key) + len(value) + 32 for key, value in xattrs))
    return tuple(sorted(xattrs))


def write_xattr(file: int | bytes, key: bytes, value: bytes) -> None:
    if sys.platform == "linux":
        os.setxattr(file, key, value, follow_symlinks=isinstance(file, int))
    elif sys.platform == "darwin":
        _apple("setxattr", file, key, value, len(value))
    else:
        raise OSError(errno.ENOTSUP, "This system has no extended attributes")


def _check_size(size: int) -> None:
    if size > LIMIT:
        raise OSError(errno.E2BIG, f"they take more than {LIMIT >> 20} MiB")


def _apple_read(call: str, file: int | bytes, key: bytes | None = None) -> bytes:
    """Without a buffer, these calls give the size that it needs."""
    size = _apple(call, file, key, None, 0)
    _check_size(size)
    buffer = ctypes.create_string_buffer(size)
    size = size and _apple(call, file, key, buffer, size)
    return buffer.raw[:size]


def _apple(call: str, file: int | bytes, key: bytes | None, buffer: Any, size: int) -> int:
    """A call of <sys/xattr.h>. Those with a key also take a position, which only resource forks use."""
    function = getattr(libc(), f"f{call}" if isinstance(file, int) else call)
    function.restype = ctypes.c_int if call == "setxattr" else ctypes.c_ssize_t
    data = buffer, ctypes.c_size_t(size)
    options = 0 if isinstance(file, int) else _XATTR_NOFOLLOW
    return checked(function(file, *(data if key is None else (key, *data, ctypes.c_uint32(0))), options))
