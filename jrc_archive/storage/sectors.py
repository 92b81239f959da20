"""Reading a file or a device that may have bad sectors, and asking for none of them more than twice.

The first time is in a long request. What fails there is asked for sector by sector, past the cache, and what
fails again is remembered. A plain read through the cache would not do for the first time: it fails by the page,
and Linux tries each page twice. So the cache is filled by read-ahead, which tries once, and then looked at.
"""

import contextlib
import errno
import mmap
import os
import threading
import time
from collections.abc import Callable, Iterator

from jrc_archive.format.layout import SECTOR
from jrc_archive.ranges import Ranges
from jrc_archive.system import disks, files

_PIECE = 4 << 20  # asked for at once
_ALIGNMENT = max(4096, disks.PAGE)  # whole sectors of any device, and whole pages
_PATIENCE = 0.1  # seconds without a new page, after which read-ahead is taken to have failed
_STEP = 8  # a bad area is crossed in steps of an eighth of its length so far
# Their data passes through Linux's page cache, and read-ahead fills it.
_WATCHABLE = {"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "vfat", "exfat", "ntfs3", "udf", "iso9660"}
OUR_FAULTS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)  # these stop the command
_kept = threading.local()


class SectorReader:
    """Thread-safe. `kind` is the filesystem's, or None to read past the cache. `note` hears why a read failed."""

    def __init__(self, path: str, kind: str | None, note: Callable[[OSError], None]) -> None:
        self.path = path
        self.bad = Ranges()  # failed twice, or passed over between two such sectors
        self._note, self._cached, self._watchable = note, kind is not None, kind in _WATCHABLE
        self._unit = _ALIGNMENT if kind == "btrfs" else SECTOR  # btrfs checks whole blocks
        self._size = 0
        self._tried = Ranges()  # where all bad sectors are known
        self._doubted = Ranges()  # where the cache is of no use
        self._lock = threading.RLock()

    def read(self, offset: int, out: memoryview) -> None:
        """Fill a buffer, with zeros for bad sectors and past the end. OSError if the file cannot be opened."""
        stop = offset + len(out)
        if self._watchable:
            self.fetch(offset, stop)
        for start, end, doubted in self._doubted.split(offset, stop):
            part = out[start - offset : end - offset]
            if doubted or not self._cached or not self._read_cached(start, part):
                self._read_uncached(start, part)

    def fetch(self, start: int, stop: int) -> None:
        """Bring a range into the cache, in ascending order, and find its bad sectors."""
        start, stop = _widen(start, stop)
        if self._tried.gaps(start, stop):
            with self._lock, files.opened(self.path) as file:
                size = os.fstat(file).st_size
                self._explore(start, min(stop, size), lambda a, b: self._fill_cache(file, a, b))
                self._tried.set(_widen(size, size)[1], stop)

    def forget(self) -> None:
        """Drop the cache. Bad sectors stay known."""
        with self._lock:
            self._tried = Ranges(self._doubted)
            disks.drop_cache(self.path)

    def written(self, start: int, stop: int) -> None:
        """A drive replaces a bad sector when it is written, so it is worth a new try."""
        if self.bad:
            with self._lock:
                self.bad.set(start, stop, False)

    def _read_cached(self, offset: int, out: memoryview) -> bool:
        with files.opened(self.path) as file:
            try:
                if self._doubted:
                    disks.read_no_further(file)
                count = files.read_into(file, offset, out)
                out[count:] = bytes(len(out) - count)
                return True
            except OSError as error:
                self._failed(error)
                start, stop = _widen(offset, min(offset + len(out), os.fstat(file).st_size))
        with self._lock:
            for gap in self._doubted.gaps(start, stop):
                self._sift(*gap)
        return False

    def _read_uncached(self, offset: int, out: memoryview) -> None:
        start, stop = _widen(offset, offset + max(len(out), 1))
        buffer = _buffer(stop - start)
        have = Ranges()

        def ask(a: int, b: int) -> list[tuple[int, int]]:
            if not self._ask(file, a, buffer[a - start : b - start]):
                return [(a, b)]
            have.set(a, b)
            return []

        with self._lock, self._uncached() as file:
            self._explore(start, stop, ask)
            for gap in have.gaps(start, stop):
                for good in self.bad.gaps(*gap):
                    if ask(*good):  # it has gone bad since
                        self._sift(*good)
                        for a, b in self.bad.gaps(*good):
                            if ask(a, b):
                                self.bad.set(a, b)
            lost = [(a, b) for a, b, bad in self.bad.split(start, stop) if bad]
            for a, b in [*lost, (min(max(start, self._size), stop), stop)]:
                buffer[a - start : b - start] = bytes(b - a)
        out[:] = buffer[offset - start :][: len(out)]

    def _explore(self, start: int, stop: int, ask: Callable[[int, int], list[tuple[int, int]]]) -> None:
        """Try what is new in a range. `ask` makes a long request, and returns the parts that failed."""
        for at, end in self._tried.gaps(start, _widen(stop, stop)[1]):
            while at < end:
                if self._bad_before(at):
                    at = self._sift(at, end, leave=True)
                    continue
                last = min(at + _PIECE, end)
                for failed in ask(at, last):
                    for gap in self._doubted.gaps(*failed):
                        self._sift(*gap)
                self._tried.set(at, last)
                at = last

    def _fill_cache(self, file: int, start: int, stop: int) -> list[tuple[int, int]]:
        pages = disks.cached_pages(file, start, stop)
        if pages is not None and 0 not in pages:
            return []
        if pages is None or not self._watchable:
            self._watchable = False
            try:
                files.read_into(file, start, memoryview(bytearray(stop - start)))
                return []
            except OSError as error:
                self._failed(error)
                return [(start, stop)]
        disks.read_ahead(file, start, stop)
        at, since, pause = start, time.monotonic(), 0.0002
        while 0 in (pages := disks.cached_pages(file, at, stop) or b""):
            if done := pages.index(0):
                at, since = at + done * disks.PAGE, time.monotonic()
            # One page is soon read by itself, and ext4 may leave out the last of a file.
            elif time.monotonic() - since > _PATIENCE / (20 if self.bad or len(pages) == 1 else 1):
                return self._absent(file, at, stop)
            time.sleep(pause := min(1.5 * pause, 0.004))
        return []

    def _absent(self, file: int, start: int, stop: int) -> list[tuple[int, int]]:
        """Sift the pages that did not come. Each read also gives a drive that is only slow time for the others."""
        at = start
        while at < stop and 0 in (pages := disks.cached_pages(file, at, stop) or b""):
            at += pages.index(0) * disks.PAGE
            count = len(pages[pages.index(0) :].split(b"\1", 1)[0])
            end = at + (count if self._bad_before(at) else min(count, 16)) * disks.PAGE
            at = end if not self._doubted.gaps(at, end) else self._sift(at, end)
        if not self.bad and not self._doubted.gaps(start, stop) and 2 * (stop - start) > _PIECE:
            self._watchable = False  # nothing is wrong with the disk: read-ahead does not work here
        return []

    def _bad_before(self, at: int) -> int:
        """The length of the bad area that ends here."""
        start, stop = self.bad.around(at - 1)
        return at - start if stop >= at else 0

    def _sift(self, start: int, stop: int, *, leave: bool = False) -> int:
        """Find the bad sectors of a range one by one. With `leave`, only up to the first page with a good end."""
        sector = memoryview(mmap.mmap(-1, _ALIGNMENT))
        with self._uncached() as file:

            def good(at: int) -> bool:
                return bool(self.bad.gaps(at, at + 1)) and self._ask(file, at, sector[: self._unit])

            at = start
            while at < stop and not (leave and at % _ALIGNMENT == 0 and not self._bad_before(at)):
                try:
                    at = self._step(at, stop, good)
                except _UnitError:
                    self._unit = min(2 * self._unit, _ALIGNMENT)
        self._doubted.set(*_widen(start, at))
        self._tried.set(start, at)
        return at

    def _step(self, at: int, stop: int, good: Callable[[int], bool]) -> int:
        """Try one sector, further ahead in a bad area. If that one is good, halving finds the area's end."""
        unit = self._unit
        at -= at % unit
        far = at + max(0, min(self._bad_before(at) // _STEP, stop - at) // unit - 1) * unit
        if not good(far):
            self.bad.set(at, far + unit)
            return far + unit
        while at < far:
            middle = at + (far - at) // unit // 2 * unit
            if good(middle):
                far = middle
            else:
                self.bad.set(at, middle + unit)
                at = middle + unit
        return at + unit

    def _ask(self, file: int, offset: int, out: memoryview) -> bool:
        """One uncached request. Some systems report an error by reading only what lies before it."""
        wanted = max(0, min(len(out), self._size - offset))
        whole = wanted + -wanted % self._unit
        try:
            if files.read_some(file, offset, out[:whole]) < wanted:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return True
        except OSError as error:
            if files.is_unsupported(error) and self._unit < _ALIGNMENT:
                if len(out) == self._unit:
                    raise _UnitError from None
            else:
                self._failed(error)
            return False

    def _failed(self, error: OSError) -> None:
        if error.errno in OUR_FAULTS:
            raise error
        self._note(error)

    @contextlib.contextmanager
    def _uncached(self) -> Iterator[int]:
        try:
            file = disks.open_uncached(self.path)
        except OSError as error:
            if not files.is_unsupported(error):
                raise
            file, self._unit = files.open_file(self.path), _ALIGNMENT  # this filesystem reads by the page
            disks.read_no_further(file)
        try:
            self._size = disks.device_size(file) if disks.is_device(self.path) else os.fstat(file).st_size
            yield file
        finally:
            os.close(file)


class _UnitError(Exception):
    """The device's sectors are larger."""


def _buffer(size: int) -> memoryview:
    """Aligned memory that each thread keeps, since fresh pages cost more than reading into them."""
    if len(getattr(_kept, "buffer", b"")) < size:
        _kept.buffer = mmap.mmap(-1, size)
    return memoryview(_kept.buffer)[:size]


def _widen(start: int, stop: int) -> tuple[int, int]:
    return start - start % _ALIGNMENT, stop + -stop % _ALIGNMENT
