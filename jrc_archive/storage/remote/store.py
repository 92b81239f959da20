"""A medium behind an fsspec URL.

Zeros mean decay to the layers above. So they stand only for bytes that a fresh listing shows not to exist;
every other failure to read is an UnreachableError.
"""

import errno
from functools import partial

from jrc_archive.format import names
from jrc_archive.storage.remote.backend import FOLDER, Entries
from jrc_archive.storage.remote.cache import Range, RangeCache
from jrc_archive.storage.remote.link import Link
from jrc_archive.storage.remote.refusals import s3_code
from jrc_archive.storage.remote.url import Url
from jrc_archive.storage.store import Store
from jrc_archive.system.files import real_path


class RemoteStore(Store):
    remote = True

    def __init__(self, url: str) -> None:
        self.link = link = Link(Url(url))
        super().__init__(link.url.shown)
        self._sizes: dict[str, int] = {}  # as last listed
        self._cache = RangeCache(lambda wanted: link.in_background(partial(self._fetch, wanted)))

    @property
    def identity(self) -> str:
        protocols, url, root = self.link.filesystem.protocol, self.link.url, self.link.root
        protocol = protocols if isinstance(protocols, str) else protocols[0]
        if protocol == "file":
            return real_path(root)
        if url.outermost != url.text or "://" in root:
            return url.shown.rstrip("/")
        options = self.link.options
        server = [options[option] for option in ("account_name", "host", "port") if options.get(option)]
        return f"{protocol}://{':'.join(map(str, server))}/{root.lstrip('/')}"

    def files(self) -> dict[str, int]:
        entries = self.link.ask(partial(self.entries, ""))
        if entries is None:
            raise FileNotFoundError(errno.ENOENT, "There is no such folder")
        if "" in entries:
            raise NotADirectoryError(errno.ENOTDIR, "It is a file")
        found = _sizes(entries)
        for name, size in entries.items():
            if size == FOLDER and names.is_volume_folder(name):
                inside = self.link.ask(partial(self.entries, name + "/"))
                found |= _sizes(inside or {})
        self._sizes = dict(found)
        return found

    def entries(self, folder: str) -> Entries | None:
        """The request for the entries of "" or "folder/". A file lists itself under that name."""
        entries = self.link.backend.find(self.link.path(folder).rstrip("/"))
        return None if entries is None else {folder + name: size for name, size in entries.items()}

    def read(self, name: str, offset: int, out: memoryview) -> None:
        wanted = Range(name, offset, offset + len(out))
        cached = self._cache.get(wanted)
        data = self._fetch(wanted) if cached is None else cached
        out[: len(data)] = data
        out[len(data) :] = bytes(len(out) - len(data))

    def _fetch(self, wanted: Range) -> bytes:
        data = self.link.ask(partial(self._download, *wanted))
        with self._counting:
            self.bytes_read += len(data)
        return data

    def _download(self, name: str, start: int, stop: int) -> bytes:
        """The request for a range. It returns less only if the file ends there."""
        stop = min(stop, self._sizes.get(name, stop))
        if stop <= start:
            return b""
        try:
            data = self.link.backend.read(self.link.path(name), start, stop)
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
        entries = self.entries(name[: name.rfind("/") + 1])
        if entries is None and name in self._sizes and not self.entries(""):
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

    def changed(self, name: str) -> None:
        self._sizes.pop(name, None)
        self._cache.forget(name)


def _sizes(entries: Entries) -> dict[str, int]:
    return {name: size for name, size in entries.items() if size != FOLDER}
