"""The connection to a remote store: opening it, repeating requests that fail, and saying why they did."""

import contextlib
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from importlib import import_module
from typing import Any, TypeVar

from jrc_archive.errors import JrcError, UnreachableError, UsageError, missing_extra
from jrc_archive.storage.remote.backend import Backend, FsspecBackend
from jrc_archive.storage.remote.refusals import RefusedError
from jrc_archive.storage.remote.url import Url

T = TypeVar("T")

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 15.0)  # seconds before each further attempt
_TRANSFERS = 8  # in the background at a time
_SLOW_FAILURE = 2.0  # seconds; a server that takes longer to fail is silent rather than refusing
_REST = 30.0  # seconds for which a silent server is left alone once a request has been given up

# The protocols that have a backend of their own, in the file of that name.
_OWN = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp", "ftp": "ftp", "smb": "smb"}


class Link:
    """A server and a folder on it. Every request goes through `ask` or `change`."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.is_s3 = _OWN.get(url.protocol) == "s3"
        self._outage: RefusedError | None = None
        self._rest_until = 0.0
        self._transfers = threading.Semaphore(_TRANSFERS)
        self.filesystem, self._kind = _classes(url)
        try:
            self.root: str = self.filesystem._strip_protocol(url.outermost).rstrip("/")
            self.options: dict[str, Any] = self.filesystem._get_kwargs_from_urls(url.outermost)
        except ValueError:
            raise UsageError(
                f"{url.shown} has no valid host and port. "
                "A password with /, ? or # belongs in fsspec's configuration, not in the URL."
            ) from None
        self._check()
        self._backend: Backend | None = None
        self._close: Callable[[], object] = lambda: None
        self._connecting = threading.Lock()
        # Backends that are not asynchronous hold one connection that is not thread-safe.
        self._turn = contextlib.nullcontext() if self.filesystem.async_impl else threading.Lock()

    def _check(self) -> None:
        shown, protocol = self.url.shown, self.url.protocol
        if self.is_s3 and self.url.has_login:
            raise UsageError(
                f"{shown} holds credentials, which S3 does not take from a URL. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        if self.is_s3 and not self.root:
            raise UsageError(f"{shown} names no bucket. Write it like s3://bucket/folder.")
        if protocol in _OWN and not self.is_s3 and not self._all_options().get("host"):
            raise UsageError(f"{shown} names no host. Write it like {protocol}://user@host/folder.")
        if protocol == "smb" and not self.root:
            raise UsageError(f"{shown} names no share. Write it like smb://user@host/share/folder.")

    def _all_options(self) -> dict[str, Any]:
        import fsspec

        options: dict[str, Any] = fsspec.config.apply_config(self.filesystem, self.options)
        if host := options.get("host"):
            options["host"] = host.strip("[]")  # of an IPv6 address
        return options

    @property
    def backend(self) -> Backend:
        """For use within a request, since it may have to connect."""
        with self._connecting:
            if self._backend is None:
                self._backend = self._kind(self.url, self._all_options())
                self._close = weakref.finalize(self, _hang_up, self._backend)
            return self._backend

    @contextlib.contextmanager
    def _my_turn(self) -> Iterator[None]:
        with self._turn:
            try:
                yield
            except BaseException:
                if not self.filesystem.async_impl:  # its one connection may be dead, or out of step
                    self._backend = None
                    self._close()
                raise

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def ask(self, request: Callable[[], T]) -> T:
        """Make a request that changes nothing. A failure is an UnreachableError, never taken for damage."""
        try:
            return self._persist(request)
        except RefusedError as failure:
            raise UnreachableError(
                f"Cannot reach {self.url.shown}: {failure.reason}. That says nothing about the data there. "
                f"{failure.advice}, and run the command again."
            ) from None

    def change(self, request: Callable[[], T]) -> T:
        """Make a request that writes and is safe to repeat. A failure is an OSError, as on a disk."""
        try:
            return self._persist(request)
        except RefusedError as failure:
            raise OSError(failure.reason) from None

    def in_background(self, job: Callable[[], T]) -> Future[T]:
        """Run a transfer. Unlike an executor's threads, these do not hold up the exit after an interrupt."""
        future: Future[T] = Future()

        def run() -> None:
            with self._transfers:
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(job())
                    except BaseException as error:
                        future.set_exception(error)

        threading.Thread(target=run, name="jrc-transfer", daemon=True).start()
        return future

    def _persist(self, request: Callable[[], T]) -> T:
        """Once one request is given up, the others get a single attempt until one succeeds."""
        pauses = list(PAUSES)
        while True:
            if (outage := self._outage) and time.monotonic() < self._rest_until:
                raise RefusedError(outage.reason, outage.advice)
            try:
                with self._my_turn():
                    start = time.monotonic()
                    result = request()
            except MemoryError:
                raise
            except RefusedError as error:
                raise RefusedError(self.url.scrub(error.reason), error.advice) from None
            except Exception as error:  # each backend has error classes of its own
                detail = self.url.scrub(" ".join(str(error).split())).rstrip(".") or type(error).__name__
                if refusal := self._kind.refusal(error):
                    raise RefusedError(refusal[0].format(detail), refusal[1]) from None
                if self._outage or not pauses:
                    if time.monotonic() - start > _SLOW_FAILURE:
                        self._rest_until = time.monotonic() + _REST
                    self._outage = RefusedError(
                        f"the network or the server keeps failing ({detail})", "Check the connection"
                    )
                    raise self._outage from None
                time.sleep(pauses.pop(0))
            else:
                self._outage = None
                return result


def _hang_up(backend: Backend) -> None:
    with contextlib.suppress(Exception):
        backend.close()


def _classes(url: Url) -> tuple[Any, type[Backend]]:
    """The filesystem of fsspec that understands a URL, and the backend that serves it."""
    own = _OWN.get(url.protocol)
    try:
        import fsspec

        module = own and import_module(f"{__package__}.{own}")
        kind = getattr(module, f"{own.capitalize()}Backend") if own else FsspecBackend
        return getattr(kind, "Urls", None) or fsspec.get_filesystem_class(url.protocol), kind
    except ValueError:
        raise UsageError(
            f"{url.shown} has the unknown protocol {url.protocol}. Name a folder, or a URL like s3://bucket/folder."
        ) from None
    except ImportError as error:
        if own or error.name == "fsspec":
            raise missing_extra(f"{url.shown} is a remote medium, which", "remote") from None
        remedy = f"{str(error).rstrip('.')}, with pip"
        raise JrcError(f"{url.shown} needs a backend for {url.protocol}://. {remedy}.") from None
