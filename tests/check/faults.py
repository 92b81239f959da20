"""Stores that cannot read some files, and writes that stop. Both work at the level of `Store`, on any system."""

import contextlib
import errno
import itertools
import os
import threading

import pytest

from jrc_archive.change.folder import FolderEditor
from jrc_archive.storage.folder import FolderStore


class Killed(BaseException):
    pass


DISK_FULL = OSError(errno.ENOSPC, "No space left on device")


@contextlib.contextmanager
def unreadable(ranges):
    """`ranges` gives, by path, the (start, stop) that cannot be read. The fault goes with the file, not its name."""
    real, by_inode = FolderStore.read, {os.stat(path).st_ino: span for path, span in ranges.items()}

    def read(store, name, offset, out):
        real(store, name, offset, out)
        with contextlib.suppress(OSError):
            start, stop = by_inode.get(os.stat(os.path.join(store.location, name)).st_ino, (0, 0))
            if (start := max(start - offset, 0)) < (stop := min(stop - offset, len(out))):
                out[start:stop] = bytes(stop - start)
                store.unreadable[name] = "input/output error"

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FolderStore, "read", read)
        yield


@contextlib.contextmanager
def stopped(after, error):
    """From some change on, the first is torn and no other reaches the disk. After a kill, drafts stay."""
    count, lock, drafts = itertools.count(), threading.Lock(), []

    def guarded(real, torn=lambda *_: None):
        def call(*arguments):
            with lock:
                number = next(count)
            if number == after:
                torn(*arguments)
            if number >= after:
                raise error
            return real(*arguments)

        return call

    def create(editor, name, real=FolderEditor.create, **options):
        file = guarded(lambda: real(editor, name, **options))()
        write = file.write
        file.write = guarded(write, lambda offset, data: write(offset, data[: len(data) // 3]))
        file.commit = guarded(file.commit)
        if isinstance(error, Killed):
            drafts.append(file)
            file.discard = lambda: None
        return file

    def tear(store, name, pieces, real=FolderEditor.patch):
        real(store, name, [(offset, data[: len(data) // 3]) for offset, data in list(pieces)[:1]])

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        patch.setattr(FolderEditor, "create", create)
        patch.setattr(FolderEditor, "patch", guarded(FolderEditor.patch, tear))
        for name in "settle", "remove", "replace", "commit":
            patch.setattr(FolderEditor, name, guarded(getattr(FolderEditor, name)))
        yield
    for file in drafts:  # as the end of a process would
        if (handle := getattr(file, "_file", None)) is not None and handle >= 0:
            os.close(handle)
