"""Gives restored files their owners, extended attributes, permissions and times, where it can."""

import errno
import os
import stat
import time
from collections.abc import Callable
from dataclasses import replace

from jrc_archive.errors import cause
from jrc_archive.payload.records.member import Member
from jrc_archive.system.folder import Folder
from jrc_archive.system.metadata.xattrs import read_xattrs, write_xattr
from jrc_archive.system.names import name_text

_SET_ID = stat.S_ISUID | stat.S_ISGID
_REFUSALS = (OSError, OverflowError, ValueError)  # The last two: a value that the system cannot express.
# Every filesystem holds the times from 1980 to 2037. Past its own range it takes the nearest, without an error.
_EARLIEST, _LATEST = 315_619_200 * 10**9, 2_145_916_800 * 10**9
_COARSEST = 2 * 10**9  # the steps in which FAT counts
_ACCESS_LIST = b"system.posix_acl_"


class Attributes:
    """What the target cannot keep becomes one warning for each feature."""

    def __init__(self) -> None:
        self._owners = Folder.restores_owners()
        self._now = time.time_ns()
        self.missed: dict[str, tuple[int, str, str]] = {}  # feature -> how often, the first name, and why

    def apply(self, file: int, member: Member, inherited: bool) -> None:
        """The order matters: a new owner clears set-id bits, and xattrs need write permission."""
        mode = member.mode
        if self._owners:
            self._attempt("the owner", member, lambda: Folder.set_owner(file, member.uid, member.gid))
        if inherited:
            self._attempt("the access list", member, lambda: Folder.drop_inherited_access(file))
        if member.xattrs:
            self._set_xattrs(file, member)
        if mode & _SET_ID and member.kind == "file":
            # A program must not come to run as whoever restored it.
            status = os.fstat(file)
            mode &= ~stat.S_ISUID if status.st_uid != member.uid else ~0
            mode &= ~stat.S_ISGID if status.st_gid != member.gid else ~0
            if mode != member.mode:
                self.miss("the set-id bits", member, OSError(errno.EPERM, "the owner differs"))
        self._attempt("the permissions", member, lambda: Folder.set_mode(file, mode))
        try:
            Folder.set_times(file, self._now, member.mtime_ns)
            if not _EARLIEST <= member.mtime_ns < _LATEST:
                _check_time(Folder.stored_time(file), member)
        except _REFUSALS as error:
            self.miss("the modification time", member, error)

    def apply_without_opening_up(self, folder: int, member: Member) -> None:
        """For a folder that was there before, and may hold more than the archive knows of."""
        status = os.fstat(folder)
        lists = [xattr for xattr in member.xattrs if xattr[0].startswith(_ACCESS_LIST)]
        other_people = (self._owners and (status.st_uid, status.st_gid) != (member.uid, member.gid)) or (
            lists and not set(lists) <= set(read_xattrs(folder))
        )
        if member.mode & ~status.st_mode & 0o077 or (other_people and status.st_mode & 0o005 != 0o005):
            why = "the folder that was there is more private, and only --overwrite opens it up"
            self.miss("the access rights", member, OSError(why))
            member = replace(
                member,
                mode=member.mode & (status.st_mode | 0o700) | status.st_mode & stat.S_ISVTX,
                uid=status.st_uid,
                gid=status.st_gid,
                xattrs=tuple(xattr for xattr in member.xattrs if xattr not in lists),
            )
        self.apply(folder, member, False)

    def apply_to_symlink(self, folder: Folder, leaf: bytes, member: Member) -> None:
        if self._owners:
            self._attempt("the owner", member, lambda: folder.set_symlink_owner(leaf, member.uid, member.gid))
        if member.xattrs:
            self._set_xattrs(folder.path_of(leaf), member)
        try:
            folder.set_symlink_times(leaf, self._now, member.mtime_ns)
            if not _EARLIEST <= member.mtime_ns < _LATEST and (status := folder.status(leaf)):
                _check_time(status.st_mtime_ns, member)
        except _REFUSALS as error:
            self.miss("the modification time", member, error)

    def miss(self, feature: str, member: Member, error: Exception) -> None:
        reason = cause(error) if isinstance(error, OSError) else "the value is out of range"
        count, name, reason = self.missed.get(feature, (0, name_text(member.name), reason))
        self.missed[feature] = count + 1, name, reason

    def warnings(self) -> list[str]:
        return [
            f"Could not restore {feature} of {name}"
            + (f" and {count - 1} more" if count > 1 else "")
            + f": {reason}."
            for feature, (count, name, reason) in self.missed.items()
        ]

    def _attempt(self, feature: str, member: Member, call: Callable[[], None]) -> None:
        try:
            call()
        except _REFUSALS as error:
            self.miss(feature, member, error)

    def _set_xattrs(self, file: int | bytes, member: Member) -> None:
        refusal = None
        for key, value in member.xattrs:
            try:
                write_xattr(file, key, value)
            except _REFUSALS as error:
                refusal = error
        if refusal is not None:
            self.miss("the extended attributes", member, refusal)


def _check_time(stored: int, member: Member) -> None:
    if abs(stored - member.mtime_ns) > _COARSEST:
        raise OSError("the target cannot hold that time")
