"""A file's space on its disk: taking it ahead of the data, and asking where it and its holes are."""

import contextlib
import ctypes
import errno
import os
import struct
import sys
from typing import NamedTuple

from jrc_archive.system import files, win32
from jrc_archive.system.libc import checked, libc

if sys.platform != "win32":
    import fcntl


class Extent(NamedTuple):
    offset: int  # in the file
    address: int  # on the disk
    size: int


def set_size(file: int, size: int) -> None:
    """Cut or lengthen a file. On Windows os.ftruncate would write the zeros."""
    if sys.platform == "win32":
        win32.set_information(file, 6, struct.pack("q", size))  # EndOfFile
    else:
        os.ftruncate(file, size)


def stored_bytes(status: os.stat_result) -> int:
    """The space that a file takes, where holes can be found, and otherwise its size."""
    if sys.platform == "linux":
        return status.st_blocks * 512
    return status.st_size


def next_data(file: int, offset: int, size: int) -> tuple[int, int]:
    """The first range, from `offset` to `size`, that may hold more than zeros. (size, size) if none does.

    Only Linux is asked. APFS has reported holes over real data.
    """
    if sys.platform == "linux":
        try:
            start = os.lseek(file, offset, os.SEEK_DATA)
            stop = os.lseek(file, start, os.SEEK_HOLE)
            if offset <= start < stop:
                return min(start, size), min(stop, size)
        except OSError as error:
            if error.errno == errno.ENXIO:
                return size, size
    return offset, size


def allow_holes(file: int) -> None:
    if sys.platform == "win32":
        with contextlib.suppress(OSError):  # FAT fills them with zeros.
            win32.control(file, 0x900C4, b"\1", 0)  # FSCTL_SET_SPARSE


def allocate(file: int, start: int, stop: int) -> bool:
    """Lengthen a file of `start` bytes, and give it the space without writing it. False if that cannot be had."""
    with files.if_supported():
        if sys.platform == "win32":
            set_size(file, stop)
        elif sys.platform == "darwin":
            try:  # F_PREALLOCATE: all or nothing, from the end of the file, in one piece if possible
                fcntl.fcntl(file, 42, struct.pack("Iiqqq", 2 | 4, 3, 0, stop - start, 0))
            except OSError:
                fcntl.fcntl(file, 42, struct.pack("Iiqqq", 4, 3, 0, stop - start, 0))
            set_size(file, stop)
        else:  # os.posix_fallocate would write every block where the filesystem lacks the call
            call = getattr(libc(), "fallocate64", None) or libc().fallocate
            while result := call(file, 0, ctypes.c_int64(start), ctypes.c_int64(stop - start)):
                with contextlib.suppress(InterruptedError):
                    checked(result)
        return True
    return False


def has_gaps(file: int) -> bool:
    """Whether a part of a file has no space on the disk yet."""
    status = os.fstat(file)
    return 512 * getattr(status, "st_blocks", status.st_size) < status.st_size


def start_writing(file: int, start: int = 0, stop: int = 0) -> None:
    """Send a range, or all, from the cache to the disk in one go, without waiting. Only Linux can be told to."""
    if sys.platform == "linux":
        libc().sync_file_range(file, ctypes.c_int64(start), ctypes.c_int64(stop - start), 2)


def address(path: files.AnyPath, offset: int) -> int | None:
    """A number that grows with the place of a file's byte on the disk. None if the system does not tell."""
    if found := extents(path):
        return next((e.address + offset - e.offset for e in found if e.offset + e.size > offset), None)
    if sys.platform == "linux":
        with contextlib.suppress(OSError), files.opened(path) as file:  # ntfs-3g has FIBMAP, for root
            block = struct.unpack("i", fcntl.ioctl(file, 2, bytes(4)))[0]  # FIGETBSZ
            answer = fcntl.ioctl(file, 1, struct.pack("i", offset // block))
            return int.from_bytes(answer, sys.byteorder) or None
    return None


def extents(path: files.AnyPath) -> list[Extent] | None:
    """Where a file lies, by FIEMAP. None if the system does not tell."""
    if sys.platform != "linux":
        return None
    else:
        found: list[Extent] = []
        try:
            with files.opened(path) as file:
                while True:
                    start = found[-1].offset + found[-1].size if found else 0
                    request = bytearray(struct.pack("QQIIII", start, 1 << 62, 1, 0, 256, 0) + bytes(56 * 256))
                    fcntl.ioctl(file, 0xC020660B, request)
                    count = struct.unpack_from("I", request, 20)[0]
                    for *extent, flags in struct.iter_unpack("QQQ16xI12x", request[32 : 32 + 56 * count]):
                        if flags & 0x20A:  # unknown, compressed, or among the metadata
                            return None
                        found.append(Extent(*extent))
                    if count < 256:
                        return found
        except OSError:
            return None
