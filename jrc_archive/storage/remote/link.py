"""The connection to a remote store: opening it, repeating requests that fail, and saying why they did."""

import contextlib
import errno
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from jrc_archive.errors import JrcError, UnreachableError, UsageError
from jrc_archive.storage.remote.url import Url

T = TypeVar("T")

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 15.0)  # seconds before each further attempt
_TRANSFERS = 8  # in the background at a time
_SLOW_FAILURE = 2.0  # seconds; a server that takes longer to fail is silent rather than refusing
_REST = 30.0  # seconds for which a silent server is left alone once a request has been given up

_S3 = ("s3", "s3a")
_INSTALL = 'Install it with: pip install "jrc-archive[remote]" (in a checkout: pip install ".[remote]")'
_NO_LOGIN = ("Credential", "Authentication", "ProfileNotFound", "Token")  # in the names of error classes
_FINAL = (errno.EINVAL, errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST)


class _GivenUp(Exception):
    def __init__(self, reason: str, advice: str) -> None:
        self.reason, self.advice = reason, advice


class Link:
    """An fsspec filesystem and a folder in it. Every request goes through `ask` or `change`."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.is_s3 = url.protocol in _S3
        self._outage: _GivenUp | None = None
        self._rest_until = 0.0
        self._transfers = threading.Semaphore(_TRANSFERS)
        self.backend = _backend(url)
        self.root: str = self.backend._strip_protocol(url.outermost).rstrip("/")
        if self.is_s3 and url.has_login:
            raise UsageError(
                f"{url.shown} holds credentials, which S3 does not take from a URL. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        if self.is_s3 and not self.root:
            raise UsageError(f"{url.shown} names no bucket. Write it like s3://bucket/folder.")
        self._fs: Any = None
        self._connecting = threading.Lock()
        # Backends that are not asynchronous, like FTP, hold one connection that is not thread-safe.
        self._turn = contextlib.nullcontext() if self.backend.async_impl else threading.Lock()

    @property
    def fs(self) -> Any:
        """For use within a request, since it may have to connect."""
        with self._connecting:
            if self._fs is None:
                self._fs = self._connect()
            return self._fs

    def _connect(self) -> Any:
        import fsspec

        options: dict[str, Any] = {"skip_instance_cache": True, "use_listings_cache": False}
        if self.is_s3:  # left alone, the retries of botocore and s3fs would multiply with ours
            own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
            options["config_kwargs"] = {"retries": {"total_max_attempts": 1}, **own}
        fs = fsspec.core.url_to_fs(self.url.text, **options)[0]
        if self.is_s3:
            fs.retries = 1
        return fs

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def ask(self, request: Callable[[], T]) -> T:
        """Make a request that changes nothing. A failure is an UnreachableError, never taken for damage."""
        try:
            return self._persist(request)
        except _GivenUp as failure:
            raise UnreachableError(
                f"Cannot reach {self.url.shown}: {failure.reason}. That says nothing about the data there. "
                f"{failure.advice}, and run the command again."
            ) from None

    def change(self, request: Callable[[], T]) -> T:
        """Make a request that writes and is safe to repeat. A failure is an OSError, as on a disk."""
        try:
            return self._persist(request)
        except _GivenUp as failure:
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
                raise _GivenUp(outage.reason, outage.advice)
            try:
                with self._turn:
                    start = time.monotonic()
                    result = request()
            except MemoryError:
                raise
            except Exception as error:  # each backend has error classes of its own
                detail = self.url.scrub(" ".join(str(error).split())).rstrip(".") or type(error).__name__
                if refusal := _refusal(error, detail):
                    raise refusal from None
                if not self.backend.async_impl:
                    self._fs = None  # its one connection may be dead
                if self._outage or not pauses:
                    if time.monotonic() - start > _SLOW_FAILURE:
                        self._rest_until = time.monotonic() + _REST
                    self._outage = _GivenUp(
                        f"the network or the server keeps failing ({detail})", "Check the connection"
                    )
                    raise self._outage from None
                time.sleep(pauses.pop(0))
            else:
                self._outage = None
                return result


def _backend(url: Url) -> Any:
    """The filesystem class for a URL."""
    try:
        import fsspec
    except ImportError:
        raise JrcError(f"{url.shown} is a remote medium, which needs an extra. {_INSTALL}") from None
    try:
        return fsspec.get_filesystem_class(url.protocol)
    except ValueError:
        raise UsageError(
            f"{url.shown} has the unknown protocol {url.protocol}. Name a folder, or a URL like s3://bucket/folder."
        ) from None
    except ImportError as error:
        remedy = _INSTALL if url.protocol in _S3 else f"{str(error).rstrip('.')}, with pip."
        raise JrcError(f"{url.shown} needs a backend for {url.protocol}://. {remedy}") from None


def s3_code(error: BaseException) -> str | None:
    """The name that an S3 server gave to an error, of which s3fs keeps only a rough class."""
    response = getattr(error.__cause__, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None


def _refusal(error: Exception, detail: str) -> _GivenUp | None:
    """The failures that waiting does not mend."""
    code = s3_code(error)
    if code == "NoSuchBucket":
        return _GivenUp("its bucket does not exist", "Check the name or create the bucket")
    if code == "InvalidObjectState":
        return _GivenUp("its files are in cold storage", "Have the provider restore them")
    if any(word in type(error).__name__ for word in _NO_LOGIN):
        return _GivenUp(f"there are no valid credentials ({detail})", "Set the credentials")
    if isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403):
        return _GivenUp(f"access is denied ({detail})", "Check the credentials and their permissions")
    if isinstance(error, NotImplementedError):
        return _GivenUp("its protocol does not support this operation", "Copy the medium to a disk")
    garbled = code in ("BadDigest", "IncompleteBody")
    if (isinstance(error, OSError) and error.errno in _FINAL and not garbled) or (
        type(error).__name__ == "ParamValidationError"
    ):
        return _GivenUp(f"the request was refused ({detail})", "Check the URL and the store")
    return None
