"""New files on a remote store. Their bytes wait in temporary files, from which a request can be repeated."""

import contextlib
import itertools
import secrets
import shutil
import tempfile
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import IO, TYPE_CHECKING, Any, cast

from jrc_archive.change.editor import NewFile
from jrc_archive.errors import cause
from jrc_archive.format import names
from jrc_archive.storage.remote.link import Link
from jrc_archive.storage.remote.refusals import s3_code
from jrc_archive.system.files import read_at

if TYPE_CHECKING:
    from jrc_archive.storage.remote.s3 import S3Backend

PART = 8 << 20  # S3 wants 5 MiB at least, and some servers want all parts but the last to be equal
_TAG = "jrc-upload"


@contextlib.contextmanager
def _spooling() -> Iterator[None]:
    """A full temporary folder must not pass for a full medium."""
    try:
        yield
    except OSError as error:
        raise OSError(
            f"its upload cannot be staged in {tempfile.gettempdir()} ({cause(error)}); set TMPDIR to another folder"
        ) from error


def _new_spool() -> IO[bytes]:
    with _spooling():
        return tempfile.TemporaryFile(prefix="jrc-")


class _Upload(NewFile):
    """After any failure it refuses to commit, since bytes would be missing."""

    def __init__(self, link: Link, name: str, replaced: Callable[[], None]) -> None:
        self._link, self._path, self._replaced = link, link.path(name), replaced
        self._spool = _new_spool()
        self._base = 0  # the offset in the file at which the spool starts
        self._size = 0
        self._failure: str | None = None
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def _step(self) -> Iterator[None]:
        with self._lock:
            if self._failure:
                raise OSError(self._failure)
            try:
                yield
            except OSError as error:
                self._failure = cause(error)
                raise

    def extend(self, size: int) -> None:
        with self._step():
            self._send_finished()
            with _spooling():
                self._spool.truncate(size - self._base)
            self._size = size

    def write(self, offset: int, data: memoryview) -> None:
        with self._step(), _spooling():
            self._spool.seek(offset - self._base)
            self._spool.write(data)
            self._spool.flush()

    def commit(self) -> None:
        with self._step():
            try:
                self._publish()
            finally:
                self._replaced()  # it may be, even if the answer was lost
            self._spool.close()

    def discard(self) -> None:
        with self._lock:
            self._failure = self._failure or "its upload was given up"
            with contextlib.suppress(OSError):
                self._abort()
            with contextlib.suppress(OSError):
                self._spool.close()

    def _send_finished(self) -> None:
        """A chance to send what the spool holds, none of which changes any more."""

    @abstractmethod
    def _publish(self) -> None: ...

    @abstractmethod
    def _abort(self) -> None:
        """Take away what an upload that was not published has left on the server."""


class DraftUpload(_Upload):
    """For any protocol: the whole file is sent under a draft's name, and then renamed."""

    _draft: str | None = None  # its path, from when it may exist

    def _publish(self) -> None:
        self._link.change(self._send)
        self._draft = None

    def _send(self) -> None:
        backend, (folder, _, name) = self._link.backend, self._path.rpartition("/")
        if self._draft is None:
            if (taken := backend.find(folder)) is None:
                backend.make_folder(folder)
            drafts = (names.draft(name, attempt) for attempt in itertools.count())
            self._draft = f"{folder}/{next(draft for draft in drafts if draft not in (taken or ()))}"
        self._spool.seek(0)
        backend.write(self._draft, self._spool)
        if (size := backend.size(self._draft)) != self._size:
            raise OSError(f"{size} of {self._size} bytes arrived")
        if self._draft != self._path:
            backend.replace(self._draft, self._path)

    def _abort(self) -> None:
        draft, self._draft = self._draft, None
        if draft:
            self._link.change(partial(delete, self._link, draft))


class S3Upload(_Upload):
    """Parts leave in the background as the file grows. S3 shows nothing until the upload is completed."""

    def __init__(self, link: Link, name: str, replaced: Callable[[], None]) -> None:
        super().__init__(link, name, replaced)
        self._token = secrets.token_hex(16)  # tells this file from the one that it replaces
        self._id: str | None = None
        self._parts: list[dict[str, object]] = []
        self._sending: Future[None] | None = None

    def _call(self, method: str, **arguments: object) -> Any:
        return cast("S3Backend", self._link.backend).call(method, self._path, **arguments)

    def _change(self, method: str, **arguments: object) -> Any:
        return self._link.change(partial(self._call, method, **arguments))

    def _wait(self) -> None:
        if self._sending:
            self._sending.result()

    def _send_finished(self) -> None:
        if size := (self._size - self._base) // PART * PART:
            self._wait()
            full, self._spool = self._spool, _new_spool()
            with _spooling():
                full.seek(size)
                shutil.copyfileobj(full, self._spool)
            self._base += size
            self._sending = self._link.in_background(partial(self._send_parts, full, size))
            self._sending.add_done_callback(lambda _: full.close())

    def _send_parts(self, spool: IO[bytes], size: int) -> None:
        if self._id is None:
            self._id = self._change("create_multipart_upload", Metadata={_TAG: self._token})["UploadId"]
        for offset in range(0, size, PART):
            number, data = len(self._parts) + 1, read_at(spool.fileno(), offset, PART)
            answer = self._change("upload_part", UploadId=self._id, PartNumber=number, Body=data)
            self._parts.append({"PartNumber": number, "ETag": answer["ETag"]})

    def _publish(self) -> None:
        self._wait()
        if self._size <= PART and self._id is None:
            self._change("put_object", Body=read_at(self._spool.fileno(), 0, PART))
        else:
            self._send_parts(self._spool, self._size - self._base)
            self._link.change(self._complete)
            self._id = None

    def _complete(self) -> None:
        try:
            self._call("complete_multipart_upload", UploadId=self._id, MultipartUpload={"Parts": self._parts})
        except OSError as error:
            over = s3_code(error) == "NoSuchUpload"  # An earlier attempt may have lost only its answer.
            if not (over and self._call("head_object")["Metadata"].get(_TAG) == self._token):
                raise

    def _abort(self) -> None:
        if self._sending and not self._sending.cancel():
            self._sending.exception()  # a part that arrived after the abort would be kept, and billed
        upload, self._id, self._sending = self._id, None, None
        if upload:
            self._link.change(partial(self._cancel, upload))

    def _cancel(self, upload: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._call("abort_multipart_upload", UploadId=upload)


def delete(link: Link, path: str) -> None:
    """The request that deletes a file, if it is there."""
    with contextlib.suppress(FileNotFoundError):
        link.backend.remove(path)
