"""From what the user named to the store behind it."""

import os
import re
from collections.abc import Iterable
from urllib.parse import unquote

from jrc_archive.errors import UsageError
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import Store
from jrc_archive.system.names import native_path

Location = str | os.PathLike[str]
Locations = Location | Iterable[Location]

_SCHEME = "[a-z][a-z0-9+.-]+"
_URL = re.compile(f"(?:{_SCHEME}::)*(?:{_SCHEME}://|file:/)", re.IGNORECASE)
_FILE_URL = re.compile("file:(?=/)(?://(?P<host>[^/]*))?(?P<path>.*)", re.IGNORECASE | re.DOTALL)
# user@host:folder of scp and rsync, host:folder of rclone, sftp:user@host:/folder of restic. 12:30 is a time.
_FOREIGN = re.compile(
    r"(?:sftp:)?(?P<host>[^/\\:@\s]+@[^/\\\s]+?|[A-Za-z0-9][\w.-]+(?!(?<=\d):\d\d)):(?P<path>(?! ).*)"
)
_CACHES = re.compile(f"^(?:(?:simplecache|filecache|blockcache|cached)(?:://)?::)+(?={_URL.pattern})")


def as_list(locations: Locations) -> list[str]:
    many = [locations] if isinstance(locations, str | os.PathLike) else locations
    return [os.fspath(location) for location in many]


def is_url(text: str) -> bool:
    """Drive letters and UNC paths are not URLs."""
    return _URL.match(text) is not None


def local_path(location: Location) -> str | None:
    """The path that a location names, itself or as a file:// URL. None for any other URL."""
    text = _uncached(os.fspath(location))
    if not (url := _FILE_URL.fullmatch(text)):
        return None if is_url(text) else _unless_foreign(text)
    host, path = url["host"] or "", url["path"]
    written = native_path(host, path)
    if written is None:
        if not os.path.isdir(host):
            raise UsageError(
                f"{text} names the computer {host}. Write a folder of this one as file:///folder, "
                "or use sftp:// or smb://."
            )
        written = host + path  # a relative path
    escaped = re.match(r".*%[^/\\]*", written, re.DOTALL)
    if not escaped or os.path.lexists(escaped[0]):  # a folder may really be called 100%25
        return written
    return unquote(written, errors="surrogateescape")


def _unless_foreign(path: str) -> str:
    """A local folder of such a name would pass for a copy on a server."""
    if (match := _FOREIGN.fullmatch(path)) and not os.path.lexists(path.partition("/")[0]):
        host, folder = match["host"], match["path"]
        url = f"sftp://{host}{folder if folder.startswith('/') else '/PATH/OF/HOME/' + folder}"
        if host.lower() in ("s3", "sftp", "smb", "ftp"):
            url = f"{host}://{folder.lstrip('/')}"
        raise UsageError(
            f"{path} is how other tools name a server. Write {url}, or ./{path} for a folder here."
        )
    return path


def local_folder(location: Location) -> str:
    """For a target that cannot be remote."""
    if not (path := local_path(location)):
        raise UsageError("The target has an empty name, or is a URL. Name a local folder.")
    return path


def _uncached(text: str) -> str:
    """Without the caches of fsspec, which would answer in the medium's place."""
    return _CACHES.sub("", text)


def open_store(location: Location) -> Store:
    path = local_path(location)
    if path is None:
        from jrc_archive.storage.remote.store import RemoteStore

        return RemoteStore(_uncached(os.fspath(location)))
    if not path:
        raise UsageError("A medium's name is empty. Name a folder.")
    return FolderStore(path)


def open_stores(locations: Locations) -> list[Store]:
    """One store for each location, of which there must be one at least and none twice."""
    stores: dict[str, Store] = {}
    for location in as_list(locations):
        store = open_store(location)
        if (twin := stores.setdefault(store.identity, store)) is not store:
            raise UsageError(
                f"{twin.location} and {store.location} are the same place. Name each medium once."
            )
    if not stores:
        raise UsageError("No medium is named. Name at least one.")
    return list(stores.values())
