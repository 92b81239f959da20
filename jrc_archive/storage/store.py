"""What the archive needs from the place where a medium lies."""

import errno
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager

from jrc_archive.system.disks import Filesystem
from jrc_archive.system.space import Extent


class NewFile(ABC):
    """A file being written. Writes may come from several threads and in any order. Errors are OSError."""

    def reserve(self, size: int) -> None:
        """Take the space for the file in one piece, where that can be had. Never fails: the writes will tell."""
        return

    @abstractmethod
    def extend(self, size: int) -> None:
        """All writes so far are done and have left no gap, and the next ones fill the file up to `size`."""

    @abstractmethod
    def write(self, offset: int, data: memoryview) -> None:
        """Write bytes. The buffer may be reused afterwards."""

    @abstractmethod
    def commit(self) -> None:
        """Make the file durable under its name, replacing any other at one stroke."""

    @abstractmethod
    def discard(self) -> None:
        """Give up a file that is not committed. Never fails."""


class Store(ABC):
    """A folder, local or remote. Names are relative to it, with `/` after a volume folder."""

    remote = False  # remote stores are read last, and their files are replaced rather than patched

    def __init__(self, location: str) -> None:
        self.location = location  # as the user gave it
        self.bytes_read = 0
        self.unreadable: dict[str, str] = {}  # name -> the cause of a read error in that file; never cleared

    @property
    @abstractmethod
    def identity(self) -> str:
        """The same text for every way of naming this place."""

    @abstractmethod
    def files(self) -> dict[str, int]:
        """Names and sizes of the files here and in volume folders. FileNotFoundError if there is no folder."""

    @abstractmethod
    def read(self, name: str, offset: int, out: memoryview) -> None:
        """Fill a byte buffer. What cannot be read or lies past the end becomes zeros. Thread-safe."""

    @abstractmethod
    def will_read(self, name: str, offset: int, size: int) -> None:
        """Announce that a range is about to be read in parts, so that it can be fetched in one go."""

    @abstractmethod
    def forget(self, name: str) -> None:
        """Drop what is cached of a file, so that the next read comes from the device. Bad sectors stay known."""

    @abstractmethod
    def create(self, name: str) -> NewFile:
        """Start a file, and its volume folder if need be. Nothing that exists changes before the commit."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Delete a file durably."""

    @abstractmethod
    def writing(self, *, make: bool = False) -> AbstractContextManager[object]:
        """Keep other writers out for a while, where the place allows it. `make` creates the folder."""

    def unreadable_ranges(self, name: str) -> list[tuple[int, int]]:
        """The (start, stop) bytes of a file for which `read` has made up zeros, sorted. They may be intact."""
        return []

    def filesystem(self) -> Filesystem | None:
        """What the folder lies on, if it is local and the system tells."""
        return None

    def extents(self, name: str) -> list[Extent] | None:
        """Where a file lies on its disk, if the system tells."""
        return None

    def rename(self, old: str, new: str) -> None:
        """Give a file another name, durably. FileExistsError if that is taken."""
        raise OSError(errno.ENOTSUP, "Files cannot be renamed there")

    def patch(self, name: str, pieces: Iterable[tuple[int, memoryview]]) -> None:
        """Write (offset, bytes) into a file in place, creating it if need be."""
        raise NotImplementedError

    def settle(self, name: str, size: int | None) -> None:
        """Make the patches to a file durable, and cut it to `size` if that is given."""
        raise NotImplementedError

    def read_bytes(self, name: str, offset: int, size: int) -> bytes:
        data = bytearray(size)
        self.read(name, offset, memoryview(data))
        return bytes(data)

    def put(self, name: str, data: bytes) -> None:
        """Write a small file durably."""
        file = self.create(name)
        try:
            file.extend(len(data))
            file.write(0, memoryview(data))
            file.commit()
        finally:
            file.discard()
