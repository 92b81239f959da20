"""Writing a new medium. It carries a marker until all of it is durable, and readers refuse it until then."""

import contextlib
from collections.abc import Iterator
from typing import Self

from jrc_archive.codec.compiled import Words
from jrc_archive.errors import JrcError, UnreachableError, cause
from jrc_archive.format import names
from jrc_archive.format.companions import companions
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Group, Window
from jrc_archive.storage import marker
from jrc_archive.storage.store import NewFile, Store


def write_window(file: NewFile, group: Group, window: Window, packet: int, sectors: Words) -> None:
    data = sectors.data.cast("B")
    for slot, count in group.runs(window, packet):
        file.write(slot * SECTOR, data[: count * SECTOR])
        data = data[count * SECTOR :]


class NewMedium:
    """A medium being written, group by group. After a failure it ignores all calls, and `failure` says why."""

    def __init__(self, store: Store, header: Header, medium: int) -> None:
        self.store, self.medium = store, medium
        self.packets = range(medium * header.packets, (medium + 1) * header.packets)
        self.failure: str | None = None
        self.size = 0
        self._folders = header.folders
        self._volumes: list[int] = []
        self._files: list[NewFile] = []
        self._marked = False
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            with self._attempt():
                stack.enter_context(self.store.writing(make=True))
                marker.begin(self.store, marker.CREATING)
                self._marked = True
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        """Take an unfinished medium away again, so that it does not keep a full disk full."""
        with self._exit, contextlib.suppress(OSError, JrcError):
            for file in self._files:
                file.discard()
            if self._marked:
                marker.abandon(self.store)

    @contextlib.contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or cause(error)
        except UnreachableError as error:
            self.failure = self.failure or str(error)

    def begin(self, group: Group) -> None:
        """Prepare for the windows of the next group."""
        if self.failure:
            return
        with self._attempt():
            if group.volume not in self._volumes[-1:]:
                self._commit()
                self._volumes.append(group.volume)
                folder = names.folder_of(group.volume, self._folders)
                for packet in self.packets:
                    self._files.append(self.store.create(folder + names.packet_file(group.volume, packet)))
            for file in self._files:
                file.extend((group.first_slot + group.slots) * SECTOR)
            self.size += group.slots * SECTOR * len(self.packets)

    def write(self, group: Group, window: Window, sectors: Words) -> None:
        """Write sectors[file, row]. Windows may be written side by side."""
        if not self.failure:
            with self._attempt():
                for file, packet, rows in zip(self._files, self.packets, sectors, strict=True):
                    write_window(file, group, window, packet, rows)

    def _commit(self) -> None:
        for file in self._files:
            file.commit()
        self._files = []

    def close(self, header: Header) -> None:
        """Make everything durable, with the small files that need the archive's final sizes."""
        if not self.failure:
            with self._attempt():
                self._commit()
                for volume in self._volumes:
                    for name, data in companions(header, volume, self.medium).items():
                        self.store.put(names.folder_of(volume, self._folders) + name, data)
                        self.size += len(data)

    def publish(self) -> None:
        """Remove the marker of a closed medium."""
        if not self.failure:
            with self._attempt():
                self._marked = False
                marker.finish(self.store)
