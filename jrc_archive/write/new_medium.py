"""Writing a new medium. It carries a marker until all of it is durable."""

import contextlib
import errno
from collections.abc import Callable, Iterator, Sequence

from jrc_archive.change.door import Door
from jrc_archive.change.editor import NewFile
from jrc_archive.errors import JrcError, UnreachableError, cause
from jrc_archive.format import discs
from jrc_archive.format.companions import companions
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Group, Layout, Window
from jrc_archive.format.marker import Job
from jrc_archive.kernels import Words
from jrc_archive.read.inventory import Medium
from jrc_archive.storage.store import Store
from jrc_archive.system.files import SyncError
from jrc_archive.workers import Workers
from jrc_archive.write.packet_files import PacketFiles


def write_window(file: NewFile, group: Group, window: Window, packet: int, sectors: Words) -> None:
    data = sectors.data.cast("B")
    for slot, count in group.runs(window, packet):
        file.write(slot * SECTOR, data[: count * SECTOR])
        data = data[count * SECTOR :]


class NewMedium:
    """A medium being written, group by group. After a failure it ignores all calls, and `failure` says why."""

    def __init__(self, store: Store, header: Header, job: Job, workers: Workers) -> None:
        self.store, self.door, self.medium = store, Door(store), job.medium - 1
        self.files = PacketFiles(self.door, header, self.medium)
        self.packets = range(self.medium * header.packets, job.medium * header.packets)
        self.neighbours: Sequence[NewMedium] = [self]  # whose reservations may be in its way
        self.volumes: set[int] = set()  # those that are finished
        self.failure: str | None = None
        self.size = 0  # of what this run has written
        self._header, self._job, self._workers = header, job, workers
        self._volume = 0  # the one being written
        self._open: dict[int, NewFile] = {}
        self._marked = False

    @contextlib.contextmanager
    def claimed(self, *, start_over: bool, after: int = 0) -> Iterator[None]:
        """Finished volumes stay, whatever stops the block, and after an interrupt so does all that is written."""
        with contextlib.ExitStack() as stack:
            self._attempt(lambda: stack.enter_context(self.door.locked(make=True)))
            self._attempt(lambda: self._claim(start_over, after))
            try:
                yield
            except KeyboardInterrupt as interrupt:
                if self._job.command == "stream" or not (self.volumes or self._job.closed):
                    self.release()
                elif self.files.reserved:  # giving it back would lose the placement
                    interrupt.add_note(
                        f"The space that is reserved in {self.store.location} stays taken until then."
                    )
                self.files.leave()
                self._marked = False
                raise
            finally:  # a medium without a volume is taken away, so that it does not keep a full disk full
                with contextlib.suppress(OSError, JrcError):
                    self.files.release()
                    if self._marked and not (self.volumes or self.door.went_on):
                        self.door.undo()

    def _claim(self, start_over: bool, after: int) -> None:
        self.door.claim(self._job, start_over=start_over, after=after)
        self._marked = True
        if self.door.went_on:
            volumes = (held := Medium(self.store)).volumes(Layout(self._header))
            proof = self.door.enter(held, self._header, volumes, self._workers)
            self.volumes = {volume.number for volume in volumes if not volume.misfits}
            self.files.take_up({place.volume for place in proof.drafts if place} - self.volumes)

    def mark(self, job: Job) -> None:
        self._attempt(lambda: self.door.mark(job._replace(medium=self._job.medium).pack()))

    def put(self, name: str, data: bytes) -> None:
        self._attempt(lambda: self.door.put(name, data))

    def _attempt(self, step: Callable[[], object]) -> None:
        """A step that finds the disk full is taken again without the space that is only reserved."""
        if self.failure:
            return
        try:
            reserved = bool(self.files.reserved)
            try:
                step()
            except OSError as error:
                full = error.errno in (errno.ENOSPC, errno.EDQUOT) and not isinstance(error, SyncError)
                if not (full and reserved):
                    raise
                for medium in self.neighbours:
                    medium.release()
                step()
        except OSError as error:
            self.failure = self.failure or cause(error)
        except UnreachableError as error:
            self.failure = self.failure or str(error)

    def release(self) -> None:
        self.files.release(self._volume)

    def turn_to(self, volume: int) -> None:
        """Finish the volume before this one."""
        if self._volume not in (0, volume):
            self._attempt(self._commit)
        self._volume = volume

    def _commit(self) -> None:
        self.files.commit(self._volume)
        self.volumes.add(self._volume)

    def begin(self, group: Group) -> None:
        """Prepare for the windows of the next group."""

        def extend() -> None:
            self._open = self.files.of(group.volume)
            for file in self._open.values():
                file.extend((group.first_slot + group.slots) * SECTOR)

        self._attempt(extend)
        self.size += group.slots * SECTOR * len(self.packets)

    def write(self, group: Group, window: Window, sectors: Words) -> None:
        """Write sectors[file, row]. Windows may be written side by side."""

        def write() -> None:
            for packet, file in self._open.items():
                write_window(file, group, window, packet, sectors[packet - self.packets.start])

        self._attempt(write)

    def close(self, header: Header) -> None:
        """Make everything durable, with the small files."""

        def put() -> None:
            for volume in sorted(self.volumes):
                for own, data in companions(header, volume, self.medium).items():
                    if not self.door.has(name := discs.folder_of(header, volume) + own):
                        self.door.put(name, data)  # the volumes of a disc share the note and the script
                        self.size += len(data)

        self.turn_to(0)
        self._attempt(put)

    def publish(self) -> None:
        """Remove the marker of a closed medium."""
        self._marked = False
        self._attempt(self.door.publish)
