"""A lock on a folder or a file that ends with its process, however that ends."""

import contextlib
import os
import sys
from collections.abc import Iterator

from jrc_archive.system import files


class BusyError(OSError):
    """Somebody holds the lock, in this process or another."""


@contextlib.contextmanager
def locked(path: files.AnyPath, *, create: bool = False) -> Iterator[None]:
    """Hold the lock, or raise BusyError at once. It stops nobody who does not ask for it.

    `create` makes an empty file if there is none. Nothing else is written, which is why this is no lock file.
    """
    if create:
        os.close(files.open_file(path, os.O_WRONLY | os.O_CREAT))
    with _lock(path):
        yield


if sys.platform == "win32":
    import ctypes
    import hashlib

    from jrc_archive.system import win32

    @contextlib.contextmanager
    def _lock(path: files.AnyPath) -> Iterator[None]:
        """Windows locks no folder. A named event exists for as long as a process of this machine holds it."""
        os.stat(files.long_path(path))
        place = os.path.normcase(files.real_path(path))
        name = "Global\\jrc-archive-" + hashlib.sha256(os.fsencode(place)).hexdigest()
        ctypes.set_last_error(0)
        try:
            event = ctypes.c_void_p(win32.call("CreateEventW", None, 0, 0, name))
        except PermissionError:  # it is another user's
            raise BusyError("It is locked") from None
        try:
            if ctypes.get_last_error() == 183:  # ERROR_ALREADY_EXISTS
                raise BusyError("It is locked")
            yield
        finally:
            win32.call("CloseHandle", event)

else:
    import errno
    import fcntl

    @contextlib.contextmanager
    def _lock(path: files.AnyPath) -> Iterator[None]:
        writable = os.path.isfile(path) and os.access(
            path, os.W_OK
        )  # NFS locks only what is open for writing
        with files.opened(path, os.O_WRONLY if writable else os.O_RDONLY) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BusyError("It is locked") from None
            except OSError as error:
                if error.errno not in (errno.ENOLCK, errno.EBADF, errno.ENOTSUP):  # network filesystems
                    raise
            yield
