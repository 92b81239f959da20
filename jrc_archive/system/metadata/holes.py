"""The holes of sparse files."""

import errno
import os
import sys


def stored_bytes(status: os.stat_result) -> int:
    """The space that a file takes, where holes can be found, and otherwise its size."""
    if sys.platform == "linux":
        return status.st_blocks * 512
    else:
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
