"""What lies below a file: its filesystem, its device and the cache in between."""

import contextlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

from jrc_archive.system import files


class Filesystem(NamedTuple):
    kind: str  # in lower case: ext4, btrfs, zfs, apfs, ntfs; fuseblk for the FUSE drivers of NTFS and exFAT
    device: str
    mount_point: str
    options: tuple[str, ...]


def filesystem_of(path: files.AnyPath) -> Filesystem | None:
    """The filesystem on which a path lies, or would lie. None if the system does not tell."""
    import psutil

    real = Path(files.real_path(path))
    try:
        mounts = [m for m in psutil.disk_partitions(all=True) if real.is_relative_to(m.mountpoint)]
    except OSError:
        return None
    if not mounts:
        return None
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint))  # a later mount hides an earlier one
    return Filesystem(mount.fstype.lower(), mount.device, mount.mountpoint, tuple(mount.opts.split(",")))


def read_ahead(path: files.AnyPath, offset: int, size: int) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError), files.opened(path) as file:
            os.posix_fadvise(file, offset, size, os.POSIX_FADV_WILLNEED)


def drop_cache(path: files.AnyPath) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError), files.opened(path) as file:
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
