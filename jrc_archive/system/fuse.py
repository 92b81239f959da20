"""Mounting through libfuse, macFUSE or WinFsp."""

import contextlib
import errno
import os
import shlex
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from jrc_archive.errors import JrcError, cause, missing_extra
from jrc_archive.system.libc import libc
from jrc_archive.system.sources import own_ids

_FOREVER = 1 << 30  # seconds for which the kernel may keep what it was told

if sys.platform == "win32":
    _DRIVER, _UNMOUNT = "Install WinFsp", ""
elif sys.platform == "darwin":
    _DRIVER, _UNMOUNT = "Install macFUSE", "umount"
else:
    _DRIVER, _UNMOUNT = "Install the package fuse3", "fusermount -u"


def binding() -> Any:
    try:
        import mfusepy
    except ImportError:
        raise missing_extra("Mounting", "mount") from None
    except (OSError, AttributeError) as error:  # no library, or one of an unknown version
        raise JrcError(f"Mounting needs FUSE ({error}). {_DRIVER}, or use `jrc restore`.") from None
    return mfusepy


def return_freed_memory() -> None:
    """For a process that lives long. glibc would keep the memory of some groups for each thread."""
    if sys.platform == "linux" and (mallopt := getattr(libc(), "mallopt", None)):
        mallopt(-3, 3 << 20)  # M_MMAP_THRESHOLD: above a chunk, below a group
        mallopt(-1, 8 << 20)  # M_TRIM_THRESHOLD
        mallopt(-8, 2)  # M_ARENA_MAX


def shown_owner(uid: int, gid: int) -> tuple[int, int]:
    """Root sees the archived owner, and others see themselves, as after a restore."""
    ours = own_ids()  # WinFsp puts the user in their place
    return (uid, gid) if sys.platform != "win32" and ours[0] == 0 else ours


def _options() -> dict[str, object]:
    if sys.platform == "win32":
        return {"uid": -1, "gid": -1, "FileInfoTimeout": -1, "volname": "jrc"}
    options: dict[str, object] = {"use_ino": True, "entry_timeout": _FOREVER, "attr_timeout": _FOREVER}
    if sys.platform == "darwin":
        return options | {"volname": "jrc", "daemon_timeout": 600}  # a correction may take minutes
    helper = bool(shutil.which("fusermount"))  # which unmounts even if this process is killed
    if binding().fuse_version_major == 3:
        options["max_idle_threads"] = 10  # libfuse 3.14 complains of its own default
    return options | {"kernel_cache": True, "subtype": "jrc", "auto_unmount": helper}


@contextlib.contextmanager
def mount_point(at: str) -> Iterator[str]:
    """An empty folder, made for the time if need be. WinFsp makes its own, or takes a free drive letter."""
    if sys.platform == "win32":
        if os.path.lexists(at):
            raise JrcError(f"Cannot mount at {at}: it exists. Name a new folder or a free drive, such as J:.")
        yield at.rstrip("\\/") if os.path.splitdrive(at)[1] in ("", "\\", "/") else os.path.abspath(at)
    else:
        made = False
        try:
            with contextlib.suppress(FileExistsError):
                os.mkdir(at)
                made = True
            if os.listdir(at) or os.path.ismount(at):  # Only a listing finds out that a mount is dead.
                raise OSError(errno.ENOTEMPTY, "It is in use or not empty")
        except OSError as error:
            advice = "Name an empty folder"
            if error.errno in (errno.ENOTCONN, errno.ECONNABORTED, errno.ENXIO):
                unmount = "fusermount3 -u" if shutil.which("fusermount3") else _UNMOUNT
                advice = f"An earlier mount has died there. Clear it with `{unmount} {shlex.quote(at)}`"
            raise JrcError(f"Cannot mount at {at}: {cause(error)}. {advice}.") from error
        path = os.path.realpath(at)
        try:
            yield path
        finally:
            if made:
                with contextlib.suppress(OSError):
                    os.rmdir(path)


@contextlib.contextmanager
def _signals_left_to_fuse() -> Iterator[None]:
    """Python's handlers could not run while FUSE waits, and FUSE takes only signals that have none."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGPIPE") if hasattr(signal, name)]
    ours = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in numbers if ours}
    if ours:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextlib.contextmanager
def _way_back() -> Iterator[Callable[[], None]]:
    """libfuse 3 changes the working folder, from which media are named. Its path may be the mount's own."""
    if sys.platform == "win32":
        yield lambda: None
    else:
        folder = os.open(".", getattr(os, "O_PATH", os.O_RDONLY))
        try:
            yield lambda: os.fchdir(folder)
        finally:
            os.fchdir(folder)
            os.close(folder)


def serve(operations: Any, path: str, ready: Callable[[], None]) -> None:
    """Answer requests, read-only, until SIGINT, SIGTERM or an unmount. `ready` runs on a thread of its own."""
    mounted = threading.Thread(target=ready, name="jrc-mounted", daemon=True)

    def init(_: str) -> None:
        go_back()
        mounted.start()

    operations.init = init
    try:
        with _signals_left_to_fuse(), _way_back() as go_back:
            binding().FUSE(operations, path, foreground=True, ro=True, fsname="jrc", **_options())
    except RuntimeError:  # which is also how some versions of FUSE report a signal
        if mounted.ident is None:
            raise JrcError(
                f"Cannot mount at {path}: FUSE refused. {_DRIVER}, and check that you may use it and that "
                "you own the folder."
            ) from None
