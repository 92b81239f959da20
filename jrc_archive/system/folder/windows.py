"""A folder as a checked path, with the methods that `posix.py` describes.

Each name is checked before it joins the path. A folder is entered only if it is no junction or symlink, and
is held open in a way that keeps others from renaming it, or any folder above it.
"""

import contextlib
import errno
import os
import stat
import struct
import sys
from collections.abc import Callable
from pathlib import Path

from jrc_archive.system import files, win32
from jrc_archive.system.folder.base import BaseFolder
from jrc_archive.system.folder.windows_names import link_target, objection
from jrc_archive.system.sources import is_folder

assert sys.platform == "win32"

_LIST, _WRITE_ATTRIBUTES = 0x1, 0x100  # kinds of access
_ITSELF = win32.ANY_ENTRY | win32.THE_LINK
_EPOCH = 116_444_736_000_000_000  # 1970, in steps of 100 ns since 1601


class Folder(BaseFolder):
    def __init__(self, path: str) -> None:
        """Others may read and write there, but not delete."""
        self.path = path.rstrip("\\") + "\\"
        descriptor = win32.create_file(path, _LIST | win32.READ_ATTRIBUTES, flags=_ITSELF, share=3)
        super().__init__(descriptor, os.fsencode(self.path))

    @staticmethod
    def at(path: Path) -> "Folder":
        real = files.long_path(files.real_path(path))
        os.makedirs(real, exist_ok=True)
        return Folder(real)

    def again(self) -> "Folder":
        return Folder(self.path)

    def enter(self, leaf: bytes) -> "Folder":
        below = Folder(os.fsdecode(self._path(leaf)))
        try:
            self._need_folder(leaf)
        except OSError:
            below.close()
            raise
        return below

    def create(self, leaf: bytes) -> int:
        path = os.fsdecode(self._path(leaf))
        return win32.create_file(path, win32.READ | win32.WRITE, 1, win32.THE_LINK)  # CREATE_NEW

    def open(self, leaf: bytes) -> int:
        return files.open_file(self._path(leaf), follow=False)

    def open_folder(self, leaf: bytes) -> int:
        self._need_folder(leaf)
        return self._open_entry(leaf)

    def make_folder(self, leaf: bytes, *, unfinished: bool) -> None:
        os.mkdir(self._path(leaf))  # With a mode, Python would give it an access list for good.

    def make_writable(self, leaf: bytes, status: os.stat_result) -> None:
        """A folder's read-only flag keeps nobody out."""

    def make_symlink(self, leaf: bytes, target: bytes, to_folder: Callable[[], bool]) -> None:
        """A link of the wrong kind leads nowhere. Python's own guess fails on `..` in a long path."""
        text, place = link_target(self.path, target)
        is_directory = os.path.isdir(files.long_path(place)) or to_folder()
        try:
            os.symlink(os.fsencode(text), self._path(leaf), target_is_directory=is_directory)
            os.lstat(self._path(leaf))  # Wine reports success, and makes nothing.
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise OSError(
                errno.EPERM, "Symlinks need NTFS, and Developer Mode or an administrator"
            ) from error

    def make_fifo(self, leaf: bytes) -> None:
        raise OSError(errno.ENOTSUP, "There are none on Windows")

    def rename(self, leaf: bytes, name: bytes, replace: bool) -> None:
        source, target = self._path(leaf), self._path(name)
        if not replace:
            with contextlib.suppress(PermissionError):  # A scanner has the file. `replace` waits for it.
                return os.rename(source, target)
            if self.status(name):
                raise OSError(errno.EEXIST, os.strerror(errno.EEXIST))
        files.replace(source, target)

    def remove(self, leaf: bytes) -> None:
        path = self._path(leaf)
        with contextlib.suppress(PermissionError):
            return os.unlink(path)
        mode, file = os.lstat(path).st_mode, self._open_entry(leaf)
        try:
            if not mode & stat.S_IWRITE:
                os.chmod(path, 0o666)
            os.unlink(path)
        finally:  # All names of a file share its read-only flag, so the others get it back.
            with contextlib.suppress(OSError):
                self.set_mode(file, mode)
            os.close(file)

    def set_symlink_owner(self, leaf: bytes, uid: int, gid: int) -> None:
        self.set_owner(-1, uid, gid)

    def set_symlink_times(self, leaf: bytes, accessed: int, modified: int) -> None:
        with files.closing(self._open_entry(leaf)) as link:
            self.set_times(link, accessed, modified)

    def _path(self, leaf: bytes) -> bytes:
        if reason := objection(leaf):
            raise OSError(errno.EINVAL, reason)
        return os.fsencode(self.path) + leaf

    def _need_folder(self, leaf: bytes) -> None:
        if not is_folder(os.lstat(self._path(leaf))):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))

    def _open_entry(self, leaf: bytes) -> int:
        access = win32.READ_ATTRIBUTES | _WRITE_ATTRIBUTES
        return win32.create_file(os.fsdecode(self._path(leaf)), access, flags=_ITSELF)

    @staticmethod
    def has_attributes(status: os.stat_result, mode: int, modified: int) -> bool:
        return not (status.st_mode ^ mode) & stat.S_IWRITE and status.st_mtime_ns // 100 == modified // 100

    @staticmethod
    def restores_owners() -> bool:
        """It tries, so that an owner who is left out gets a warning."""
        return True

    @staticmethod
    def set_owner(file: int, uid: int, gid: int) -> None:
        if uid or gid:  # Files from Windows have neither.
            raise OSError(errno.ENOTSUP, "Owners by number mean nothing on Windows")

    @staticmethod
    def set_mode(file: int, mode: int) -> None:
        """All that Windows has of it is a file's read-only flag."""
        if not mode & stat.S_IWRITE and stat.S_ISREG((status := os.fstat(file)).st_mode):
            _set_basics(file, 0, 0, status.st_file_attributes | stat.FILE_ATTRIBUTE_READONLY)

    @staticmethod
    def set_times(file: int, accessed: int, modified: int) -> None:
        if not 0 < modified // 100 + _EPOCH < 1 << 63:
            raise OverflowError
        _set_basics(file, accessed // 100 + _EPOCH, modified // 100 + _EPOCH, 0)


def _set_basics(file: int, accessed: int, modified: int, attributes: int) -> None:
    """FILE_BASIC_INFO, in which zero leaves a field as it is."""
    win32.set_information(file, 0, struct.pack("qqqqI4x", 0, accessed, modified, 0, attributes))
