"""Making many files durable at once, without waiting for the disk after each."""

import contextlib
import ctypes
import errno
import os
import stat
import sys
from collections.abc import Callable
from typing import BinaryIO

from jrc_archive.system import files
from jrc_archive.system.folder import Folder, linux
from jrc_archive.system.metadata.xattrs import libc


class Flusher:
    """Tell it each folder before writing there and, while `each_file` is set, each file before closing it.

    Linux syncs a whole filesystem in one call. Elsewhere each file is handed to the drive, whose own cache is
    emptied once.
    """

    def __init__(self) -> None:
        self.each_file = False
        self._filesystems: dict[int, Folder] = {}

    def note(self, folder: Folder) -> None:
        """A sync reports the write errors since its descriptor was opened, so that happens here."""
        device = os.fstat(folder.descriptor).st_dev
        if device not in self._filesystems:
            self._filesystems[device] = folder.again()
            self.each_file |= not _syncs_whole(folder.descriptor, device)

    def written(self, file: int) -> None:
        if sys.platform == "win32":
            _hand_to_drive(file)
        else:
            _sync_if_possible(os.fsync, file)

    def flush(self) -> None:
        for folder in self._filesystems.values():
            if sys.platform == "win32":
                _empty_drive_cache(folder)
            else:
                if sys.platform == "linux" and libc().syncfs(folder.descriptor):
                    raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
                # A FUSE driver hears nothing of syncfs. Those of exFAT and NTFS sync their device for this.
                _sync_if_possible(files.sync, folder.descriptor)

    def close(self) -> None:
        while self._filesystems:
            self._filesystems.popitem()[1].close()


def start_writing(file: int) -> None:
    """Have the disk begin on what a file holds so far, which leaves less to wait for at the end."""
    if sys.platform == "linux":
        libc().sync_file_range(file, ctypes.c_int64(0), ctypes.c_int64(0), 2)  # SYNC_FILE_RANGE_WRITE


def sync_stream(stream: BinaryIO) -> None:
    """Make a flushed stream durable, if it goes into a file."""
    try:
        file = stream.fileno()
    except (AttributeError, OSError, ValueError):
        return
    if stat.S_ISREG(os.fstat(file).st_mode):
        _sync_if_possible(files.sync, file)


def _sync_if_possible(sync: Callable[[int], None], file: int) -> None:
    try:
        sync(file)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def _syncs_whole(folder: int, device: int) -> bool:
    """Not where a server holds the files, and hears of a sync only file by file."""
    if sys.platform == "linux":
        return linux.filesystem_type(folder) not in (linux.FUSE, *linux.SMB) or os.major(device) != 0
    else:
        return False


if sys.platform == "win32":
    from jrc_archive.system import win32

    _flush_buffers = getattr(ctypes.WinDLL("ntdll"), "NtFlushBuffersFileEx", None)

    def _hand_to_drive(file: int) -> None:
        status = ctypes.create_string_buffer(16)  # IO_STATUS_BLOCK
        # FLUSH_FLAGS_NO_SYNC, which not every filesystem has
        if not _flush_buffers or _flush_buffers(win32.handle(file), 2, None, 0, status):
            os.fsync(file)

    def _empty_drive_cache(folder: Folder) -> None:
        """Syncing a volume needs an administrator. Syncing a new file takes the journal and the cache along."""
        with contextlib.suppress(PermissionError):
            name = f"{folder.path}.jrc-{os.urandom(6).hex()}.part"
            file = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            try:
                os.write(file, b"\0")
                os.fsync(file)
            finally:
                os.close(file)
