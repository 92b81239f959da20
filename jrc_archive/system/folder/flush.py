"""Making many files durable at once, without waiting for the disk after each."""

import contextlib
import ctypes
import os
import stat
import sys
from typing import BinaryIO

from jrc_archive.system import files, win32
from jrc_archive.system.disks import syncs_whole
from jrc_archive.system.folder import Folder
from jrc_archive.system.libc import checked, libc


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
            self.each_file |= not syncs_whole(folder.descriptor)

    def written(self, file: int) -> None:
        if sys.platform == "win32":
            _hand_to_drive(file)
        else:
            with files.if_supported():
                os.fsync(file)

    def flush(self) -> None:
        for folder in self._filesystems.values():
            if sys.platform == "win32":
                _empty_drive_cache(folder)
            else:
                if sys.platform == "linux":
                    checked(libc().syncfs(folder.descriptor))
                # A FUSE driver hears nothing of syncfs. Those of exFAT and NTFS sync their device for this.
                with files.if_supported():
                    files.sync(folder.descriptor)

    def close(self) -> None:
        while self._filesystems:
            self._filesystems.popitem()[1].close()


def sync_stream(stream: BinaryIO) -> None:
    """Make a flushed stream durable, if it goes into a file."""
    try:
        file = stream.fileno()
    except (AttributeError, OSError, ValueError):
        return
    if stat.S_ISREG(os.fstat(file).st_mode):
        with files.if_supported():
            files.sync(file)


if sys.platform == "win32":
    _flush_buffers = getattr(ctypes.WinDLL("ntdll"), "NtFlushBuffersFileEx", None)

    def _hand_to_drive(file: int) -> None:
        """By FLUSH_FLAGS_NO_SYNC, which not every filesystem has."""
        status = ctypes.create_string_buffer(16)  # IO_STATUS_BLOCK
        if not _flush_buffers or _flush_buffers(win32.handle(file), 2, None, 0, status):
            os.fsync(file)

    def _empty_drive_cache(folder: Folder) -> None:
        """Syncing a volume needs an administrator. Syncing a new file takes the journal and the cache along."""
        with contextlib.suppress(PermissionError):
            name = folder.path_of(f".jrc-{os.urandom(6).hex()}.part".encode())
            with files.closing(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)) as file:
                os.write(file, b"\0")
                os.fsync(file)
