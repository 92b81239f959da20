"""The times by which a change to a file shows."""

import ctypes
import os
import sys

from jrc_archive.system import files, win32


def change_times(path: files.AnyPath) -> tuple[int, int]:
    """Of its contents and of its inode, only to be compared. A copy can keep the first, but not the second."""
    status = os.stat(files.long_path(path))
    if sys.platform == "win32":  # where st_ctime is the time of creation
        basic = (ctypes.c_int64 * 5)()
        with files.closing(win32.create_file(files.long_path(path), win32.READ_ATTRIBUTES)) as file:
            win32.call("GetFileInformationByHandleEx", win32.handle(file), 0, basic, ctypes.sizeof(basic))
        return status.st_mtime_ns, int(basic[3] + basic[0])  # ChangeTime, and CreationTime for FAT's sake
    return status.st_mtime_ns, status.st_ctime_ns


def times_agree(one: int, other: int) -> bool:
    """Whether two times in nanoseconds are one, as far as the coarser has been kept.

    FAT keeps two seconds, tar and many servers one, exFAT a hundredth, UDF a microsecond and NTFS a tenth of that.
    """
    steps = 2 * 10**9, 10**9, 10**7, 1000, 100, 1
    return any(abs(one - other) < step and 0 in (one % step, other % step) for step in steps)
