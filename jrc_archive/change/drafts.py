"""A new local file, which has a name of its own until it is whole, and may take its space ahead of its data."""

import contextlib
import errno
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from jrc_archive.change.editor import NewFile
from jrc_archive.format import names
from jrc_archive.system import files, space

_BLOCK = 4096
_FILL = 8 << 20  # of zeros, written at once
_LONG_WRITE = 16 << 20  # gathers in the cache, and then goes to the disk in one go


def _new_draft(path: Path) -> Path:
    for attempt in itertools.count():
        with contextlib.suppress(FileExistsError):
            draft = path.with_name(names.draft(path.name, attempt))
            os.close(files.open_file(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
            break
    return draft


class Draft(NewFile):
    """It is open only from its first `extend` on, so any number can wait.

    It lies beside `path`, or in an `earlier` draft, of which it keeps every byte that it does not write again.
    `rename` gives it its name, and returns its folder.
    """

    def __init__(self, path: Path, rename: Callable[[Path], Path], earlier: Path | None = None) -> None:
        self._path: Path | None = earlier or _new_draft(path)
        self._rename, self._stays = rename, earlier is not None
        self._kept = earlier.stat().st_size if earlier else 0
        self.reserved = self._kept  # bytes that have their space or their data
        self._file: int | None = None
        self._size = self._sent = 0
        self._tail = bytearray()  # the last, partial block waits here: btrfs moves what is written twice
        self._lock = threading.Lock()

    def _open(self) -> int:
        if not self._path:
            raise FileNotFoundError(errno.ENOENT, "Its draft is gone")
        return files.open_file(self._path, os.O_WRONLY, follow=False)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[int]:
        with self._lock:
            file = self._open() if self._file is None else self._file
            try:
                yield file
            finally:
                if self._file is None:
                    os.close(file)

    def reserve(self, size: int, piece: int = 0, advance: Callable[[int], None] = lambda _: None) -> None:
        with self._opened() as file:
            while self.reserved < size:
                stop = self.reserved + piece if 0 < 2 * piece <= size - self.reserved else size
                if not space.allocate(file, self.reserved, stop):  # then zeros take it, ours or the driver's
                    space.set_size(file, stop := min(self.reserved + _FILL, size))
                    if space.has_gaps(file):
                        files.write_at(file, self.reserved, bytes(stop - self.reserved))
                    advance(stop - self.reserved)
                self.reserved = stop

    def release(self) -> None:
        with contextlib.suppress(OSError), self._opened() as file:
            space.set_size(file, max(self._size, self._kept))
            self.reserved = max(self._size, self._kept)

    def address(self) -> int | None:
        return space.address(self._path, self.reserved // 2) if self._path else None

    def trade(self, other: NewFile) -> None:
        assert isinstance(other, Draft) and self._path and other._path
        spare = _new_draft(self._path)
        for old, new in (self._path, spare), (other._path, self._path), (spare, other._path):
            files.replace(old, new)

    def extend(self, size: int) -> None:
        if self._file is None:
            self._file = self._open()
        whole = self._size - len(self._tail)
        if whole - self._sent >= _LONG_WRITE:
            space.start_writing(self._file, self._sent, whole)
            self._sent = whole
        files.write_at(self._file, whole, self._tail)
        if size != self._size:
            held = min(size % _BLOCK, size - self._size) if size >= _LONG_WRITE else 0
            self._size, self._tail = size, bytearray(max(held, 0))
        if self.reserved < size:
            with contextlib.suppress(OSError):  # the writes will tell
                space.allocate(self._file, self.reserved, size)
            self.reserved = size

    def write(self, offset: int, data: memoryview) -> None:
        assert self._file is not None
        whole = self._size - len(self._tail)
        now = max(0, whole - offset) if self._tail else len(data)
        files.write_at(self._file, offset, data[:now])
        if now < len(data):
            self._tail[offset + now - whole : offset + len(data) - whole] = data[now:]

    def commit(self) -> None:
        commit_all([self])

    def _close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            os.close(file)

    def leave(self) -> None:
        self._stays = True
        self.discard()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._close()
        with contextlib.suppress(OSError):
            path, self._path = self._path, None
            if path and not self._stays:
                path.unlink()


def commit_all(drafts: Sequence[Draft]) -> None:
    """Step by step for all of them, so that the disk goes to its journal less often."""
    drafts = [draft for draft in drafts if draft._path]
    for draft in drafts:
        with draft._opened() as file:
            files.write_at(file, draft._size - len(draft._tail), draft._tail)
            space.set_size(file, draft._size)
    for draft in drafts:
        with draft._opened() as file:
            space.start_writing(file, draft._sent, draft._size)
    for draft in drafts:
        with draft._opened() as file:
            files.sync(file)
        draft._close()
    folders = set()
    for draft in drafts:
        assert draft._path
        folders.add(draft._rename(draft._path))
        draft._path = None
    for folder in folders:
        files.sync_folder(folder)
