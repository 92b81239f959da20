"""From what the user named to the store behind it."""

import os
import re
from collections.abc import Iterable

from jrc_archive.errors import UsageError
from jrc_archive.media.folder import FolderStore
from jrc_archive.media.store import Store

Location = str | os.PathLike[str]


def open_store(location: Location) -> Store:
    text = os.fspath(location)
    if not text:
        raise UsageError("A medium's name is empty. Name a folder.")
    if text.startswith("file://"):
        return FolderStore(text.removeprefix("file://"))
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        from jrc_archive.media.remote import RemoteStore

        return RemoteStore(text)
    return FolderStore(text)


def open_stores(locations: Location | Iterable[Location]) -> list[Store]:
    """One store for each location, of which there must be one at least and none twice."""
    stores: dict[str, Store] = {}
    for location in [locations] if isinstance(locations, str | os.PathLike) else locations:
        store = open_store(location)
        if (twin := stores.setdefault(store.identity, store)) is not store:
            raise UsageError(
                f"{twin.location} and {store.location} are the same place. Name each medium once."
            )
    if not stores:
        raise UsageError("No medium is named. Name at least one.")
    return list(stores.values())
