"""What a process inherits: standard streams, signals, limits and arguments."""

import contextlib
import ctypes
import errno
import glob
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from jrc_archive.system import win32

_OPEN_FILES = 1 << 16, 10240  # Enough for the deepest tree; then the most that macOS is sure to grant.


class _Closed(io.TextIOBase):
    """Stands for a closed standard stream. Messages are dropped, but data must not vanish in silence."""

    encoding = "utf-8"

    def __init__(self, name: str) -> None:
        self.buffer = _ClosedBytes(name)

    def write(self, text: str) -> int:
        return len("" + text)  # refusing bytes is how a text stream is recognised


class _ClosedBytes(io.RawIOBase):
    def __init__(self, name: str) -> None:
        self._reason = f"Standard {name} is closed"

    def write(self, _: Any) -> int:
        raise OSError(errno.EBADF, self._reason)

    readinto = write


def prepare_streams() -> None:
    """Make all three usable, and keep their numbers from being given to a file of a medium."""
    for number, (name, word) in enumerate({"stdin": "input", "stdout": "output", "stderr": "error"}.items()):
        try:
            os.fstat(number)
        except OSError:
            os.open(os.devnull, os.O_RDWR)  # takes the lowest free number
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, _Closed(word))
        elif sys.platform == "win32" and number and "PYTHONIOENCODING" not in os.environ:
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # a code page loses most names


def flush_or_drop(stream: TextIO) -> None:
    """Drop what a stream does not take, which Python would try again at exit and then fail with code 120."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def reader_left(error: BaseException) -> bool:
    """Whether an error comes from writing to a pipe that nobody reads. Windows calls that invalid."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            win32.call("WriteFile", win32.handle(1), b"", 0, ctypes.byref(ctypes.c_ulong()), None)
        except OSError as probe:
            return probe.winerror in (109, 232, 233)
    return isinstance(error, BrokenPipeError)


def is_terminal(stream: TextIO) -> bool:
    """As isatty, which on Windows also holds for NUL."""
    if sys.platform == "win32" and stream.isatty():
        try:
            win32.call("GetConsoleMode", win32.handle(stream.fileno()), ctypes.byref(ctypes.c_ulong()))
        except OSError:
            return False
    return stream.isatty()


def interrupt_on_termination() -> None:
    """Stop after SIGTERM, a hang-up and Ctrl-Break as after Ctrl-C, unless nohup has said otherwise."""
    for name in "SIGTERM", "SIGHUP", "SIGBREAK":
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    if sys.platform != "win32":
        signal.signal(signal.SIGUSR1, lambda *_: None)  # a request for progress, before there is any


@contextlib.contextmanager
def on_request_for_progress(handler: Callable[[], None]) -> Iterator[None]:
    """SIGUSR1, as dd takes it. Only the main thread can set a handler, and a mount leaves this on another."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
    else:
        earlier = signal.signal(signal.SIGUSR1, lambda *_: handler())
        try:
            yield
        finally:
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGUSR1, earlier)


def allow_open_files() -> None:
    """Raise the soft limit. Each packet file of each medium takes one, and so does each level of a tree."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for wanted in _OPEN_FILES:
            wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            with contextlib.suppress(ValueError, OSError):
                if soft != resource.RLIM_INFINITY and soft < wanted:
                    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return


def expand_wildcards(paths: list[str] | None) -> list[str]:
    """Do what the shells of Windows leave to the program. Only `*` and `?` count, since no name holds them."""
    if sys.platform != "win32" or not paths:
        return paths or []
    expanded = []
    for path in paths:
        wild = "://" not in path and {"*", "?"} & set(path.removeprefix("\\\\?\\"))
        found = glob.glob(path.replace("[", "[[]"), include_hidden=True) if wild else []
        expanded += sorted(found) or [path]
    return expanded


def default_jobs() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
