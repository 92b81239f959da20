"""Restores members into a folder. Each is built under a temporary name and renamed when whole."""

import contextlib
import errno
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from jrc_archive.errors import JrcError, cause, failing
from jrc_archive.payload.parse.catalog import Catalog
from jrc_archive.payload.parse.member_reader import Content, drain
from jrc_archive.payload.records.member import FILE_TYPES, Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.attributes import Attributes
from jrc_archive.payload.unpack.contents import write_content
from jrc_archive.payload.unpack.cursor import Cursor
from jrc_archive.payload.unpack.delivery import Sink
from jrc_archive.payload.unpack.existing import are_alike, are_one, as_member, is_current, is_same
from jrc_archive.payload.unpack.folders import Folders
from jrc_archive.payload.unpack.names import Twins, changed_name, check_name, new_draft
from jrc_archive.payload.unpack.outcome import ConflictError, Outcome, RefusedError, UnfitNameError
from jrc_archive.payload.unpack.safe_paths import Place, SafePaths, unfit
from jrc_archive.system import files
from jrc_archive.system.files import closing
from jrc_archive.system.folder import Folder
from jrc_archive.system.folder.flush import Flusher
from jrc_archive.system.metadata.times import times_agree
from jrc_archive.system.metadata.xattrs import UNSUPPORTED
from jrc_archive.system.names import name_text
from jrc_archive.system.sources import file_type, is_folder

_FULL = (errno.ENOSPC, errno.EDQUOT)
_NO_SUCH_FEATURE = UNSUPPORTED | {errno.EPERM}  # FAT answers EPERM.


