"""A medium behind an fsspec URL.

Zeros mean decay to the layers above. So they stand only for bytes that a fresh listing shows not to exist;
every other failure to read is an UnreachableError.
"""

import contextlib
import errno
import threading
from functools import partial

from jrc_archive.format import names
from jrc_archive.storage.remote.backend import FOLDER, Entries, RefusedError, s3_code
from jrc_archive.storage.remote.cache import Range, RangeCache
from jrc_archive.storage.remote.link import Link
from jrc_archive.storage.remote.upload import DraftUpload, S3Upload, delete
from jrc_archive.storage.remote.url import Url
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.system.files import real_path


class RemoteStore(Store):
    remote = True

    def __init__(self, url: str) -> None:
        self._link = link = Link(Url(url))
        super().__init__(link.url.shown)
        self._sizes: dict[str, int] = {}  # as last listed
        self._cache = RangeCache(lambda wanted: link.in_background(partial(self._fetch, wanted)))
        self._counting = threading.Lock()

    @property
    def identity(self) -> str:
        protocols, url, root = self._link.filesystem.protocol, self._link.url, self._link.root
        protocol = protocols if isinstance(protocols, str) else protocols[0]
        if protocol == "file":
            return real_path(root)
        if url.outermost != url.text or "://" in root:
            return url.shown.rstrip("/")
        options = self._link.options
        server = [options[option] for option in ("account_name", "host", "port") if options.get(option)]
        return f"{protocol}://{':'.join(map(str, server))}/{root.lstrip('/')}"

    def files(self) -> dict[str, int]:
        entries = self._link.ask(partial(self._list, ""))
        if entries is None:
            raise FileNotFoundError(errno.ENOENT, "There is no such folder")
        if "" in entries:
            raise NotADirectoryError(errno.ENOTDIR, "It is a file")
        found = _sizes(entries)
        for name, size in entries.items():
            if size == FOLDER and names.is_volume_folder(name):
                inside = self._link.ask(partial(self._list, name + "/"))
                found |= _sizes(inside or {})
        self._sizes = dict(found)
        return found

    def _list(self, folder: str) -> Entries | None:
        """The request for the entries of "" or "folder/". A file lists itself under that name."""
        entries = self._link.backend.find(self._link.path(folder).rstrip("/"))
        return None if entries is None else {folder + name: size for name, size in entries.items()}

    def read(self, name: str, offset: int, out: memoryview) -> None:
        wanted = Range(name, offset, offset + len(out))
        cached = self._cache.get(wanted)
        data = self._fetch(wanted) if cached is None else cached
        out[: len(data)] = data
        out[len(data) :] = bytes(len(out) - len(data))

    def _fetch(self, wanted: Range) -> bytes:
        data = self._link.ask(partial(self._download, *wanted))
        with self._counting:
            self.bytes_read += len(data)
        return data

    def _download(self, name: str, start: int, stop: int) -> bytes:
        """The request for a range. It returns less only if the file ends there."""
        stop = min(stop, self._sizes.get(name, stop))
        if stop <= start:
            return b""
        try:
            data = self._link.backend.read(self._link.path(name), start, stop)
        except OSError as error:
            absent = isinstance(error, FileNotFoundError) or s3_code(error) == "InvalidRange"
            if absent and self._size_now(name) <= start:
                return b""
            raise
        if len(data) != stop - start and len(data) != max(0, min(stop, self._size_now(name)) - start):
            raise OSError(f"{len(data)} bytes of {name} came instead of {stop - start}")
        return data

    def _size_now(self, name: str) -> int:
        """0 if the file does not exist."""
        entries = self._list(name[: name.rfind("/") + 1])
        if entries is None and name in self._sizes and not self._list(""):
            raise OSError("the whole folder has vanished")  # some backends say so of any failed request
        size = _sizes(entries or {}).get(name)
        if size is None:
            self.unreadable[name] = "there is no such file"
        if name in self._sizes:
            self._sizes[name] = size or 0
        return size or 0

    def will_read(self, name: str, offset: int, size: int) -> None:
        self._cache.announce(Range(name, offset, offset + size))

    def forget(self, name: str) -> None:
        self._cache.forget(name)

    def _changed(self, name: str) -> None:
        self._sizes.pop(name, None)
        self._cache.forget(name)

    def create(self, name: str) -> NewFile:
        kind = S3Upload if self._link.is_s3 else DraftUpload
        return kind(self._link, name, partial(self._changed, name))

    def remove(self, name: str) -> None:
        self._changed(name)
        self._link.change(partial(delete, self._link, self._link.path(name)))

    def rename(self, old: str, new: str) -> None:
        """No server is asked to refuse a name that is taken, so this looks first. Some ignore letter case."""
        link, folder = self._link, new[: new.rfind("/") + 1]
        taken = link.change(partial(self._list, folder))
        if any(name.lower() == new.lower() for name in taken or () if name != old):
            raise FileExistsError(errno.EEXIST, f"Its {new} exists")

        def request() -> None:
            if self._list(folder) is None:
                link.backend.make_folder(link.path(folder).rstrip("/"))
            if old in (self._list(old[: old.rfind("/") + 1]) or ()):
                link.backend.replace(link.path(old), link.path(new))
            elif new not in (self._list(folder) or ()):  # else only the answer to an earlier attempt was lost
                raise RefusedError(f"its {old} has vanished", "Check the store")

        try:
            link.change(request)
        finally:
            self._changed(old)
            self._changed(new)

    def writing(self, *, make: bool = False) -> contextlib.AbstractContextManager[object]:
        """Object stores have no locks, and a folder comes with its first file."""
        return contextlib.nullcontext()


def _sizes(entries: Entries) -> dict[str, int]:
    return {name: size for name, size in entries.items() if size != FOLDER}
