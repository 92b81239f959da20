"""What standard error shows while a command works."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from jrc_archive.results import Progress


@contextlib.contextmanager
def working(title: str | None = None) -> Iterator[Progress | None]:
    """Says so if kernels have to be compiled. On a terminal, and given a title, yields a progress bar."""
    with _compile_notice():
        if title is None or not sys.stderr.isatty():
            yield None
        else:
            with _bar(title) as progress:
                yield progress


def _compile_notice() -> contextlib.AbstractContextManager[object]:
    from numba.core import event

    once = threading.Lock()

    class Notice(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            if once.acquire(blocking=False):
                print("jrc: Compiling for this processor. That is needed only once.", file=sys.stderr)

        def on_end(self, _: Any) -> None:
            """Only the start is worth a line."""

    listening: contextlib.AbstractContextManager[object] = event.install_listener("numba:compile", Notice())
    return listening


@contextlib.contextmanager
def _bar(title: str) -> Iterator[Progress]:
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

    try:
        yield update
    finally:
        bar.stop()
