"""What a reader needs from the place where a medium lies. A store cannot write: see `change`."""

import threading
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from jrc_archive.system.disks import Filesystem
from jrc_archive.system.space import Extent


class File(NamedTuple):
    name: str  # as it is spelled in the store, or would be
    size: int | None  # None if it is not there


class Store(ABC):
    """A folder, local or remote. Names are relative to it, with `/` after a volume folder."""

    remote = False  # remote stores are read last, and their files are replaced rather than patched

    def __init__(self, location: str) -> None:
        self.location = location  # as the user gave it
        self.bytes_read, self._counting = 0, threading.Lock()
        self.unreadable: dict[str, str] = {}  # name -> the cause of a read error in that file; never cleared
        self.unseen: set[str] = set()  # those of them where the error was not the medium's own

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
    def changed(self, name: str) -> None:
        """Take note that whatever has this name from here on is another file."""

    def is_vacant(self) -> bool:
        """Whether the folder is missing or empty, as when its disk is unplugged."""
        try:
            return not self.files()
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def is_being_written(self) -> bool:
        """Whether a writer holds its lock, where it has one."""
        return False

    @cached_property
    def filesystem(self) -> Filesystem | None:
        """What the folder lies on, if it is local and the system tells."""
        return None

    @property
    def kind(self) -> str:
        return self.filesystem.kind if self.filesystem else ""

    def extents(self, name: str) -> list[Extent] | None:
        """Where a file lies on its disk, if the system tells."""
        return None

    def read_bytes(self, name: str, offset: int, size: int) -> bytes:
        data = bytearray(size)
        self.read(name, offset, memoryview(data))
        return bytes(data)
