"""From what the user named to the store behind it."""

import os
import re
from collections.abc import Iterable

from jrc_archive.errors import UsageError
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import Store

Location = str | os.PathLike[str]
Locations = Location | Iterable[Location]


def as_list(locations: Locations) -> list[str]:
    return (
        [os.fspath(locations)]
        if isinstance(locations, str | os.PathLike)
        else [os.fspath(x) for x in locations]
    )


def is_url(text: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text) is not None


def open_store(location: Location) -> Store:
    text = os.fspath(location)
    if not text:
        raise UsageError("A medium's name is empty. Name a folder.")
    if text.startswith("file://"):
        return FolderStore(text.removeprefix("file://"))
    if is_url(text):
        from jrc_archive.storage.remote.store import RemoteStore

        return RemoteStore(text)
    return FolderStore(text)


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
