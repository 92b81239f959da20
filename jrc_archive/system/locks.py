"""A lock on a folder or a file that ends with its process, however that ends."""

import contextlib
import ctypes
import errno
import hashlib
import os
import sys

from jrc_archive.system import files, win32


def locked(path: files.AnyPath, busy: Exception, *, create: bool = False) -> contextlib.ExitStack:
    """Take the lock until the result is closed, or raise `busy` at once. It stops nobody who does not ask for it.

    `create` makes an empty file if there is none. Nothing else is written, which is why this is no lock file.
    """
    if create:
        os.close(files.open_file(path, os.O_WRONLY | os.O_CREAT))
    with contextlib.ExitStack() as held:
        if sys.platform == "win32":
            os.stat(files.long_path(path))
            place = os.fsencode(files.real_path(path))
        else:  # NFS locks only what is open for writing
            writable = os.path.isfile(path) and os.access(path, os.W_OK)
            place = held.enter_context(files.opened(path, os.O_WRONLY if writable else os.O_RDONLY))
        if not take(place, held):
            raise busy
        return held.pop_all()


def take(place: int | bytes, held: contextlib.ExitStack, *, shared: bool = False) -> bool:
    """Lock a descriptor until it is closed, or on Windows a real path until `held` is. False if others have it."""
    if sys.platform == "win32":  # It locks no folder. A named event exists while any process holds it.
        assert isinstance(place, bytes)
        name = "Global\\jrc-archive-" + hashlib.sha256(os.path.normcase(place)).hexdigest()
        ctypes.set_last_error(0)
        try:
            event = ctypes.c_void_p(win32.call("CreateEventW", None, 0, 0, name))
        except PermissionError:  # it is another user's
            return False
        held.callback(win32.call, "CloseHandle", event)
        return shared or ctypes.get_last_error() != 183  # ERROR_ALREADY_EXISTS
    else:
        import fcntl

        assert isinstance(place, int)
        try:
            fcntl.flock(place, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError as error:  # Network filesystems may have no locks.
            if error.errno not in (errno.ENOLCK, errno.EBADF) and not files.is_unsupported(error):
                raise
        return True
