"""The threads, and perhaps the cluster, that do a command's work, with how hard they try and how far they are."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar, get_args

from jrc_archive.errors import UsageError
from jrc_archive.results import Effort, Progress
from jrc_archive.system.process import default_jobs

T = TypeVar("T")
R = TypeVar("R")

_THREADS_A_GROUP = 8  # a group has about 13 windows, so more threads than this need more groups in flight


class Remote(Protocol):
    slots: int

    def run(self, function: Callable[[T], R], task: T) -> R: ...
    def close(self) -> None: ...


@dataclass
class Meter:
    """Adds up the bytes of one pass."""

    progress: Progress | None
    total: int | None
    done: int = 0

    def add(self, count: int) -> None:
        self.done += count
        if self.progress:
            self.progress(self.done, self.total)


class Workers:
    """Three pools, so that no task waits for one of its own pool: groups, their windows, and chunks."""

    def __init__(
        self,
        jobs: int | None = None,
        effort: Effort = "normal",
        progress: Progress | None = None,
        connect: Callable[[], Remote] | None = None,
    ) -> None:
        if jobs is not None and jobs < 1:
            raise UsageError(f"--jobs is {jobs}. Give 1 or more.")
        if effort not in get_args(Effort):
            raise UsageError(f"There is no effort {effort!r}. Choose {', '.join(get_args(Effort))}.")
        self.jobs, self.effort, self.progress = jobs or default_jobs(), effort, progress
        self._exit = ExitStack()
        self._stopped = threading.Event()
        self._cluster = connect() if connect else None
        threads = max(self.jobs, self._cluster.slots if self._cluster else 0)
        self._depth = -(-threads // _THREADS_A_GROUP)
        self.much_memory = threading.Semaphore(self._depth)  # for steps that a spare group must wait with
        self.chunks = self._pool(self.jobs)
        self._windows = self._pool(threads)
        self._groups = self._pool(self._depth + 1)

    def _pool(self, threads: int) -> ThreadPoolExecutor:
        return self._exit.enter_context(ThreadPoolExecutor(threads, "jrc"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        if self._cluster:
            self._cluster.close()
        self._exit.close()

    def compute(self, function: Callable[[T], R], task: T) -> R:
        """Run a pure function on this thread or, if there is a cluster, there."""
        self._check()
        return self._cluster.run(function, task) if self._cluster else function(task)

    def report(self, done: int, total: int | None) -> None:
        """Tell of progress, or raise once the command is interrupted."""
        self._check()
        if self.progress:
            self.progress(done, total)

    def _check(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def each_window(self, function: Callable[[T], R], windows: Iterable[T]) -> list[R]:
        """Run side by side. None is still running when this returns or raises."""

        def run(window: T) -> R:
            self._check()
            return function(window)

        futures = [self._windows.submit(run, window) for window in windows]
        try:
            wait(futures, return_when=FIRST_EXCEPTION)  # waking once costs less than waking for each
            return [future.result() for future in futures]
        except BaseException as error:
            self._abandon(futures, error)
            raise

    def each_group(self, work: Callable[[T], R], groups: Iterable[T], *, spare: bool = False) -> Iterator[R]:
        """Results in order, computed a little ahead. A `spare` group keeps the threads busy, for more memory."""
        return self._ahead(self._groups, work, groups, self._depth + spare)

    def each_chunk(self, function: Callable[[T], R], chunks: Iterable[T]) -> Iterator[R]:
        return self._ahead(self.chunks, function, chunks, 2 * self.jobs + 1)

    def in_turn(self, function: Callable[[T], None], groups: Iterable[T]) -> None:
        """One call at a time, each while the next group is being produced."""
        for _ in self._ahead(self._groups, function, groups, 1):
            pass

    def _ahead(self, pool: Executor, work: Callable[[T], R], items: Iterable[T], depth: int) -> Iterator[R]:
        running: deque[Future[R]] = deque()
        try:
            for item in items:
                done = [running.popleft().result()] if len(running) >= depth else []
                running.append(pool.submit(work, item))
                del item
                while done:
                    yield done.pop()
            while running:
                yield running.popleft().result()
        except BaseException as error:
            self._abandon(running, error)
            raise

    def _abandon(self, futures: Iterable[Future[R]], error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._stopped.set()
        running = [future for future in futures if not future.cancel()]
        if not isinstance(error, GeneratorExit):  # a reader that has had enough need not wait
            wait(running)
