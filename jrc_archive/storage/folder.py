"""A medium in a local folder."""

import contextlib
import errno
import os
import stat
from functools import cached_property, partial
from pathlib import Path

from jrc_archive.errors import JrcError, cause
from jrc_archive.format import names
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

    @property
    def identity(self) -> str:
        return files.real_path(self.root)

    @cached_property
    def filesystem(self) -> disks.Filesystem | None:
        return disks.filesystem_of(self.root)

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
                    status = entry.stat()  # which fails for a link that leads nowhere
                    if not stat.S_ISDIR(status.st_mode):
                        found[folder + entry.name] = status.st_size if stat.S_ISREG(status.st_mode) else 0
                    elif not folder and names.is_volume_folder(entry.name):
                        self._scan(entry.name + "/", found)
                except OSError as error:
                    self._note(folder + entry.name, error)

    def _note(self, name: str, error: OSError) -> None:
        if error.errno in OUR_FAULTS:
            raise JrcError(f"Cannot read {self.path / name}: {cause(error)}. Try fewer --jobs.") from error
        link = isinstance(error, FileNotFoundError) and os.path.islink(self.root / name)
        if name not in self.unseen:
            self.unreadable[name] = "it is a link to something that is not there" if link else cause(error)
        if not files.is_damage(error):
            self.unseen.add(name)

    def is_vacant(self) -> bool:
        try:
            return not os.listdir(self.root)
        except OSError as error:  # Windows calls a drive without a disk not ready
            return isinstance(error, FileNotFoundError) or getattr(error, "winerror", 0) == 21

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
        else:
            with self._counting:
                self.bytes_read += len(out)

    def extents(self, name: str) -> list[space.Extent] | None:
        return space.extents(self.root / name)

    def will_read(self, name: str, offset: int, size: int) -> None:
        if self.kind.partition(".")[0] == "fuse":  # it may cache nothing, and then would fetch twice
            return
        with contextlib.suppress(OSError):
            if not (ahead := self._ahead.get(name)):
                ahead = self._ahead.setdefault(name, ReadAhead(self._reader(name)))
            ahead.announce(offset, offset + size)

    def forget(self, name: str) -> None:
        if ahead := self._ahead.pop(name, None):
            ahead.cancel()
        self._reader(name).forget()

    def changed(self, name: str) -> None:
        if ahead := self._ahead.pop(name, None):
            ahead.cancel()
        self._readers.pop(name, None)

    def written(self, name: str, start: int, stop: int) -> None:
        self._reader(name).written(start, stop)

    def is_being_written(self) -> bool:
        try:
            locks.locked(self.root, BlockingIOError()).close()
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False
