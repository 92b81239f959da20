"""What an open folder does alike on every system. `posix.py` describes the other methods."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator

from jrc_archive.system import disks, locks, sources
from jrc_archive.system.metadata import xattrs

# Private, and sticky, which nobody makes a private folder. So a later run knows it for unfinished.
UNFINISHED = 0o1700
_ACCESS_ACL, _DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
_FAT_TIMES = 315_532_800 * 10**9, 4_354_819_198 * 10**9  # 1980 to 2107


class BaseFolder:
    def __init__(self, descriptor: int, path: bytes | None = None) -> None:
        """Names are looked up from the `path` if there is one, and else from the descriptor."""
        self.descriptor, self._place = descriptor, path or descriptor
        self._from = None if path else descriptor
        self._announcement = contextlib.ExitStack()

    def _path(self, leaf: bytes) -> bytes:
        return leaf

    def close(self) -> None:
        os.close(self.descriptor)
        self._announcement.close()

    def status(self, leaf: bytes) -> os.stat_result | None:
        try:
            return os.lstat(self._path(leaf), dir_fd=self._from)
        except FileNotFoundError:
            return None

    def names(self) -> Iterator[bytes]:
        with os.scandir(self._place) as entries:
            yield from (os.fsencode(entry.name) for entry in entries)

    def read_symlink(self, leaf: bytes) -> bytes:
        return sources.read_link(self._from, self._path(leaf))

    def link(self, leaf: bytes, into: "BaseFolder", name: bytes) -> None:
        old, new = self._path(leaf), into._path(name)
        os.link(old, new, src_dir_fd=self._from, dst_dir_fd=into._from, follow_symlinks=False)

    def remove_folder(self, leaf: bytes) -> None:
        os.rmdir(self._path(leaf), dir_fd=self._from)

    def path_of(self, leaf: bytes) -> bytes:
        """For the calls that take no descriptor."""
        return xattrs.path_in(self._from, self._path(leaf))

    def announce(self, *, alone: bool = False) -> bool:
        """Say, until it is closed, that this folder is being written. With `alone`, False if others say so."""
        self._announcement.close()
        with contextlib.suppress(OSError):
            return locks.take(self._place, self._announcement, shared=not alone)
        return True

    def passes_on_access(self) -> bool:
        """Whether what is made here inherits an access list, of the kind that archives hold."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                return bool(os.getxattr(self.descriptor, _DEFAULT_ACL))
        return False

    @staticmethod
    def drop_inherited_access(file: int) -> None:
        if sys.platform == "linux":
            for key in _ACCESS_ACL, _DEFAULT_ACL:
                try:
                    os.removexattr(file, key)
                except OSError as error:
                    if error.errno != errno.ENODATA and error.errno not in xattrs.UNSUPPORTED:
                        raise

    @staticmethod
    def is_unfinished(status: os.stat_result) -> bool:
        return status.st_mode & 0o1777 == UNFINISHED

    @staticmethod
    def stored_time(file: int) -> int:
        """The modification time as the disk will have it. FUSE's exFAT repeats any time until it is unmounted."""
        time = os.fstat(file).st_mtime_ns
        return min(max(time, _FAT_TIMES[0]), _FAT_TIMES[1]) if disks.is_fat_through_fuse(file) else time