class FolderSink(Sink):
    """Leaving it as a context finishes the folders and, unless an error ends it, makes everything durable."""

    def __init__(
        self, target: Path, catalog: Catalog, *, overwrite: bool, change_names: bool = False
    ) -> None:
        self.target = target
        self.attributes, self.flusher = Attributes(), Flusher()
        try:
            self.root = Folder.at(target)
            self.flusher.note(self.root)
        except OSError as error:
            reason = "it is not a folder" if isinstance(error, FileExistsError) else cause(error)
            raise JrcError(f"Cannot restore into {target}: {reason}. Choose another folder.") from error
        self.paths = SafePaths(self.root, self.flusher, Twins(catalog), change_names=change_names)
        self._origins = Cursor(self.root)  # A hard link needs two folders open at once.
        self._overwrite = overwrite
        self._folders = Folders(self.paths, self.attributes, overwrite=overwrite)
        self._held: dict[bytes, tuple[Folder, bytes, bytes]] = {}  # where a held file lies, and as which link
        self._draft = new_draft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failed: object, *_: object) -> None:
        try:
            if failed:
                self._folders.finish(self.reach)
            else:
                self.finish()
        finally:
            for part in self.paths, self._origins, self.flusher, self.root:
                part.close()

    def add(self, member: Member, content: Content) -> bool:
        try:
            if member.kind == "folder":
                self._folders.add(member, implied=False)
                return True
            folder, leaf, status = self._locate(member)
            if status is not None and self._keep(folder, leaf, status, member, content):
                self.paths.claim(member.name, leaf, False)
                return True
            try:
                if member.kind == "file":
                    self._write(folder, self._draft, member, content, status)
                elif not self._draft_special(folder, member):
                    return False
                # Content that spans chunks takes long enough for the name to be taken meanwhile.
                if not isinstance(content, memoryview) and not self._overwrite and folder.status(leaf):
                    raise ConflictError
                if status is not None and self._keep_linked(folder, leaf, status, member):
                    self.paths.claim(member.name, leaf, False)
                    self._discard(folder, self._draft)
                else:
                    self._publish((folder, leaf, status), member)
            except BaseException:
                self._discard(folder, self._draft)
                raise
        except OSError as error:
            raise self._explain(error, member) from error
        return True

    def link(self, member: Member) -> None:
        try:
            held = self._held.get(member.link)
            origin = held[:2] if held else self.reach(member.link)
            place = folder, leaf, status = self._locate(member)
            if (held and held[2] == member.name) or (
                status is not None and self._keep_link(folder, leaf, status, member, *origin)
            ):
                return self.paths.claim(member.name, leaf, False)
            try:
                origin[0].link(origin[1], folder, self._draft)
            except OSError as error:
                if error.errno in _FULL:
                    raise
                with as_member(*origin, member) as (copy, content):
                    self.add(copy, content)
                return self.attributes.miss("the hard link (a copy stands in)", member, error)
            try:
                self._publish(place, member)
            finally:  # Renaming onto another name of the same file leaves both.
                self._discard(folder, self._draft)
        except OSError as error:
            raise self._explain(error, member) from error

    @contextlib.contextmanager
    def holding(self, file: Member, content: Content, links: Sequence[Member]) -> Iterator[None]:
        folder, draft = self.root, new_draft()
        with contextlib.suppress(OSError, RefusedError):  # The root may lie on another filesystem.
            folder = self._locate(links[0])[0]
        try:
            with contextlib.ExitStack() as stack:
                folder = stack.enter_context(contextlib.closing(folder.again()))
                folder.announce()
                stack.callback(self._discard, folder, draft)
                self._write(folder, draft, file, content, None)
                folder, leaf, name = self._find_equal(folder, draft, file, links) or (folder, draft, b"")
                folder = stack.enter_context(contextlib.closing(folder.again()))
                self._held = {file.name: (folder, leaf, name)}
                stack.callback(self._held.clear)
                yield
        except OSError as error:
            raise self._explain(error, links[0]) from error

    def _find_equal(
        self, source: Folder, draft: bytes, file: Member, links: Sequence[Member]
    ) -> tuple[Folder, bytes, bytes] | None:
        """A link that an earlier run restored takes the place of a held file, since it may have further names."""
        ours = source.status(draft)
        for link in links:
            with contextlib.suppress(OSError, RefusedError):
                folder, leaf, status = self._locate(link)
                if status and ours and are_alike(status, ours):
                    with as_member(source, draft, file) as (copy, content):
                        if is_same(folder, leaf, status, copy, content):
                            return folder, leaf, link.name
        return None

    def imply(self, folder: Member) -> None:
        try:
            self._folders.add(folder, implied=True)
        except ConflictError as error:
            raise RefusedError("something that is not a folder has its name") from error
        except OSError as error:
            raise self._explain(error, folder) from error

    def reach(self, name: bytes) -> tuple[Folder, bytes]:
        """Where something lies that was restored before. The folder is valid until the next call."""
        check_name(name)
        return self._origins.locate(self.paths.actual(name))

    def seems_to_have(self, row: Row) -> bool:
        """By its kind, its time and its size."""
        try:
            folder, leaf = self.reach(row.name)
            status = folder.status(leaf)
        except (OSError, RefusedError):
            return False
        if not status or file_type(status) != FILE_TYPES.get(row.kind):
            return False
        sized = row.kind not in ("file", "hardlink") or status.st_size == row.size
        return sized and times_agree(status.st_mtime_ns, row.mtime_ns)

    def finish(self) -> None:
        """Give the folders their attributes, and make everything durable."""
        self._folders.finish(self.reach)
        advice = "Files there may be damaged. Check it, and restore again with --overwrite or elsewhere"
        with failing(f"finish {self.target}, whose disk did not take all that was written", advice):
            self.flusher.flush()

    def noted_in(self, outcome: Outcome) -> Outcome:
        """Add the warnings and the changed names, which are final once the folders are."""
        outcome.warnings += self.attributes.warnings()
        outcome.renamed = {name_text(name): name_text(path) for name, path in self.paths.renamed.items()}
        return outcome

    def _locate(self, member: Member) -> Place:
        def attempt() -> Place:
            place = _, leaf, status = self.paths.locate(member.name)
            if status is not None and self._overwrite:
                self.paths.check_replaceable(member.name, leaf)
            return place

        return self.paths.changing_names(attempt)

    def _keep(
        self, folder: Folder, leaf: bytes, status: os.stat_result, member: Member, content: Content
    ) -> bool:
        """True if what has the name is the member already, False if it is to be replaced."""
        if self._overwrite:  # Content that spans chunks can be read only once.
            return isinstance(content, memoryview) and is_current(folder, leaf, status, member, content)
        if not is_same(folder, leaf, status, member, content):
            drain(content)  # If the archive's copy is lost, that is the news.
            raise ConflictError
        return True

    def _keep_linked(self, folder: Folder, leaf: bytes, status: os.stat_result, member: Member) -> bool:
        """Replacing a file by its equal would only part it from its other names."""
        if status.st_nlink == 1 or member.kind != "file":
            return False
        with as_member(folder, self._draft, member) as (copy, content):
            return is_current(folder, leaf, status, copy, content)

    def _keep_link(
        self, folder: Folder, leaf: bytes, status: os.stat_result, link: Member, source: Folder, origin: bytes
    ) -> bool:
        """An equal copy, as an earlier run with --include leaves it, is not kept but joined to its file."""
        theirs = source.status(origin)
        if theirs is not None and are_one(status, theirs):
            return True
        if self._overwrite or theirs is None:
            return False
        with as_member(source, origin, link) as (copy, content):
            if not is_same(folder, leaf, status, copy, content):
                raise ConflictError
        if not are_alike(status, theirs):
            why = "a separate copy with another time or owner exists, which only --overwrite replaces"
            self.attributes.miss("the hard link", link, OSError(why))
        return not are_alike(status, theirs)

    def _write(
        self, folder: Folder, draft: bytes, member: Member, content: Content, replaces: os.stat_result | None
    ) -> None:
        file = folder.create(draft)
        try:
            write_content(file, member, content)
            self.attributes.apply(file, member, self.paths.passes_on_access or draft != self._draft)
            if replaces is not None:
                files.sync(file)  # The old file goes only once the new one is on the disk.
            elif self.flusher.each_file:
                self.flusher.written(file)
        finally:
            os.close(file)

    def _draft_special(self, folder: Folder, member: Member) -> bool:
        """Make a symlink or a fifo. False if the filesystem has none."""
        if 0 in member.link:
            raise RefusedError("its link target holds a NUL byte")
        try:
            if member.kind == "symlink":
                folder.make_symlink(
                    self._draft, member.link, lambda: self.paths.twins.leads_to_folder(member)
                )
            else:
                folder.make_fifo(self._draft)
        except OSError as error:
            if error.errno not in _NO_SUCH_FEATURE:
                raise
            self.attributes.miss(f"the {member.kind}", member, error)
            return False
        if member.kind == "symlink":
            self.attributes.apply_to_symlink(folder, self._draft, member)
        else:
            with closing(folder.open(self._draft)) as fifo:
                self.attributes.apply(fifo, member, self.paths.passes_on_access)
        return True

    def _publish(self, place: Place, member: Member) -> None:
        folder, leaf, status = place
        if status is not None and is_folder(status):
            raise RefusedError("a folder has its name, and folders are never replaced")
        try:
            folder.rename(self._draft, leaf, status is not None)
        except OSError as error:  # Some filesystems object to a name only when it is given.
            refusal = unfit(member.name, error)
            if not isinstance(refusal, UnfitNameError) or not folder.status(self._draft):
                raise
            self.paths.change(refusal)
            if folder.status(leaf := changed_name(leaf)):
                raise refusal from error
            folder.rename(self._draft, leaf, False)
        self.paths.claim(member.name, leaf, status is None)

    def _discard(self, folder: Folder, draft: bytes) -> None:
        with contextlib.suppress(OSError):
            folder.remove(draft)

    def _explain(self, error: OSError, member: Member) -> Exception:
        if error.errno in _FULL or error.errno == errno.EROFS:
            return JrcError(
                f"Cannot write {self.target / name_text(member.name)}: {cause(error)}. Make room or "
                "choose another folder, and run the command again; the files already restored are kept."
            )
        return RefusedError(f"it cannot be written: {cause(error)}")
