"""What Linux can tell of the filesystem below a descriptor, and Python does not wrap."""

import ctypes
import os
import sys

from jrc_archive.system.metadata.xattrs import UNSUPPORTED, libc

FUSE, SMB = 0x65735546, (0xFF534D42, 0xFE534D42)


def filesystem_type(file: int) -> int:
    facts = (ctypes.c_ulong * 32)()  # struct statfs, which starts with the type
    libc().fstatfs(file, facts)
    return int(facts[0]) & 0xFFFF_FFFF


def is_fat_through_fuse(file: int) -> bool:
    """Of the FUSE drivers for disks, those of FAT and exFAT are the ones without extended attributes."""
    if sys.platform == "linux" and filesystem_type(file) == FUSE and os.major(os.fstat(file).st_dev):
        try:
            os.getxattr(file, "user.jrc")
        except OSError as error:
            return error.errno in UNSUPPORTED
    return False
