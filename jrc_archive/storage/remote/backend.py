"""The few requests that a medium needs of a server, and how fsspec makes them for any protocol."""

import contextlib
import shutil
from typing import IO, Any, Protocol

from jrc_archive.storage.remote.refusals import Refusal, usual_refusal
from jrc_archive.storage.remote.url import Url

FOLDER = -1  # in place of a size
TIMEOUT = 60  # seconds for which a server may be silent

Entries = dict[str, int]  # sizes by name; a file lists itself under ""


class Backend(Protocol):
    """One connection. Only FileNotFoundError says that something is absent, and nothing else may say so."""

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        """Connect. The options are those of fsspec's configuration, and then those in the URL."""

    def list(self, path: str) -> Entries:
        """A folder's files and folders, afresh and complete."""

    def size(self, path: str) -> int: ...

    def read(self, path: str, start: int, stop: int) -> bytes: ...

    def write(self, path: str, source: IO[bytes]) -> None: ...

    def replace(self, old: str, new: str) -> None:
        """Rename a file, in place of any other."""

    def remove(self, path: str) -> None: ...

    def make_folder(self, path: str) -> None:
        """Make a folder that does not exist, and those above it."""

    def close(self) -> None: ...

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        return usual_refusal(error)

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
