"""Writing a new medium. It carries a marker until all of it is durable."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Self

from jrc_archive.errors import JrcError, UnreachableError, cause
from jrc_archive.format import discs
from jrc_archive.format.companions import companions
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Group, Window
from jrc_archive.kernels import Words
from jrc_archive.storage import marker
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.write.placement import FULL, PacketFiles


def write_window(file: NewFile, group: Group, window: Window, packet: int, sectors: Words) -> None:
    data = sectors.data.cast("B")
    for slot, count in group.runs(window, packet):
        file.write(slot * SECTOR, data[: count * SECTOR])
        data = data[count * SECTOR :]


class NewMedium:
    """A medium being written, group by group. After a failure it ignores all calls, and `failure` says why."""

    def __init__(self, store: Store, header: Header, medium: int) -> None:
        self.store, self.medium = store, medium
        self.files = PacketFiles(store, header, medium)
        self.packets = self.files.packets
        self.neighbours: Sequence[NewMedium] = [self]  # whose reservations may be in its way
        self.volumes: list[int] = []
        self.failure: str | None = None
        self.size = 0
        self._open: list[NewFile] = []
        self._marked = False
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._attempt(lambda: stack.enter_context(self.store.writing(make=True)))
            self._attempt(lambda: marker.begin(self.store, marker.CREATING))
            self._marked = not self.failure
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        """Take an unfinished medium away again, so that it does not keep a full disk full."""
        with self._exit, contextlib.suppress(OSError, JrcError):
            self.files.release()
            if self._marked:
                marker.abandon(self.store)

    def _attempt(self, step: Callable[[], object]) -> None:
        """A step that finds the disk full is taken again without the space that is only reserved."""
        if self.failure:
            return
        try:
            reserved = any(medium.files.reserved for medium in self.neighbours)
            try:
                step()
            except OSError as error:
                if error.errno not in FULL or not reserved:
                    raise
                for medium in self.neighbours:
                    medium.release()
                step()
        except OSError as error:
            self.failure = self.failure or cause(error)
        except UnreachableError as error:
            self.failure = self.failure or str(error)

    def release(self) -> None:
        self.files.release(self.volumes[-1] if self.volumes else 0)

    def turn_to(self, volume: int) -> None:
        """Finish the volume before this one."""
        if volume not in self.volumes[-1:]:
            self._commit()
            self.volumes.append(volume)

    def _commit(self) -> None:
        if self.volumes:
            self._attempt(lambda: self.files.commit(self.volumes[-1]))

    def begin(self, group: Group) -> None:
        """Prepare for the windows of the next group."""

        def extend() -> None:
            self._open = self.files.of(group.volume)
            for file in self._open:
                file.extend((group.first_slot + group.slots) * SECTOR)

        self._attempt(extend)
        self.size += group.slots * SECTOR * len(self.packets)

    def write(self, group: Group, window: Window, sectors: Words) -> None:
        """Write sectors[file, row]. Windows may be written side by side."""

        def write() -> None:
            for file, packet, rows in zip(self._open, self.packets, sectors, strict=True):
                write_window(file, group, window, packet, rows)

        self._attempt(write)

    def close(self, header: Header) -> None:
        """Make everything durable, with the small files that need the archive's final sizes."""

        def put() -> None:
            written = set()  # the volumes of a disc share the note and the script
            for volume in self.volumes:
                for own, data in companions(header, volume, self.medium).items():
                    if (name := discs.folder_of(header, volume) + own) not in written:
                        self.store.put(name, data)
                        self.size += len(data)
                        written.add(name)

        self._commit()
        self._attempt(put)

    def publish(self) -> None:
        """Remove the marker of a closed medium."""
        if not self.failure:
            self._marked = False
            self._attempt(lambda: marker.finish(self.store))
