"""A folder as a checked path, with the methods that `posix.py` describes.

Each name is checked before it joins the path. A folder is entered only if it is no junction or symlink, and
is held open in a way that keeps others from renaming it, or any folder above it.
"""

import contextlib
import ctypes
import errno
import hashlib
import msvcrt
import os
import stat
import struct
import sys
from collections.abc import Iterator
from ctypes import wintypes
from pathlib import Path

from jrc_archive.system import files, win32
from jrc_archive.system.folder.windows_names import DEVICE, FORBIDDEN, objection
from jrc_archive.system.sources import closing, is_folder, read_link

assert sys.platform == "win32"

_LIST, _READ_ATTRIBUTES, _WRITE_ATTRIBUTES = 0x1, 0x80, 0x100  # kinds of access
_ANY_ENTRY = 0x200_0000  # FILE_FLAG_BACKUP_SEMANTICS
_THE_LINK = 0x20_0000  # FILE_FLAG_OPEN_REPARSE_POINT
_SET_SPARSE = 0x900C4
_EPOCH = 116_444_736_000_000_000  # 1970, in steps of 100 ns since 1601


class Folder:
    __slots__ = ("_event", "descriptor", "path")

    def __init__(self, path: str) -> None:
        self.path = path.rstrip("\\") + "\\"
        self._event: wintypes.HANDLE | None = None
        access, flags = _LIST | _READ_ATTRIBUTES, _ANY_ENTRY | _THE_LINK
        handle = win32.call("CreateFileW", path, access, 3, None, 3, flags, None)  # shared, but not to delete
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        self.descriptor = msvcrt.open_osfhandle(handle, os.O_NOINHERIT)

    @staticmethod
    def at(path: Path) -> "Folder":
        real = files.long_path(files.real_path(path))
        os.makedirs(real, exist_ok=True)
        return Folder(real)

    def again(self) -> "Folder":
        return Folder(self.path)

    def enter(self, leaf: bytes) -> "Folder":
        below = Folder(self._path(leaf))
        try:
            self._need_folder(leaf)
        except OSError:
            below.close()
            raise
        return below

    def close(self) -> None:
        os.close(self.descriptor)
        if self._event is not None:
            win32.call("CloseHandle", self._event)

    def status(self, leaf: bytes) -> os.stat_result | None:
        try:
            return os.lstat(self._path(leaf))
        except FileNotFoundError:
            return None

    def names(self) -> Iterator[bytes]:
        with os.scandir(self.path) as entries:
            yield from (os.fsencode(entry.name) for entry in entries)

    def create(self, leaf: bytes) -> int:
        return win32.create_file(self._path(leaf), win32.READ | win32.WRITE, 1, _THE_LINK)  # CREATE_NEW

    def open(self, leaf: bytes) -> int:
        return files.open_file(self._path(leaf), follow=False)

    def open_folder(self, leaf: bytes) -> int:
        self._need_folder(leaf)
        return self._open_entry(leaf)

    def make_folder(self, leaf: bytes, *, unfinished: bool) -> None:
        os.mkdir(self._path(leaf))  # With a mode, Python would give it an access list for good.

    def make_writable(self, leaf: bytes, status: os.stat_result) -> None:
        """A folder's read-only flag keeps nobody out."""

    def make_symlink(self, leaf: bytes, target: bytes) -> None:
        text = target.decode("utf-8", "replace")
        parts = (text[2:] if text[1:3] == ":/" else text).split("/")
        if text.startswith("//") or text.encode() != target or any(map(_is_odd, parts)):
            raise OSError(errno.ENOTSUP, "Its target would mean something else on Windows")
        try:
            os.symlink(text.replace("/", "\\"), self._path(leaf))
            os.lstat(self._path(leaf))  # Wine reports success, and makes nothing.
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise OSError(
                errno.EPERM, "Symlinks need NTFS, and Developer Mode or an administrator"
            ) from error

    def make_fifo(self, leaf: bytes) -> None:
        raise OSError(errno.ENOTSUP, "There are none on Windows")

    def read_symlink(self, leaf: bytes) -> bytes:
        return read_link(None, self.path_of(leaf))

    def link(self, leaf: bytes, into: "Folder", name: bytes) -> None:
        os.link(self._path(leaf), into._path(name))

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

    def remove_folder(self, leaf: bytes) -> None:
        os.rmdir(self._path(leaf))

    def announce(self, *, alone: bool = False) -> bool:
        """A named event stands for the lock. It lasts while any process has it open."""
        place = hashlib.sha256(os.fsencode(os.path.normcase(self.path))).hexdigest()
        if self._event is None:
            ctypes.set_last_error(0)
            self._event = wintypes.HANDLE(win32.call("CreateEventW", None, 0, 0, f"jrc-restore-{place}"))
            return not alone or ctypes.get_last_error() != 183  # ERROR_ALREADY_EXISTS
        return not alone

    def passes_on_access(self) -> bool:
        """Archives hold no access lists of Windows, so the inherited one is all that a file has."""
        return False

    def path_of(self, leaf: bytes) -> bytes:
        return os.fsencode(self._path(leaf))

    def set_symlink_owner(self, leaf: bytes, uid: int, gid: int) -> None:
        self.set_owner(-1, uid, gid)

    def set_symlink_times(self, leaf: bytes, accessed: int, modified: int) -> None:
        with closing(self._open_entry(leaf)) as link:
            self.set_times(link, accessed, modified)

    def _path(self, leaf: bytes) -> str:
        if reason := objection(leaf):
            raise OSError(errno.EINVAL, reason)
        return self.path + os.fsdecode(leaf)

    def _need_folder(self, leaf: bytes) -> None:
        if not is_folder(os.lstat(self._path(leaf))):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))

    def _open_entry(self, leaf: bytes) -> int:
        access = _READ_ATTRIBUTES | _WRITE_ATTRIBUTES
        return win32.create_file(self._path(leaf), access, flags=_ANY_ENTRY | _THE_LINK)

    @staticmethod
    def is_unfinished(status: os.stat_result) -> bool:
        return False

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

    @staticmethod
    def stored_time(file: int) -> int:
        return os.fstat(file).st_mtime_ns

    @staticmethod
    def allow_holes(file: int) -> None:
        with contextlib.suppress(OSError):  # FAT fills them with zeros.
            win32.control(file, _SET_SPARSE, b"\1", 0)

    @staticmethod
    def set_size(file: int, size: int) -> None:
        """os.ftruncate would write the zeros."""
        win32.call("SetFileInformationByHandle", win32.handle(file), 6, struct.pack("q", size), 8)

    @staticmethod
    def drop_inherited_access(file: int) -> None:
        """See `passes_on_access`."""


def _is_odd(part: str) -> bool:
    return bool(FORBIDDEN.search(part) or DEVICE.match(part))


def _set_basics(file: int, accessed: int, modified: int, attributes: int) -> None:
    """FILE_BASIC_INFO, in which zero leaves a field as it is."""
    basics = struct.pack("qqqqI4x", 0, accessed, modified, 0, attributes)
    win32.call("SetFileInformationByHandle", win32.handle(file), 0, basics, len(basics))
