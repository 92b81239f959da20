"""Restores members into a folder. Each is built under a temporary name and renamed when whole."""

import contextlib
import errno
import os
import stat
from pathlib import Path

from jrc_archive.errors import JrcError, cause
from jrc_archive.payload.features import UNSUPPORTED
from jrc_archive.payload.parse.member_reader import Content, drain
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.attributes import Attributes
from jrc_archive.payload.unpack.contents import has_content, write_content
from jrc_archive.payload.unpack.dispatch import ConflictError, RefusedError
from jrc_archive.payload.unpack.safe_paths import SafePaths, open_folder

_FULL = (errno.ENOSPC, errno.EDQUOT)
_NO_SUCH_FEATURE = UNSUPPORTED | {errno.EPERM}  # FAT answers EPERM.


class FolderSink:
    def __init__(self, target: Path, *, overwrite: bool) -> None:
        if os.open not in os.supports_dir_fd:
            raise JrcError(
                "This system cannot restore into a folder safely. Use `--to -` and unpack the tar."
            )
        try:
            target.mkdir(parents=True, exist_ok=True)
            self._paths = SafePaths(target)
            self._origins = SafePaths(target)  # A hard link needs two folders open at once.
        except OSError as error:
            reason = "it is not a folder" if isinstance(error, FileExistsError) else cause(error)
            raise JrcError(f"Cannot restore into {target}: {reason}. Choose another folder.") from error
        self._target = target
        self._overwrite = overwrite
        self._attributes = Attributes()
        self._folders: list[Member] = []
        self._restored: set[int] = set()  # inodes, kept only when overwriting
        self._draft = b".jrc-%b.part" % os.urandom(6).hex().encode()
        self._create = os.O_WRONLY | os.O_CREAT | os.O_EXCL

    def add(self, member: Member, content: Content) -> bool:
        try:
            folder, leaf = self._paths.locate(member.name)
            if member.kind == "folder":
                self._add_folder(folder, leaf, member)
                return True
            exists = _exists(folder, leaf)
            if exists and self._keep(folder, leaf, member, content):
                self._claim(folder, leaf)
                return True
            try:
                if member.kind == "file":
                    file = os.open(self._draft, self._create, 0o600, dir_fd=folder)
                    try:
                        write_content(file, member, content)
                        self._attributes.apply(file, member)
                        if exists:
                            os.fsync(file)  # The old file goes only once the new one is on the disk.
                    finally:
                        os.close(file)
                elif not self._draft_special(folder, member):
                    return False
                # Content that spans chunks takes long enough for the name to be taken meanwhile.
                if not isinstance(content, memoryview) and not self._overwrite and _exists(folder, leaf):
                    raise ConflictError
                self._publish(folder, leaf, exists)
            except BaseException:
                self._discard(folder)
                raise
        except OSError as error:
            raise self._explain(error, member) from error
        return True

    def link(self, member: Member) -> bool:
        try:
            origin_folder, origin = self._origins.locate(member.link)
            folder, leaf = self._paths.locate(member.name)
            if exists := _exists(folder, leaf):
                if os.path.samestat(os.lstat(leaf, dir_fd=folder), os.lstat(origin, dir_fd=origin_folder)):
                    return True
                if not self._overwrite:
                    return False
            try:
                try:
                    os.link(
                        origin,
                        self._draft,
                        src_dir_fd=origin_folder,
                        dst_dir_fd=folder,
                        follow_symlinks=False,
                    )
                except OSError as error:
                    if error.errno in _FULL:
                        raise
                    self._attributes.miss("the hard link (a copy stands in)", member, error)
                    return False
                self._publish(folder, leaf, exists)
            except BaseException:
                self._discard(folder)
                raise
        except OSError as error:
            raise self._explain(error, member) from error
        return True

    def imply(self, folder: Member) -> None:
        try:
            parent, leaf = self._paths.locate(folder.name)
            # A folder that was there before stays as it is, unless an earlier run left it read-only.
            if (
                not _exists(parent, leaf)
                or folder.name in self._paths.made
                or os.lstat(leaf, dir_fd=parent).st_mode & 0o700 != 0o700
            ):
                self._paths.made.discard(folder.name)
                self._add_folder(parent, leaf, folder)
        except ConflictError as error:
            raise RefusedError("something that is not a folder has its name") from error
        except OSError as error:
            raise self._explain(error, folder) from error

    def close(self) -> list[str]:
        """Finish the folders, deepest first, now that nothing more goes into them. Returns warnings."""
        try:
            for member in sorted(self._folders, key=lambda member: member.name, reverse=True):
                try:
                    folder = open_folder(*self._paths.locate(member.name))
                except (OSError, RefusedError) as error:
                    self._attributes.miss("the attributes", member, error)
                    continue
                try:
                    self._attributes.apply(folder, member)
                finally:
                    os.close(folder)
        finally:
            self._paths.close()
            self._origins.close()
        return self._attributes.warnings()

    def _add_folder(self, folder: int, leaf: bytes, member: Member) -> None:
        try:
            os.mkdir(leaf, 0o700, dir_fd=folder)
        except FileExistsError:
            mode = os.lstat(leaf, dir_fd=folder).st_mode
            if not stat.S_ISDIR(mode):
                if not self._overwrite:
                    raise ConflictError from None
                os.unlink(leaf, dir_fd=folder)
                os.mkdir(leaf, 0o700, dir_fd=folder)
            elif mode & 0o700 != 0o700:  # An earlier run left it read-only.
                with contextlib.suppress(OSError, NotImplementedError, ValueError):
                    os.chmod(leaf, stat.S_IMODE(mode) | 0o700, dir_fd=folder, follow_symlinks=False)
        self._folders.append(member)

    def _keep(self, folder: int, leaf: bytes, member: Member, content: Content) -> bool:
        """True if what has the name is the member already, False if it is to be replaced."""
        status = os.lstat(leaf, dir_fd=folder)
        if self._overwrite and (
            not isinstance(content, memoryview)  # It can be read only once.
            or (stat.S_IMODE(status.st_mode), status.st_mtime_ns) != (member.mode, member.mtime_ns)
        ):
            return False
        if member.kind == "symlink":
            same = stat.S_ISLNK(status.st_mode) and os.readlink(leaf, dir_fd=folder) == member.link
        elif member.kind == "fifo":
            same = stat.S_ISFIFO(status.st_mode)
        elif same := stat.S_ISREG(status.st_mode):
            file = os.open(leaf, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                same = has_content(file, member, content)
            finally:
                os.close(file)
        if not same and not self._overwrite:
            drain(content)  # If the archive's copy is lost, that is the news.
            raise ConflictError
        return same

    def _draft_special(self, folder: int, member: Member) -> bool:
        """Make a symlink or a fifo. False if the filesystem has none."""
        if 0 in member.link:
            raise RefusedError("its link target holds a NUL byte")
        try:
            if member.kind == "symlink":
                os.symlink(member.link, self._draft, dir_fd=folder)
            else:
                os.mkfifo(self._draft, 0o600, dir_fd=folder)
        except OSError as error:
            if error.errno not in _NO_SUCH_FEATURE:
                raise
            self._attributes.miss(f"the {member.kind}", member, error)
            return False
        if member.kind == "symlink":
            self._attributes.apply_to_symlink(folder, self._draft, member)
        else:
            fifo = os.open(self._draft, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                self._attributes.apply(fifo, member)
            finally:
                os.close(fifo)
        return True

    def _publish(self, folder: int, leaf: bytes, exists: bool) -> None:
        if exists:
            status = os.lstat(leaf, dir_fd=folder)
            if stat.S_ISDIR(status.st_mode):
                raise RefusedError("a folder has its name, and folders are never replaced")
            if status.st_nlink == 1 and _inode(status) in self._restored:
                raise RefusedError("the target does not tell its name from that of another restored file")
        os.rename(self._draft, leaf, src_dir_fd=folder, dst_dir_fd=folder)
        self._claim(folder, leaf)

    def _claim(self, folder: int, leaf: bytes) -> None:
        """Where names ignore letter case, overwriting must not let `readme` replace our own `README`."""
        if self._overwrite and (status := os.lstat(leaf, dir_fd=folder)).st_ino:
            self._restored.add(_inode(status))

    def _discard(self, folder: int) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._draft, dir_fd=folder)

    def _explain(self, error: OSError, member: Member) -> Exception:
        if error.errno in _FULL or error.errno == errno.EROFS:
            return JrcError(
                f"Cannot write {self._target / os.fsdecode(member.name)}: {cause(error)}. Make room or "
                "choose another folder, and run the command again; the files already restored are kept."
            )
        return RefusedError(f"it cannot be written: {cause(error)}")


def _inode(status: os.stat_result) -> int:
    return status.st_dev << 64 | status.st_ino


def _exists(folder: int, leaf: bytes) -> bool:
    try:
        os.lstat(leaf, dir_fd=folder)
    except FileNotFoundError:
        return False
    return True
