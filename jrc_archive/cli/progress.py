"""What standard error shows while a command works."""

import contextlib
import functools
import sys
from collections.abc import Iterator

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


@contextlib.contextmanager
def _compile_notice() -> Iterator[None]:
    from jrc_archive.kernels import on_compile

    @functools.cache
    def notice() -> None:
        print("jrc: Compiling for this processor. That is needed only once.", file=sys.stderr)

    on_compile.append(notice)
    try:
        yield
    finally:
        on_compile.remove(notice)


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
