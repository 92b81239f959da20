"""What lies below a file: its filesystem, its device and the cache in between."""

import contextlib
import ctypes
import mmap
import os
import re
import struct
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jrc_archive.system import files, win32
from jrc_archive.system.libc import libc
from jrc_archive.system.metadata.xattrs import UNSUPPORTED

if sys.platform != "win32":
    import fcntl

PAGE = mmap.PAGESIZE
_FUSE, _SMB = 0x65735546, (0xFF534D42, 0xFE534D42)  # types of filesystems on Linux
_LOW_BIT = bytes(byte & 1 for byte in range(256))


class Filesystem(NamedTuple):
    kind: str  # in lower case: ext4, btrfs, zfs, apfs, ntfs; fuseblk for the FUSE drivers of NTFS and exFAT
    device: str
    mount_point: str
    options: tuple[str, ...]


def filesystem_of(path: files.AnyPath) -> Filesystem | None:
    """The filesystem on which a path lies, or would lie. None if the system does not tell."""
    real = Path(files.real_path(path))
    try:
        return _filesystem_of(real)
    except OSError:
        return None


if sys.platform == "win32":

    def _filesystem_of(path: Path) -> Filesystem | None:
        """psutil would wake every drive, and leaves out shares without a letter."""
        top, kind = ctypes.create_unicode_buffer(32768), ctypes.create_unicode_buffer(64)
        win32.call("GetVolumePathNameW", files.long_path(path), top, len(top))
        point = files.real_path(top.value)
        if not (device := _volume_device(point)):
            return Filesystem("smb3", point, point, ())
        with files.closing(win32.create_file(top.value, 0, flags=win32.ANY_ENTRY)) as folder:
            volume = win32.handle(folder)
            win32.call("GetVolumeInformationByHandleW", volume, None, 0, None, None, None, kind, 64)
        return Filesystem(kind.value.lower(), device, point, ())

    def _ask(device: str, code: int, size: int) -> bytes:
        with files.closing(win32.create_file(device, 0)) as file:
            return win32.control(file, code, b"", size)

else:

    def _filesystem_of(path: Path) -> Filesystem | None:
        import psutil

        if not (mounts := [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]):
            return None
        mount = max(reversed(mounts), key=lambda m: len(m.mountpoint))  # a later mount hides an earlier one
        return Filesystem(mount.fstype.lower(), mount.device, mount.mountpoint, tuple(mount.opts.split(",")))


def _volume_device(top: str) -> str:
    """The device of a volume of Windows, from the real path of its top. Empty for a share."""
    name = top.removeprefix("\\\\?\\").removeprefix("\\\\.\\").rstrip("\\")
    return "" if name.startswith("\\\\") else "\\\\.\\" + name


def _type_of(file: int) -> int:
    facts = (ctypes.c_ulong * 32)()  # struct statfs, which starts with the type
    libc().fstatfs(file, facts)
    return int(facts[0]) & 0xFFFF_FFFF


def syncs_whole(file: int) -> bool:
    """Whether one call syncs its filesystem. Not where a server holds the files, and hears of each by itself."""
    return sys.platform == "linux" and (
        _type_of(file) not in (_FUSE, *_SMB) or os.major(os.fstat(file).st_dev) != 0
    )


def is_fat_through_fuse(file: int) -> bool:
    """Of the FUSE drivers for disks, those of FAT and exFAT are the ones without extended attributes."""
    if sys.platform == "linux" and _type_of(file) == _FUSE and os.major(os.fstat(file).st_dev):
        try:
            os.getxattr(file, "user.jrc")
        except OSError as error:
            return error.errno in UNSUPPORTED
    return False


def is_device(path: files.AnyPath) -> bool:
    """Whether a path names a whole disk or partition, such as /dev/sdb or \\\\.\\E:."""
    if sys.platform == "win32":
        return re.fullmatch(r"[\\/]{2}[.?][\\/][^\\/]+", os.fsdecode(path)) is not None
    place = Path(os.fsdecode(path))
    return place.is_block_device() or (sys.platform == "darwin" and place.is_char_device())


def device_size(file: int) -> int:
    if sys.platform == "win32":
        return int.from_bytes(win32.control(file, 0x7405C, b"", 8), "little")  # IOCTL_DISK_GET_LENGTH_INFO
    elif sys.platform == "darwin":  # seeking gives 0 there
        size: int = struct.unpack("I", fcntl.ioctl(file, 0x40046418, bytes(4)))[0]  # DKIOCGETBLOCKSIZE
        count: int = struct.unpack("Q", fcntl.ioctl(file, 0x40086419, bytes(8)))[0]  # DKIOCGETBLOCKCOUNT
        return size * count
    else:
        return os.lseek(file, 0, os.SEEK_END)


