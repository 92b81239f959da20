"""Turning the readers' announcements into long reads, because a hard disk or a disc is slow to change files.

The bytes wait in the system's cache. Each disk reads one range at a time, a little before it is needed.
"""

import contextlib
import os
import threading
import weakref
from collections import deque

from jrc_archive.storage.sectors import SectorReader

LONG_READ = 20 << 20  # btrfs jumps to its checksums for each 16 MiB as well


class _Disk:
    """Its thread ends when there is nothing to do, and passes over the files that nobody has any more."""

    def __init__(self) -> None:
        self.head = threading.Lock()  # held while a range is read
        self._queue: deque[tuple[weakref.ref[ReadAhead], tuple[int, int]]] = deque()
        self._changing = threading.Lock()
        self._running = False

    def add(self, file: "ReadAhead", wanted: tuple[int, int]) -> None:
        with self._changing:
            self._queue.append((weakref.ref(file), wanted))
            if not self._running:
                threading.Thread(target=self._run, name="jrc-read-ahead", daemon=True).start()
                self._running = True

    def _run(self) -> None:
        while True:
            with self._changing:
                if not self._queue:
                    self._running = False
                    return
                reference, wanted = self._queue.popleft()
            if file := reference():
                file.fetch(wanted)


_disks: dict[object, _Disk] = {}


class ReadAhead:
    """For one file."""

    def __init__(self, reader: SectorReader) -> None:
        status = os.stat(reader.path)
        self._reader, self._size = reader, status.st_size
        self._disk = _disks.setdefault(status.st_dev, _Disk())
        self._start = self._stop = 0  # of the stretch that has been asked for
        self._waiting: set[tuple[int, int]] = set()
        self._changing = threading.Lock()

    def announce(self, start: int, stop: int) -> None:
        """A reader that starts at the beginning or goes on where it was gets more than it names."""
        with self._changing:
            if self._start <= start <= self._stop + 2 * (stop - start):  # threads may overtake each other
                if min(2 * stop - start, self._size) <= self._stop:
                    return
                start, stop = self._stop, max(stop, self._stop + LONG_READ)
                stop = self._size if self._size - stop < LONG_READ // 2 else stop
            elif start < self._start <= stop:
                stop, self._start = self._start, start
            else:
                self._start = self._stop = start
            self._stop = max(self._stop, stop)
            self._waiting.add((start, stop))
        self._disk.add(self, (start, stop))

    def wait(self, start: int, stop: int) -> None:
        """Before a read: see that the long reads which cover it are done."""
        for wanted in sorted(self._waiting.copy()):
            if wanted[0] < stop and start < wanted[1]:
                self.fetch(wanted)

    def fetch(self, wanted: tuple[int, int]) -> None:
        with self._disk.head:
            if wanted in self._waiting:
                with contextlib.suppress(OSError, MemoryError):  # the read itself will tell
                    self._reader.fetch(*wanted)
                self._waiting.discard(wanted)

    def cancel(self) -> None:
        self._waiting.clear()
