"""Correcting frames on a Dask cluster. Reading, writing and decrypting stay with the client."""

import asyncio
import contextlib
import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from jrc_archive.archive.cluster import installed_version as _version
from jrc_archive.archive.cluster import work
from jrc_archive.errors import JrcError, UnreachableError, UsageError, missing_extra
from jrc_archive.format.frames import BODY_WORDS, check_word
from jrc_archive.kernels import Ints, Words
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.damaged import Level

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 120.0  # without a worker, or without a word from the scheduler
_POLL_SECONDS = 0.5
_FEWEST_SLOTS = 16  # a group's windows, so that workers which join later find work
_MOST_SLOTS = 128  # each takes a thread and a window's memory on the client
_OTHERWISE = "or run the command without --scheduler"


def cluster_at(address: str | None) -> "Callable[[], Cluster] | None":
    return None if address is None else partial(Cluster, address)


class Cluster:
    """`slots` is the number of tasks to keep in flight."""

    def __init__(self, address: str) -> None:
        try:
            import dask.config
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "cluster") from None
        self.address = address
        self._closed: Future[Any] = Future()
        with contextlib.ExitStack() as stack:
            stack.enter_context(_silenced())
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
            try:
                distributed.comm.get_address_host_port(address, strict=True)
                with warnings.catch_warnings(action="ignore"):  # of other packages' versions
                    self._client = distributed.Client(
                        address, timeout=CONNECT_SECONDS, set_as_default=False, name="jrc"
                    )
                stack.callback(self._disconnect)
                threads = sum(self._start(self._threads()).result(CONNECT_SECONDS).values())
            except ValueError:
                raise UsageError(
                    f"--scheduler is {address!r}, which is no address. Write it like tcp://host:8786."
                ) from None
            except Exception as error:
                raise UnreachableError(
                    f"Cannot reach a Dask scheduler at {address}: {_brief(error.__cause__ or error)}. "
                    f"Check the address and that it is running, {_OTHERWISE}."
                ) from error
            self.slots: int = min(max(2 * threads, _FEWEST_SLOTS), _MOST_SLOTS)
            self._heard = self._staffed = time.monotonic()
            stack.callback(self._start(self._watch()).cancel)
            self._exit = stack.pop_all()

    def run(self, function: Callable[[T], R], task: T) -> R:
        """Run `correct` on a batch there. Thread-safe. Raises CancelledError once the cluster is closed."""
        if not isinstance(task, Batch):
            raise TypeError("Only a Batch may leave the client, because it is known to hold no secret.")
        self._check(time.monotonic())
        order = _Order(_version(), pickle.dumps((partial(_answer, function), task.compact())))
        since, future = time.monotonic(), self._start(self._submit(pickle.dumps(order)))
        try:
            while future not in wait([future, self._closed], _POLL_SECONDS, FIRST_COMPLETED).done:
                self._check(since)
            try:
                answer = future.result()
            except Exception as error:
                self._check(since)
                raise self._explain(error) from error
        finally:
            future.cancel()
        return cast(R, self._accept(task, answer))

    def close(self) -> None:
        """Give up the tasks in flight. The scheduler and its workers keep running."""
        if not self._closed.done():
            self._closed.set_result(None)
            self._exit.close()

    def _disconnect(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=2)

    def _start(self, coroutine: Coroutine[Any, Any, R]) -> Future[R]:
        """Dask's blocking calls cannot be interrupted, so requests run on its event loop."""
        try:
            return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)
        except (RuntimeError, AttributeError) as error:  # the loop has ended with the connection
            coroutine.close()
            failed: Future[R] = Future()
            failed.set_exception(ConnectionError(error))
            return failed

    async def _threads(self) -> dict[str, int]:
        return dict(await self._client.nthreads())

    async def _watch(self) -> None:
        while True:
            with contextlib.suppress(Exception):  # `_check` notices the silence
                workers = await self._threads()
                self._heard = time.monotonic()
                if workers:
                    self._staffed = self._heard
            await asyncio.sleep(_POLL_SECONDS)

    async def _submit(self, order: bytes) -> Any:
        future = self._client.submit(pickle.loads, order, key=f"jrc-correct-{uuid.uuid4().hex}")
        try:
            return await future
        finally:
            future.release()

    def _check(self, since: float) -> None:
        if self._closed.done():
            raise CancelledError
        deadline = time.monotonic() - PATIENCE_SECONDS
        if self._client.status != "running" or self._heard < deadline:
            raise self._gone()
        if max(self._staffed, since) < deadline:
            if self._heard < deadline + PATIENCE_SECONDS / 2:  # the news of no workers is old
                raise self._gone()
            raise UnreachableError(
                f"The scheduler at {self.address} has had no worker for {PATIENCE_SECONDS:.0f} seconds. "
                f"Start one with `dask worker {self.address}`, {_OTHERWISE}."
            )

    def _gone(self) -> UnreachableError:
        return UnreachableError(
            f"The scheduler at {self.address} stopped answering. That says nothing about the data. "
            f"Start it again, {_OTHERWISE}."
        )

    def _explain(self, error: Exception) -> JrcError:
        if isinstance(error, CancelledError | ConnectionError) or type(error).__name__ == "CommClosedError":
            return self._gone()
        if isinstance(error, ImportError):
            return JrcError(
                f"A worker of {self.address} cannot run jrc-archive {_version()}: {_brief(error)}. "
                f"Install that version on every worker, {_OTHERWISE}."
            )
        if isinstance(error, MemoryError) or type(error).__name__ == "KilledWorker":
            return JrcError(
                f"The workers of {self.address} keep dying on one task, most likely for want of memory. "
                f"Give them more, lower --effort, {_OTHERWISE}."
            )
        return JrcError(
            f"A worker of {self.address} failed: {_brief(error)}. "
            f"Look at its log and check that it has jrc-archive {_version()}, {_OTHERWISE}."
        )

    def _accept(self, batch: Batch, answer: Any) -> tuple[Words, Ints]:
        """A check word is keyed with its frame's place, so it exposes a changed frame and a misplaced one."""
        count = len(batch.initial)
        expected = [((count, BODY_WORDS), np.uint64), ((count,), np.int64), ((count,), np.uint64)]
        with contextlib.suppress(AttributeError, TypeError):
            if [(array.shape, array.dtype) for array in answer] == expected:
                bodies, levels, checks = (np.array(array, order="C") for array in answer)
                sound = np.isin(levels, (Level.single_medium, Level.joint))
                sound &= checks == _check_words(batch, bodies)
                if (sound | (levels == Level.lost)).all():
                    return bodies, levels
        raise JrcError(
            f"A worker of {self.address} returned frames that fail their check, which points to faulty memory "
            f"there. They were not used. Replace the worker, {_OTHERWISE}."
        )


@dataclass(frozen=True)
class _Order:
    """Unpickling this does the work. So the scheduler handles only bytes, and needs no jrc-archive itself."""

    version: str
    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return work, (self.version, self.call)


def _answer(function: Callable[..., Any], batch: Batch) -> tuple[Words, Ints, Words]:
    bodies, levels = function(batch)
    bodies[levels == Level.lost] = 0  # they are uninitialised, and the worker's memory is not ours to send
    return bodies, levels, _check_words(batch, bodies)


def _check_words(batch: Batch, bodies: Words) -> Words:
    frames = np.pad(bodies, ((0, 0), (1, 0)))  # a check word does not depend on what stands in its place
    return np.array(list(map(check_word, frames, batch.initial, batch.steered)), np.uint64)


def _brief(error: BaseException) -> str:
    """The end of Dask's message, without the objects that it quotes before."""
    text = str(error).strip().partition("\n")[0].rpartition(">: ")[2].rstrip(".")
    return text or type(error).__name__


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Dask logs tracebacks for events that it then handles, or that become errors here."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
