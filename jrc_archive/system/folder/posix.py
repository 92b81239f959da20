"""A folder as a descriptor. Calls are relative to it and follow no symlink, whatever changes meanwhile."""

import os
import stat
import sys
from collections.abc import Callable
from pathlib import Path

from jrc_archive.system.folder.base import UNFINISHED, BaseFolder

assert sys.platform != "win32"

_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_CREATE = os.O_RDWR | os.O_CREAT | os.O_EXCL


class Folder(BaseFolder):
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
        os.mkdir(leaf, UNFINISHED if unfinished else 0o777, dir_fd=self.descriptor)
        if unfinished and sys.platform != "linux":  # Only there does mkdir take the sticky bit.
            self._chmod(leaf, UNFINISHED)

    def make_writable(self, leaf: bytes, status: os.stat_result) -> None:
        """Let a folder's owner in, if that is allowed."""
        if status.st_mode & 0o700 != 0o700:
            self._chmod(leaf, stat.S_IMODE(status.st_mode) | 0o700)

    def make_symlink(self, leaf: bytes, target: bytes, to_folder: Callable[[], bool]) -> None:
        """Windows must be told whether the target is to be a folder."""
        os.symlink(target, leaf, dir_fd=self.descriptor)

    def make_fifo(self, leaf: bytes) -> None:
        if os.mkfifo in os.supports_dir_fd:
            os.mkfifo(leaf, 0o600, dir_fd=self.descriptor)
        else:  # macOS before 13
            os.mkfifo(self.path_of(leaf), 0o600)

    def rename(self, leaf: bytes, name: bytes, replace: bool) -> None:
        """Without `replace`, the caller has found the name free."""
        os.rename(leaf, name, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)

    def remove(self, leaf: bytes) -> None:
        os.unlink(leaf, dir_fd=self.descriptor)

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
