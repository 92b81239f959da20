"""Gives restored files their owners, extended attributes, permissions and times, where it can."""

import errno
import os
import stat
import time

from jrc_archive.errors import cause
from jrc_archive.payload.features import path_in, write_xattr
from jrc_archive.payload.records.member import Member

_SET_ID = stat.S_ISUID | stat.S_ISGID
_REFUSALS = (OSError, OverflowError, ValueError)  # The last two: a value that the system cannot express.


class Attributes:
    """What the target cannot keep becomes one warning for each feature."""

    def __init__(self) -> None:
        self._as_root = os.geteuid() == 0
        self._now = time.time_ns()
        self._missed: dict[str, tuple[int, bytes, str]] = {}

    def apply(self, file: int, member: Member) -> None:
        """The order matters: a new owner clears set-id bits, and xattrs need write permission."""
        mode = member.mode
        if self._as_root:
            try:
                os.fchown(file, member.uid, member.gid)
            except _REFUSALS as error:
                self.miss("the owner", member, error)
        if member.xattrs:
            self._set_xattrs(file, member)
        if mode & _SET_ID and member.kind == "file":
            # A program must not come to run as whoever restored it.
            status = os.fstat(file)
            mode &= ~stat.S_ISUID if status.st_uid != member.uid else ~0
            mode &= ~stat.S_ISGID if status.st_gid != member.gid else ~0
            if mode != member.mode:
                self.miss("the set-id bits", member, OSError(errno.EPERM, "the owner differs"))
        try:
            os.fchmod(file, mode)
        except OSError as error:
            self.miss("the permissions", member, error)
        try:
            os.utime(file, ns=(self._now, member.mtime_ns))
        except _REFUSALS as error:
            self.miss("the modification time", member, error)

    def apply_to_symlink(self, folder: int, leaf: bytes, member: Member) -> None:
        if self._as_root:
            try:
                os.chown(leaf, member.uid, member.gid, dir_fd=folder, follow_symlinks=False)
            except _REFUSALS as error:
                self.miss("the owner", member, error)
        self._set_xattrs(path_in(folder, leaf), member)
        try:
            os.utime(leaf, ns=(self._now, member.mtime_ns), dir_fd=folder, follow_symlinks=False)
        except _REFUSALS as error:
            self.miss("the modification time", member, error)

    def miss(self, feature: str, member: Member, error: Exception) -> None:
        reason = cause(error) if isinstance(error, OSError) else "the value is out of range"
        count, name, reason = self._missed.get(feature, (0, member.name, reason))
        self._missed[feature] = count + 1, name, reason

    def warnings(self) -> list[str]:
        return [
            f"Could not restore {feature} of {os.fsdecode(name)}"
            + (f" and {count - 1} more" if count > 1 else "")
            + f": {reason}."
            for feature, (count, name, reason) in self._missed.items()
        ]

    def _set_xattrs(self, file: int | bytes, member: Member) -> None:
        refusal = None
        for key, value in member.xattrs:
            try:
                write_xattr(file, key, value)
            except _REFUSALS as error:
                refusal = error
        if refusal is not None:
            self.miss("the extended attributes", member, refusal)
