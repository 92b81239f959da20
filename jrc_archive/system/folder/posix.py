"""A folder as a descriptor. Calls are relative to it and follow no symlink, whatever changes meanwhile."""

import contextlib
import errno
import fcntl
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from jrc_archive.system.folder import linux
from jrc_archive.system.metadata import xattrs

assert sys.platform != "win32"

_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_CREATE = os.O_RDWR | os.O_CREAT | os.O_EXCL
_ACCESS_ACL, _DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
# Private, and sticky, which nobody makes a private folder. So a later run knows it for unfinished.
_UNFINISHED = 0o1700
_FAT_TIMES = 315_532_800 * 10**9, 4_354_819_198 * 10**9  # 1980 to 2107


class Folder:
    __slots__ = ("descriptor",)

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor

    @staticmethod
    def at(path: Path) -> "Folder":
        """Make the folder if need be. This path alone may lead through symlinks."""
        path.mkdir(parents=True, exist_ok=True)
        return Folder(os.open(path, _FOLDER))

    def again(self) -> "Folder":
        """The same folder, to be closed by itself."""
        return Folder(os.open(".", _FOLDER, dir_fd=self.descriptor))

    def enter(self, leaf: bytes) -> "Folder":
        return Folder(self.open_folder(leaf))

    def close(self) -> None:
        os.close(self.descriptor)

    def status(self, leaf: bytes) -> os.stat_result | None:
        try:
            return os.lstat(leaf, dir_fd=self.descriptor)
        except FileNotFoundError:
            return None

    def names(self) -> Iterator[bytes]:
        with os.scandir(self.descriptor) as entries:
            yield from (os.fsencode(entry.name) for entry in entries)

    def create(self, leaf: bytes) -> int:
        return os.open(leaf, _CREATE, 0o600, dir_fd=self.descriptor)

    def open(self, leaf: bytes) -> int:
        """Open a file or a fifo, also one whose permissions lock its owner out."""
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            return os.open(leaf, flags, dir_fd=self.descriptor)
        except PermissionError:
            mode = stat.S_IMODE(os.lstat(leaf, dir_fd=self.descriptor).st_mode)
            if not self._chmod(leaf, mode | 0o600):
                raise
        try:
            return os.open(leaf, flags, dir_fd=self.descriptor)
        finally:
            self._chmod(leaf, mode)

    def open_folder(self, leaf: bytes) -> int:
        """A descriptor through which to set a folder's attributes."""
        return os.open(leaf, _FOLDER | os.O_NOFOLLOW, dir_fd=self.descriptor)

    def make_folder(self, leaf: bytes, *, unfinished: bool) -> None:
        """An unfinished folder is private until it gets its permissions."""
        os.mkdir(leaf, _UNFINISHED if unfinished else 0o777, dir_fd=self.descriptor)
        if unfinished and sys.platform != "linux":  # Only there does mkdir take the sticky bit.
            self._chmod(leaf, _UNFINISHED)

    def make_writable(self, leaf: bytes, status: os.stat_result) -> None:
        """Let a folder's owner in, if that is allowed."""
        if status.st_mode & 0o700 != 0o700:
            self._chmod(leaf, stat.S_IMODE(status.st_mode) | 0o700)

    def make_symlink(self, leaf: bytes, target: bytes) -> None:
        os.symlink(target, leaf, dir_fd=self.descriptor)

    def make_fifo(self, leaf: bytes) -> None:
        if os.mkfifo in os.supports_dir_fd:
            os.mkfifo(leaf, 0o600, dir_fd=self.descriptor)
        else:  # macOS before 13
            os.mkfifo(self.path_of(leaf), 0o600)

    def read_symlink(self, leaf: bytes) -> bytes:
        return os.readlink(leaf, dir_fd=self.descriptor)

    def link(self, leaf: bytes, into: "Folder", name: bytes) -> None:
        os.link(leaf, name, src_dir_fd=self.descriptor, dst_dir_fd=into.descriptor, follow_symlinks=False)

    def rename(self, leaf: bytes, name: bytes, replace: bool) -> None:
        """Without `replace`, the caller has found the name free."""
        os.rename(leaf, name, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)

    def remove(self, leaf: bytes) -> None:
        os.unlink(leaf, dir_fd=self.descriptor)

    def remove_folder(self, leaf: bytes) -> None:
        os.rmdir(leaf, dir_fd=self.descriptor)

    def announce(self, *, alone: bool = False) -> bool:
        """Say, until it is closed, that this folder is being written. With `alone`, False if others say so."""
        try:
            fcntl.flock(self.descriptor, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    def passes_on_access(self) -> bool:
        """Whether what is made here inherits an access list."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                return bool(os.getxattr(self.descriptor, _DEFAULT_ACL))
        return False

    def path_of(self, leaf: bytes) -> bytes:
        """For the calls that take no descriptor."""
        return xattrs.path_in(self.descriptor, leaf)

    def set_symlink_owner(self, leaf: bytes, uid: int, gid: int) -> None:
        os.chown(leaf, uid, gid, dir_fd=self.descriptor, follow_symlinks=False)

    def set_symlink_times(self, leaf: bytes, accessed: int, modified: int) -> None:
        os.utime(leaf, ns=(accessed, modified), dir_fd=self.descriptor, follow_symlinks=False)

    def _chmod(self, leaf: bytes, mode: int) -> bool:
        try:
            os.chmod(leaf, mode, dir_fd=self.descriptor, follow_symlinks=False)
        except (OSError, NotImplementedError, ValueError):
            return False
        return True

    # What the system says of an entry, and does to an open one.

    @staticmethod
    def is_unfinished(status: os.stat_result) -> bool:
        return status.st_mode & 0o1777 == _UNFINISHED

    @staticmethod
    def has_attributes(status: os.stat_result, mode: int, modified: int) -> bool:
        """Whether setting these would change nothing."""
        return (stat.S_IMODE(status.st_mode), status.st_mtime_ns) == (mode, modified)

    @staticmethod
    def restores_owners() -> bool:
        return os.geteuid() == 0

    @staticmethod
    def set_owner(file: int, uid: int, gid: int) -> None:
        os.fchown(file, uid, gid)

    @staticmethod
    def set_mode(file: int, mode: int) -> None:
        os.fchmod(file, mode)

    @staticmethod
    def set_times(file: int, accessed: int, modified: int) -> None:
        os.utime(file, ns=(accessed, modified))

    @staticmethod
    def stored_time(file: int) -> int:
        """The modification time as the disk will have it. FUSE's exFAT repeats any time until it is unmounted."""
        time = os.fstat(file).st_mtime_ns
        return min(max(time, _FAT_TIMES[0]), _FAT_TIMES[1]) if linux.is_fat_through_fuse(file) else time

    @staticmethod
    def allow_holes(file: int) -> None:
        """Every file may have them."""

    @staticmethod
    def set_size(file: int, size: int) -> None:
        os.ftruncate(file, size)

    @staticmethod
    def drop_inherited_access(file: int) -> None:
        if sys.platform == "linux":
            for key in _ACCESS_ACL, _DEFAULT_ACL:
                try:
                    os.removexattr(file, key)
                except OSError as error:
                    if error.errno != errno.ENODATA and error.errno not in xattrs.UNSUPPORTED:
                        raise
