"""The folder that salvage writes to.

How many media there are is known only at the end, so each grows in a subfolder, and a single one then moves
up. The folder and each subfolder carry the marker of an unfinished medium until everything is durable.
"""

import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.storage import marker
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import is_url

_SUBFOLDER = re.compile(r"[0-9a-f]{8,32}-medium\d+")


class Target:
    """Making one checks the place, and changes nothing."""

    def __init__(self, location: str, inputs: Sequence[str]) -> None:
        if not location or is_url(location):
            raise UsageError(f"Cannot salvage to {location!r}. Name a local folder.")
        self.store = FolderStore(location)
        self._subfolders: list[FolderStore] = []
        doomed = {
            os.path.realpath(s.path / n) for s in self._unfinished() for n in marker.unfinished_files(s)
        }
        for path in inputs:
            real = os.path.realpath(path)
            if self._lies_on(real) or any(Path(name).is_relative_to(real) for name in doomed):
                raise UsageError(
                    f"Writing to {location} would change {path}, which is being salvaged. Name a folder elsewhere."
                )

    def _lies_on(self, source: str) -> bool:
        path, status = Path(self.store.identity), os.stat(source)
        nearest = next(folder for folder in (path, *path.parents) if folder.exists())
        on_device = stat.S_ISBLK(status.st_mode) and nearest.stat().st_dev == status.st_rdev
        return on_device or path.is_relative_to(source)

    def _unfinished(self) -> list[FolderStore]:
        """The places that an interrupted run has left, the folder itself last. Refuses anything else of ours."""
        marker.check_target(self.store)
        paths = sorted(self.store.path.iterdir()) if self.store.path.exists() else []
        stores = [FolderStore(str(path)) for path in paths if _SUBFOLDER.fullmatch(path.name)]
        if any(names.plain(path.name) == names.UNFINISHED for path in paths):
            stores.append(self.store)
        for store in stores:
            marked = store.read_bytes(names.UNFINISHED, 0, len(marker.SALVAGING)) == marker.SALVAGING
            if not marked and not (store.path.is_dir() and all(map(names.is_draft, os.listdir(store.path)))):
                raise JrcError(f"{store.location} already holds an archive. Name a new or empty folder.")
        return stores

    def begin(self) -> None:
        """Call this with the store's lock held."""
        self.clear()
        marker.begin(self.store, marker.SALVAGING)

    def clear(self) -> None:
        """Take away what is unfinished."""
        for store in self._unfinished():
            marker.abandon(store)
            if store is not self.store and not any(store.path.iterdir()):
                store.path.rmdir()

    def subfolder(self, header: Header, medium: int) -> FolderStore:
        paths = [self.store.path / f"{header.archive_id[:size].hex()}-medium{medium + 1}" for size in (4, 16)]
        store = FolderStore(str(paths[paths[0] in [other.path for other in self._subfolders]]))
        store.path.mkdir(exist_ok=True)
        marker.begin(store, marker.SALVAGING)
        self._subfolders.append(store)
        return store

    def publish(self) -> list[str]:
        """Where the media lie in the end, in the order of their subfolders."""
        single = len(self._subfolders) == 1
        for store in self._subfolders:
            if single:
                self._move_up(store)
            marker.finish(store)
            if single and not any(store.path.iterdir()):
                store.path.rmdir()
        marker.finish(self.store)
        return [self.store.location] if single else [store.location for store in self._subfolders]

    def _move_up(self, store: FolderStore) -> None:
        for name in marker.check_target(store):
            (self.store.path / name).parent.mkdir(exist_ok=True)
            (store.path / name).rename(self.store.path / name)
            self.store.settle(name, None)
            store.remove(name)  # for its volume folder, once that is empty
