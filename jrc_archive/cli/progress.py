"""What standard error shows while a command works."""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Iterator
from datetime import timedelta

from jrc_archive.cli.output import complain
from jrc_archive.results import Progress
from jrc_archive.system.process import on_request_for_progress
from jrc_archive.wording import size

_COMPILING = "Compiling for this processor. That is needed only once."
_PAUSES = 1, 60  # seconds between lines: from the least, they double up to the most


@contextlib.contextmanager
def working(title: str | None = None, lines: bool = False) -> Iterator[Progress | None]:
    """Says so if kernels have to be compiled. Given a title, it shows `lines`, or else a bar on a terminal."""
    from jrc_archive.kernels import on_compile

    with contextlib.ExitStack() as stack:
        on_compile.append(notice := functools.cache(lambda: complain(_COMPILING)))
        stack.callback(on_compile.remove, notice)
        if title is None:
            yield None
            return
        meter = _Lines(title, lines)
        bar = _bar(title, stack) if sys.stderr.isatty() and not lines else None
        stack.enter_context(on_request_for_progress(meter.show))

        def update(done: int, total: int | None) -> None:
            meter.update(done, total)
            if bar:
                bar(done, total)

        yield update


class _Lines:
    """A job may have several passes. Each starts anew from nothing, and has a speed of its own."""

    def __init__(self, title: str, regular: bool) -> None:
        self._title, self._regular, self._pause = title, regular, _PAUSES[0]
        self._start = self._latest = time.monotonic()
        self._due = self._done = 0.0
        self._total: int | None = None

    def update(self, done: int, total: int | None) -> None:
        now = time.monotonic()
        if done < self._done or total != self._total:
            self._start = self._latest
        self._done, self._total, self._latest = done, total, now
        if self._regular and now >= self._due:
            self._due, self._pause = now + self._pause, min(2 * self._pause, _PAUSES[1])
            self.show()

    def show(self) -> None:
        done, total = self._done, self._total
        speed = done / max(time.monotonic() - self._start, 0.001)
        share = f" of {size(total)} ({min(done / total, 1):.0%})" if total else ""
        left = f", {timedelta(seconds=round(max(total - done, 0) / speed))} left" if total and speed else ""
        with contextlib.suppress(OSError):  # not through the stream, which a signal may have interrupted
            os.write(2, f"jrc: {self._title}: {size(done)}{share}, {size(speed)}/s{left}\n".encode())


def _bar(title: str, stack: contextlib.ExitStack) -> Progress:
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.TextColumn(title),
        bars.BarColumn(),
        bars.DownloadColumn(),
        bars.TransferSpeedColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=120,
    )
    task = bar.add_task(title, total=None)

    def update(done: int, total: int | None) -> None:
        bar.start()  # not before there is work, which keeps it clear of a passphrase prompt
        bar.update(task, completed=done, total=total)

    stack.callback(bar.stop)
    return update
