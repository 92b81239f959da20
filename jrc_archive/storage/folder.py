"""A medium in a local folder."""

import contextlib
import ctypes
import errno
import itertools
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from jrc_archive.errors import JrcError, cause
from jrc_archive.format import names
from jrc_archive.format.layout import SECTOR
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.system import disks, files, locks
from jrc_archive.system.files import write_at as _write

_LARGEST_EXTENT = 64 << 20
_OUR_FAULTS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)  # these say nothing about the medium


class FolderStore(Store):
    def __init__(self, location: str) -> None:
        super().__init__(location)
        self.path = Path(location)
        self._root = Path(files.long_path(location))
        self._unopened: dict[str, set[tuple[int, int]]] = {}
        self._bad_sectors: dict[str, set[int]] = {}  # a failing drive takes seconds over each: ask once
        self._counting = threading.Lock()
        self._locked: os.stat_result | None = None

    @property
    def identity(self) -> str:
        return files.real_path(self._root)

    def files(self) -> dict[str, int]:
        found: dict[str, int] = {}
        self._scan("", found)
        return found

    def _scan(self, folder: str, found: dict[str, int]) -> None:
        with os.scandir(self._root / folder) as entries:
            for entry in entries:
                try:
                    if entry.is_file():
                        found[folder + entry.name] = entry.stat().st_size
                    elif not folder and names.is_volume_folder(entry.name) and entry.is_dir():
                        self._scan(entry.name + "/", found)
                except OSError as error:
                    self._note(folder + entry.name, error)

    def _note(self, name: str, error: OSError) -> None:
        if error.errno in _OUR_FAULTS:
            raise JrcError(f"Cannot read {self.path / name}: {cause(error)}. Try fewer --jobs.") from error
        self.unreadable[name] = cause(error)

    def read(self, name: str, offset: int, out: memoryview) -> None:
        try:
            file = files.open_file(os.path.join(self._root, name))
        except OSError as error:
            self._unopened.setdefault(name, set()).add((offset, offset + len(out)))
            self._note(name, error)
            out[:] = bytes(len(out))
            return
        try:
            self._read(file, name, offset, out)
        finally:
            os.close(file)
        with self._counting:
            self.bytes_read += len(out)

    def _read(self, file: int, name: str, offset: int, out: memoryview) -> None:
        """Read a range, and where that fails its halves, down to single sectors."""
        sectors = range(offset // SECTOR, -(-(offset + len(out)) // SECTOR))
        bad = self._bad_sectors.get(name)
        if not bad or bad.isdisjoint(sectors):
            try:
                while len(out) and (count := files.read_some(file, offset, out)):
                    offset, out = offset + count, out[count:]
                out[:] = bytes(len(out))
                return
            except OSError as error:
                self._note(name, error)
                sectors = range(offset // SECTOR, sectors.stop)
        if len(sectors) == 1:
            self._bad_sectors.setdefault(name, set()).add(sectors[0])
            out[:] = bytes(len(out))
        else:
            middle = sectors[len(sectors) // 2] * SECTOR
            self._read(file, name, offset, out[: middle - offset])
            self._read(file, name, middle, out[middle - offset :])

    def unreadable_ranges(self, name: str) -> list[tuple[int, int]]:
        sectors = [
            (SECTOR * sector, SECTOR * (sector + 1)) for sector in list(self._bad_sectors.get(name, ()))
        ]
        ranges: list[tuple[int, int]] = []
        for start, stop in sorted([*sectors, *self._unopened.get(name, ())]):
            if ranges and start <= ranges[-1][1]:
                start, stop = ranges[-1][0], max(stop, ranges.pop()[1])
            ranges.append((start, stop))
        return ranges

    def filesystem(self) -> disks.Filesystem | None:
        return disks.filesystem_of(self._root)

    def will_read(self, name: str, offset: int, size: int) -> None:
        disks.read_ahead(self._root / name, offset, size)

    def forget(self, name: str) -> None:
        self._bad_sectors.pop(name, None)
        self._unopened.pop(name, None)
        disks.drop_cache(self._root / name)

    def create(self, name: str) -> NewFile:
        return _NewFile(self._with_folder(name))

    def _with_folder(self, name: str) -> Path:
        if self._locked and not os.path.samestat(self._locked, self._root.stat()):
            raise OSError(errno.ENODEV, "Its disk is no longer mounted")  # leave the bare mount point alone
        path = self._root / name
        if "/" in name and not path.parent.exists():
            path.parent.mkdir(exist_ok=True)
            files.sync_folder(self._root)
        return path

    def remove(self, name: str) -> None:
        path = self._root / name
        path.unlink(missing_ok=True)
        files.sync_folder(path.parent)
        if "/" in name:
            with contextlib.suppress(OSError):  # it goes with its last file
                path.parent.rmdir()

    def _in_place(self, name: str, flags: int) -> contextlib.AbstractContextManager[int]:
        """Open a file for writing, but never something else that has its name, nor what that leads to."""
        path = self._with_folder(name)
        if path.is_symlink() or (path.exists() and not path.is_file()):
            raise OSError(errno.EACCES, f"Its {name} is not a plain file")
        return files.opened(path, os.O_WRONLY | flags, follow=False)

    def patch(self, name: str, pieces: Iterable[tuple[int, memoryview]]) -> None:
        with self._in_place(name, os.O_CREAT) as file:
            for offset, data in pieces:
                _write(file, offset, data)

    def settle(self, name: str, size: int | None) -> None:
        with self._in_place(name, 0) as file:
            if size is not None:
                os.ftruncate(file, size)
            files.sync(file)
        files.sync_folder((self._root / name).parent)

    @contextlib.contextmanager
    def writing(self, *, make: bool = False) -> Iterator[None]:
        """The lock is on the folder itself: it leaves no file, and ends with its process."""
        if make:
            for folder in reversed([path for path in (self._root, *self._root.parents) if not path.exists()]):
                folder.mkdir(exist_ok=True)
                files.sync_folder(folder.parent)
        with contextlib.ExitStack() as stack:
            os.scandir(self._root).close()  # it must be a folder
            try:
                stack.enter_context(locks.locked(self._root))
            except locks.BusyError:
                raise JrcError(
                    f"Another jrc is writing to {self.location}. Wait for it to finish, and run this again."
                ) from None
            self._locked = self._root.stat()
            yield


class _NewFile(NewFile):
    def __init__(self, path: Path) -> None:
        self._path = path
        for attempt in itertools.count():
            self._draft = path.with_name(names.draft(path.name, attempt))
            with contextlib.suppress(FileExistsError):
                self._file = files.open_file(self._draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
                break
        self._size = self._reserved = 0

    def extend(self, size: int) -> None:
        """Files that grow side by side would be interleaved on the disk, so take space in large extents."""
        self._size = size
        if size > self._reserved and (fallocate := _fallocate()):
            extent = max(size - self._reserved, min(self._reserved // 4, _LARGEST_EXTENT))
            if fallocate(self._file, 1, self._reserved, extent):  # 1 keeps the size
                os.ftruncate(self._file, os.fstat(self._file).st_size)  # space is short: give back any part
            self._reserved += extent

    def write(self, offset: int, data: memoryview) -> None:
        _write(self._file, offset, data)

    def commit(self) -> None:
        os.ftruncate(self._file, self._size)
        files.sync(self._file)
        file, self._file = self._file, -1
        os.close(file)
        files.replace(self._draft, self._path)
        files.sync_folder(self._path.parent)

    def discard(self) -> None:
        file, self._file = self._file, -1
        with contextlib.suppress(OSError):
            if file >= 0:
                os.close(file)
        with contextlib.suppress(OSError):
            self._draft.unlink(missing_ok=True)
            if names.is_volume_folder(self._draft.parent.name):
                self._draft.parent.rmdir()  # if that was its last file


@cache
def _fallocate() -> Any:
    """Linux's own call. os.posix_fallocate would write every block where the filesystem lacks it."""
    call = getattr(ctypes.CDLL(None), "fallocate", None) if sys.platform == "linux" else None
    if call:
        call.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return call
