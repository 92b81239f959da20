"""A new local file, which has a name of its own until it is whole, and may take its space ahead of its data."""

import contextlib
import errno
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from jrc_archive.format import names
from jrc_archive.storage.store import NewFile
from jrc_archive.system import files, space

_BLOCK = 4096
_FILL = 8 << 20  # of zeros, written at once
_LONG_WRITE = 16 << 20  # gathers in the cache, and then goes to the disk in one go


class Draft(NewFile):
    """It is open only from its first `extend` on, so any number can wait. `target` makes its folder and path."""

    def __init__(self, folder: Path, name: str, target: Callable[[], Path]) -> None:
        self.reserved = 0  # bytes that have their space or their data
        self.folder = folder
        self._target = target
        self._file: int | None = None
        self._size = self._sent = 0
        self._tail = (
            bytearray()
        )  # the last, partial block waits here: btrfs would move it if it were written twice
        self._lock = threading.Lock()
        for attempt in itertools.count():
            self._path: Path | None = folder / names.draft(name, attempt)
            with contextlib.suppress(FileExistsError):
                os.close(files.open_file(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
                break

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

    def reserve(self, size: int) -> None:
        with contextlib.suppress(OSError):
            try:
                if not self.allocate(size):
                    self.fill(size, lambda _: None)
            except OSError:
                self.release()

    def allocate(self, size: int, piece: int = 0) -> bool:
        """Take space up to `size` without writing it, in pieces if told so. False if the filesystem cannot."""
        with self._opened() as file:
            while self.reserved < size:
                stop = self.reserved + piece if 0 < 2 * piece <= size - self.reserved else size
                if not space.allocate(file, self.reserved, stop):
                    return False
                self.reserved = stop
        return True

    def fill(self, size: int, advance: Callable[[int], None]) -> None:
        """Take space up to `size` by writing zeros, or by having the driver write them."""
        with self._opened() as file:
            for start in range(self.reserved, size, _FILL):
                stop = min(start + _FILL, size)
                space.set_size(file, stop)
                if space.has_gaps(file):
                    files.write_at(file, start, bytes(stop - start))
                self.reserved = stop
                advance(stop - start)

    def release(self) -> None:
        """Give back the space beyond what `extend` has named."""
        with self._opened() as file:
            space.set_size(file, self._size)
            self.reserved = self._size

    def address(self) -> int | None:
        """Where on the disk its middle lies, if the system tells."""
        return space.address(self._path, self.reserved // 2) if self._path else None

    def trade(self, other: "Draft") -> None:
        """Exchange places with a draft of the same length and folder. Nothing may be written to either yet."""
        self._path, other._path = other._path, self._path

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
        with contextlib.suppress(OSError):  # the writes will tell
            self.allocate(size)
        self.reserved = max(self.reserved, size)

    def write(self, offset: int, data: memoryview) -> None:
        assert self._file is not None
        whole = self._size - len(self._tail)
        now = max(0, whole - offset) if self._tail else len(data)
        files.write_at(self._file, offset, data[:now])
        if now < len(data):
            self._tail[offset + now - whole : offset + len(data) - whole] = data[now:]

    def commit(self) -> None:
        Draft.commit_all([self])

    @staticmethod
    def commit_all(drafts: Sequence["Draft"]) -> None:
        """Step by step for all of them, so that the disk goes to its journal less often. Can be repeated."""
        drafts, folders = [draft for draft in drafts if draft._path], set()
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
        for draft in drafts:
            assert draft._path
            files.replace(draft._path, target := draft._target())
            draft._path = None
            folders.add(target.parent)
        for folder in folders:
            files.sync_folder(folder)

    def _close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            os.close(file)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._close()
        with contextlib.suppress(OSError):
            path, self._path = self._path, None
            if path:
                path.unlink()
