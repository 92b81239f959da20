"""What happens during a command. It is all done to the calls of the system, and knows nothing of jrc's own ways."""

import contextlib
import errno
import itertools
import os
import stat
import threading

import pytest

from jrc_archive.system import files, space

KINDS = ["none", "kill", "interrupt", "full", "error", "sync"]
_WRITES = [(files, "write_at"), (space, "allocate"), (os, "mkdir")]
_OTHERS = [(os, name) for name in ("fsync", "replace", "rename", "unlink", "rmdir")] + [(space, "set_size")]


class Killed(BaseException):
    pass


def _error(code):
    return OSError(code, os.strerror(code))


@contextlib.contextmanager
def failing(kind, after):
    """Let a number of changes through. A kill tears the next and stops all others, and a full disk stops writes.

    An interrupt and an error strike once. A sync that fails drops what was written to its file since the last.
    """
    count, lock, unsynced, struck = itertools.count(), threading.Lock(), {}, []

    def strike(name, arguments, real):
        if kind == "kill":
            if name == "write_at" and not struck:
                real(*arguments[:2], arguments[2][: len(arguments[2]) // 3])
            struck.append(name)
            raise Killed
        if kind == "full" and name in (name for _, name in _WRITES):
            raise _error(errno.ENOSPC)
        if kind in ("interrupt", "error") and not struck:
            struck.append(name)
            raise KeyboardInterrupt if kind == "interrupt" else _error(errno.EIO)
        if kind == "sync" and name == "fsync" and not struck:
            struck.append(name)
            for offset, old in reversed(unsynced.get(os.fstat(arguments[0]).st_ino, [])):
                write_at(arguments[0], offset, old)
            raise _error(errno.ENOSPC)

    def remember(file, offset, data):
        with files.opened(f"/proc/self/fd/{file}") as reader:
            old = files.read_at(reader, offset, len(data)).ljust(len(data), b"\0")
        unsynced.setdefault(os.fstat(file).st_ino, []).append((offset, old))

    def guarded(name, real):
        def call(*arguments, **options):
            with lock:
                if next(count) >= after:
                    strike(name, arguments, real)
                if kind == "sync" and name == "write_at" and os.path.isdir("/proc/self/fd"):
                    remember(*arguments)
                if name == "fsync":
                    return unsynced.pop(os.fstat(arguments[0]).st_ino, None) and None
            return real(*arguments, **options)

        return call

    def open_file(path, flags=os.O_RDONLY, *more, real=files.open_file, **options):
        if kind == "kill" and struck and flags & os.O_CREAT:
            raise Killed
        return real(path, flags, *more, **options)

    write_at = files.write_at
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        patch.setattr(files, "open_file", open_file)
        for module, name in _WRITES + _OTHERS:
            patch.setattr(module, name, guarded(name, getattr(module, name)))
        yield


@contextlib.contextmanager
def unreadable(paths, code, after):
    """All reads of some files fail, once a number of them have been made."""
    inodes, count, real = {os.stat(path).st_ino for path in paths}, itertools.count(), files._read
    keep = [files.open_file(path) for path in paths]  # so that no new file gets one of these inodes

    def read(file, offset, out):
        status = os.fstat(file)
        if stat.S_ISREG(status.st_mode) and status.st_ino in inodes and next(count) >= after:
            raise _error(code)
        return real(file, offset, out)

    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(files, "_read", read)
            yield
    finally:
        for file in keep:
            os.close(file)
