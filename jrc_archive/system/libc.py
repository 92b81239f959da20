"""Calling the functions of the C library that Python does not wrap. Not for Windows."""

import ctypes
import functools
import os
from typing import Any


@functools.cache
def libc() -> Any:
    library = ctypes.CDLL(None, use_errno=True)
    library.mmap.restype = ctypes.c_ssize_t
    return library


def checked(result: int) -> int:
    """The result of a call, unless it tells of an error."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