def lies_on(path: files.AnyPath, device: str) -> bool:
    """Whether a file or folder that exists lies on a device, or on a partition of it."""
    if sys.platform == "win32":
        volume = _volume_device(os.path.splitdrive(files.real_path(path))[0])
        try:  # IOCTL_STORAGE_GET_DEVICE_NUMBER gives a kind, a disk and a partition, which is 0 for the whole disk
            outer, inner = (_ask(name, 0x2D1080, 12) for name in (device, volume))
        except OSError:
            return device[4:].lower() == volume[4:].lower()
        return inner == outer or inner[:8] + bytes(4) == outer
    if os.stat(path).st_dev == os.stat(device).st_rdev:
        return True
    outer, found = files.real_path(device).replace("/rdisk", "/disk"), filesystem_of(path)
    partition = r"([ps]\d+)*" if outer[-1].isdigit() else r"\d*"
    return bool(found and re.fullmatch(re.escape(outer) + partition, files.real_path(found.device)))


def open_uncached(path: files.AnyPath) -> int:
    """For reads that go to the device as they are. Their offsets, sizes and buffers must be whole sectors."""
    if sys.platform == "win32":
        file = win32.create_file(files.long_path(path), win32.READ, flags=0x2000_0000)  # NO_BUFFERING
        if is_device(path):
            with contextlib.suppress(OSError):  # a whole disk has no filesystem to ask
                win32.control(file, 0x90083, b"", 0)  # FSCTL_ALLOW_EXTENDED_DASD_IO: the last sectors too
        return file
    elif sys.platform == "darwin":
        file = files.open_file(path)
        with contextlib.suppress(OSError):
            fcntl.fcntl(file, 48, 1)  # F_NOCACHE
            fcntl.fcntl(file, 45, 0)  # F_RDAHEAD
        return file
    else:
        return files.open_file(path, os.O_RDONLY | os.O_DIRECT)


def drop_cache(path: files.AnyPath) -> None:
    """Make the next read of a file come from its device, as far as the system allows."""
    with contextlib.suppress(OSError, ValueError):
        if sys.platform == "win32":
            os.close(open_uncached(path))  # opening a file in this way empties its cache
        elif sys.platform == "darwin":  # F_NOCACHE alone still serves what is cached
            with files.opened(path) as file:
                _on_mapping(file, 0, os.fstat(file).st_size, "msync", 2)  # MS_INVALIDATE
        else:
            with files.opened(path) as file:
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)


def read_no_further(file: int) -> None:
    """Keep the system from reading on beyond what is asked for."""
    if sys.platform == "linux":
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_RANDOM)


def read_ahead(file: int, start: int, stop: int) -> None:
    """Have Linux read a range into the cache, without waiting and without a second try."""
    if sys.platform == "linux":
        step = _longest_request(os.fstat(file).st_dev)  # each call is cut to that
        for at in range(start, stop, step):
            os.posix_fadvise(file, at, min(step, stop - at), os.POSIX_FADV_WILLNEED)


@cache
def _longest_request(device: int) -> int:
    if sys.platform == "linux":
        for queue in ("queue", "../queue"):
            with contextlib.suppress(OSError, ValueError):
                limit = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}", queue, "max_sectors_kb")
                return max(1, (int(limit.read_text()) << 10) // PAGE) * PAGE
    return 128 << 10


def cached_pages(file: int, start: int, stop: int) -> bytes | None:
    """1 or 0 for each page of a range that starts at one. None if the system does not tell, or not to this user."""
    if sys.platform != "linux":
        return None
    pages = ctypes.create_string_buffer(-(-(stop - start) // PAGE))
    told = os.geteuid() in (0, os.fstat(file).st_uid) and _on_mapping(file, start, stop, "mincore", pages)
    return pages.raw.translate(_LOW_BIT) if told else None


def _on_mapping(file: int, start: int, stop: int, call: str, argument: object) -> bool:
    """Call a function on a shared mapping of a range, which reads none of it."""
    size = ctypes.c_size_t(stop - start)
    address = libc().mmap(None, size, 1, 1, file, ctypes.c_long(start))
    if address == -1:
        return False
    try:
        return not getattr(libc(), call)(ctypes.c_void_p(address), size, argument)
    finally:
        libc().munmap(ctypes.c_void_p(address), size)
