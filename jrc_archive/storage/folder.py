"""A medium in a local folder."""

import contextlib
import errno
import os
import threading
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path

from jrc_archive.errors import JrcError, cause
from jrc_archive.format import names
from jrc_archive.ranges import Ranges
from jrc_archive.storage.drafts import Draft
from jrc_archive.storage.read_ahead import ReadAhead
from jrc_archive.storage.sectors import OUR_FAULTS, SectorReader
from jrc_archive.storage.store import Store
from jrc_archive.system import disks, files, locks, space


class FolderStore(Store):
    def __init__(self, location: str) -> None:
        super().__init__(location)
        self.path = Path(location)
        self.root = Path(files.long_path(location))  # the same, for system calls
        self._readers: dict[str, SectorReader] = {}
        self._ahead: dict[str, ReadAhead] = {}
        self._unopened: dict[str, Ranges] = {}
        self._counting = threading.Lock()
        self._locked: os.stat_result | None = None

    @property
    def identity(self) -> str:
        return files.real_path(self.root)

    def filesystem(self) -> disks.Filesystem | None:
        return self._filesystem

    @cached_property
    def _filesystem(self) -> disks.Filesystem | None:
        return disks.filesystem_of(self.root)

    @property
    def kind(self) -> str:
        return self._filesystem.kind if self._filesystem else ""

    def files(self) -> dict[str, int]:
        if self.root.is_file():  # Windows would call its name invalid
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), self.location)
        found: dict[str, int] = {}
        self._scan("", found)
        return found

    def _scan(self, folder: str, found: dict[str, int]) -> None:
        with os.scandir(self.root / folder) as entries:
            for entry in entries:
                try:
                    if entry.is_file():
                        found[folder + entry.name] = entry.stat().st_size
                    elif not folder and names.is_volume_folder(entry.name) and entry.is_dir():
                        self._scan(entry.name + "/", found)
                except OSError as error:
                    self._note(folder + entry.name, error)

    def _note(self, name: str, error: OSError) -> None:
        if error.errno in OUR_FAULTS:
            raise JrcError(f"Cannot read {self.path / name}: {cause(error)}. Try fewer --jobs.") from error
        self.unreadable[name] = cause(error)

    def _reader(self, name: str) -> SectorReader:
        return self._readers.get(name) or self._readers.setdefault(
            name, SectorReader(str(self.root / name), self.kind, partial(self._note, name))
        )

    def read(self, name: str, offset: int, out: memoryview) -> None:
        if ahead := self._ahead.get(name):
            ahead.wait(offset, offset + len(out))
        try:
            self._reader(name).read(offset, out)
        except OSError as error:
            self._note(name, error)
            out[:] = bytes(len(out))
            with self._counting:
                self._unopened.setdefault(name, Ranges()).set(offset, offset + len(out))
        else:
            with self._counting:
                self.bytes_read += len(out)

    def unreadable_ranges(self, name: str) -> list[tuple[int, int]]:
        ranges = Ranges()
        for start, stop in (*self._reader(name).bad, *self._unopened.get(name, ())):
            ranges.set(start, stop)
        return list(ranges)

    def extents(self, name: str) -> list[space.Extent] | None:
        return space.extents(self.root / name)

    def will_read(self, name: str, offset: int, size: int) -> None:
        if self.kind.partition(".")[0] == "fuse":  # it may cache nothing, and then would fetch twice
            return
        with contextlib.suppress(OSError):
            if not (ahead := self._ahead.get(name)):
                status = os.stat(self.root / name)
                ahead = self._ahead.setdefault(
                    name, ReadAhead(self._reader(name), status.st_size, status.st_dev)
                )
            ahead.announce(offset, offset + size)

    def forget(self, name: str) -> None:
        if ahead := self._ahead.pop(name, None):
            ahead.cancel()
        self._reader(name).forget()

    def _gone(self, name: str) -> None:
        """Whatever has this name from here on is another file."""
        if ahead := self._ahead.pop(name, None):
            ahead.cancel()
        self._readers.pop(name, None)
        self._unopened.pop(name, None)

    def create(self, name: str) -> Draft:
        """Filesystems set folders apart on the disk, so a volume folder is made only at the commit."""

        def target() -> Path:
            self._gone(name)
            return self._with_folder(name)

        path = self._checked() / name
        return Draft(path.parent if path.parent.is_dir() else self.root, path.name, target)

    def _checked(self) -> Path:
        if self._locked and not os.path.samestat(self._locked, self.root.stat()):
            raise OSError(errno.ENODEV, "Its disk is no longer mounted")  # leave the bare mount point alone
        return self.root

    def _with_folder(self, name: str) -> Path:
        path = self._checked() / name
        if "/" in name and not path.parent.exists():
            path.parent.mkdir(exist_ok=True)
            files.sync_folder(self.root)
        return path

    def rename(self, old: str, new: str) -> None:
        source = self._checked() / old
        source.lstat()
        target = self._with_folder(new)
        # Where case is ignored, a name that differs only in that is found, but is not listed.
        respelled = old != new and old.lower() == new.lower() and target.name not in os.listdir(target.parent)
        if os.path.lexists(target) and not respelled:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(self.path / new))
        self._gone(new)
        os.rename(source, target)
        files.sync_folder(target.parent)
        self._left(old)

    def remove(self, name: str) -> None:
        (self.root / name).unlink(missing_ok=True)
        self._left(name)

    def _left(self, name: str) -> None:
        self._gone(name)
        folder = (self.root / name).parent
        files.sync_folder(folder)
        if "/" in name:
            with contextlib.suppress(OSError):  # it goes with its last file
                folder.rmdir()

    def _in_place(self, name: str, flags: int) -> contextlib.AbstractContextManager[int]:
        """Open a file for writing, but never something else that has its name, nor what that leads to."""
        path = self._with_folder(name)
        if path.is_symlink() or (path.exists() and not path.is_file()):
            raise OSError(errno.EACCES, f"Its {name} is not a plain file")
        return files.opened(path, os.O_WRONLY | flags, follow=False)

    def patch(self, name: str, pieces: Iterable[tuple[int, memoryview]]) -> None:
        with self._in_place(name, os.O_CREAT) as file:
            for offset, data in pieces:
                files.write_at(file, offset, data)
                self._reader(name).written(offset, offset + len(data))

    def settle(self, name: str, size: int | None) -> None:
        with self._in_place(name, 0) as file:
            if size is not None:
                space.set_size(file, size)
            files.sync(file)
        files.sync_folder((self.root / name).parent)

    @contextlib.contextmanager
    def writing(self, *, make: bool = False) -> Iterator[None]:
        """The lock is on the folder itself: it leaves no file, and ends with its process."""
        if make:
            for folder in reversed([path for path in (self.root, *self.root.parents) if not path.exists()]):
                folder.mkdir(exist_ok=True)
                files.sync_folder(folder.parent)
        with contextlib.ExitStack() as stack:
            os.scandir(self.root).close()  # it must be a folder
            try:
                stack.enter_context(locks.locked(self.root))
            except locks.BusyError:
                raise JrcError(
                    f"Another jrc is writing to {self.location}. Wait for it to finish, and run this again."
                ) from None
            self._locked = self.root.stat()
            yield
