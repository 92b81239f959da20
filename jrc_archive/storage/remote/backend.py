"""The few requests that a medium needs of a server, and how fsspec makes them for any protocol."""

import contextlib
import errno
import shutil
import ssl
from abc import ABC, abstractmethod
from typing import IO, Any

from jrc_archive.storage.remote.url import Url

FOLDER = -1  # in place of a size
TIMEOUT = 60  # seconds for which a server may be silent

Entries = dict[str, int]  # sizes by name; a file lists itself under ""
Refusal = tuple[str, str]  # a reason, with {} for the error's own words, and advice

DENIED = "access is denied ({})", "Check the credentials and their permissions"
REFUSED = "the request was refused ({})", "Check the URL, the permissions and the space"
_FINAL = (errno.EINVAL, errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST)
# Of HTTP. 404 may be a glitch, which a listing tells, and 408, 409, 425 and 429 ask for another attempt.
BY_STATUS: dict[object, Refusal] = dict.fromkeys(
    (301, 400, 402, 405, 410, 411, 413, 414, 451, 501, 507), REFUSED
)
BY_STATUS |= dict.fromkeys((401, 403, 407), DENIED)


class RefusedError(Exception):
    """A failure that waiting does not mend."""

    def __init__(self, reason: str, advice: str) -> None:
        self.reason, self.advice = reason, advice


def s3_answer(error: BaseException, part: str) -> dict[str, Any]:
    """Of the answer behind an error of s3fs, which itself keeps only a rough class."""
    response = getattr(error.__cause__, "response", None)
    return response.get(part, {}) if isinstance(response, dict) else {}


def s3_code(error: BaseException) -> str | None:
    return s3_answer(error, "Error").get("Code")


class Backend(ABC):
    """One connection. Only FileNotFoundError says that something is absent, and nothing else may say so."""

    @abstractmethod
    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        """Connect. The options are those of fsspec's configuration, and then those in the URL."""

    @abstractmethod
    def list(self, path: str) -> Entries:
        """A folder's files and folders, afresh and complete."""

    @abstractmethod
    def size(self, path: str) -> int: ...

    @abstractmethod
    def read(self, path: str, start: int, stop: int) -> bytes: ...

    @abstractmethod
    def write(self, path: str, source: IO[bytes]) -> None: ...

    @abstractmethod
    def replace(self, old: str, new: str) -> None:
        """Rename a file, in place of any other."""

    @abstractmethod
    def remove(self, path: str) -> None: ...

    @abstractmethod
    def make_folder(self, path: str) -> None:
        """Make a folder that does not exist, and those above it."""

    @abstractmethod
    def close(self) -> None: ...

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        """What a failure means, if waiting does not mend it."""
        if isinstance(error, PermissionError):
            return DENIED
        if any(isinstance(each, ssl.SSLCertVerificationError) for each in (error, error.__context__)):
            return (
                "its certificate is not to be trusted ({})",
                "Check the name, and which authorities you trust",
            )
        if isinstance(error, NotImplementedError):
            return "its protocol does not support this operation", "Copy the medium to a disk"
        if isinstance(error, OSError) and error.errno in _FINAL:
            return REFUSED
        statuses = (getattr(error, name, None) for name in ("status", "status_code", "code"))  # by library
        return next((BY_STATUS.get(status) for status in statuses if isinstance(status, int)), None)

    def find(self, path: str) -> Entries | None:
        """Like `list`, but None if there is no such folder."""
        try:
            return self.list(path or "/")
        except FileNotFoundError:
            return None

    def _make_parent(self, path: str) -> None:
        if (parent := path.rpartition("/")[0]) and self.find(parent) is None:
            self.make_folder(parent)


class FsspecBackend(Backend):
    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        import fsspec

        self.fs = fsspec.core.url_to_fs(url.text, skip_instance_cache=True, use_listings_cache=False)[0]

    def list(self, path: str) -> Entries:
        self.fs.invalidate_cache()
        found = {}
        for entry in self.fs.ls(path, detail=True):
            name = entry["name"]
            itself = name.strip("/") == path.strip("/")
            if itself and (name.endswith("/") or entry["type"] == "directory"):
                continue  # an object store's mark of a folder
            if entry["type"] != "directory" and (entry["type"] != "file" or entry.get("size") is None):
                with contextlib.suppress(FileNotFoundError):  # a link, or a server that lists only names
                    entry = entry | self.fs.info(name)
            if entry["type"] == "file" and entry.get("size") is None:
                raise OSError(f"the size of {name} is not to be had")
            if entry["type"] in ("file", "directory"):
                size = int(entry["size"]) if entry["type"] == "file" else FOLDER
                found["" if itself else name.rstrip("/").rpartition("/")[2]] = size
        return found

    def size(self, path: str) -> int:
        self.fs.invalidate_cache()
        return int(self.fs.size(path))

    def read(self, path: str, start: int, stop: int) -> bytes:
        data: bytes = self.fs.cat_file(path, start=start, end=stop)
        return data

    def write(self, path: str, source: IO[bytes]) -> None:
        with self.fs.open(path, "wb") as file:
            shutil.copyfileobj(source, file, 1 << 20)

    def replace(self, old: str, new: str) -> None:
        import fsspec

        if type(self.fs).mv is fsspec.AbstractFileSystem.mv:  # the same steps, but it takes [2024] for a glob
            self.fs.cp_file(old, new)
            self.fs.rm_file(old)
        else:
            self.fs.mv(old, new)

    def remove(self, path: str) -> None:
        self.fs.rm_file(path)

    def make_folder(self, path: str) -> None:
        self.fs.makedirs(path, exist_ok=True)

    def close(self) -> None:
        """An fsspec filesystem closes when it is dropped."""
