"""The folder that salvage writes to.

How many media there are is known only at the end, so each grows in a subfolder, and a single one then moves
up. The folder and each subfolder carry the marker of an unfinished medium until everything is durable.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.storage import marker
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import local_path
from jrc_archive.system import disks, files

_SUBFOLDER = re.compile(r"[0-9a-f]{8,32}-medium\d+")


class Target:
    """Making one checks the place, and changes nothing."""

    def __init__(self, location: str, inputs: Sequence[str]) -> None:
        if not location or not (folder := local_path(location)):
            raise UsageError(f"Cannot salvage to {location!r}. Name a local folder.")
        self.store = FolderStore(folder)
        self._subfolders: list[FolderStore] = []
        doomed = {files.real_path(s.root / n) for s in self._unfinished() for n in marker.unfinished_files(s)}
        for path in inputs:
            real = path if disks.is_device(path) else files.real_path(path)
            if self._lies_on(real) or any(Path(name).is_relative_to(real) for name in doomed):
                raise UsageError(
                    f"Writing to {location} would change {path}, which is being salvaged. Name a folder elsewhere."
                )

    def _lies_on(self, source: str) -> bool:
        if not disks.is_device(source):
            return Path(self.store.identity).is_relative_to(source)
        return disks.lies_on(
            next(p for p in (self.store.root, *self.store.root.parents) if p.exists()), source
        )

    def _unfinished(self) -> list[FolderStore]:
        """The places that an interrupted run has left, the folder itself last. Refuses anything else of ours."""
        marker.check_target(self.store)
        paths = (
            sorted(self.store.path / n for n in os.listdir(self.store.root))
            if self.store.root.exists()
            else []
        )
        stores = [FolderStore(str(path)) for path in paths if _SUBFOLDER.fullmatch(path.name)]
        if any(names.plain(path.name) == names.UNFINISHED for path in paths):
            stores.append(self.store)
        for store in stores:
            marked = store.read_bytes(names.UNFINISHED, 0, len(marker.SALVAGING)) == marker.SALVAGING
            if not marked and not (store.root.is_dir() and all(map(names.is_draft, os.listdir(store.root)))):
                raise JrcError(f"{store.location} already holds an archive. Name a new or empty folder.")
        return stores

    def begin(self) -> None:
        """Call this with the store's lock held."""
        self.clear()
        marker.begin(self.store, marker.SALVAGING)

    def clear(self) -> None:
        """Take away what is unfinished."""
        self._subfolders = []
        for store in self._unfinished():
            marker.abandon(store)
            if store is not self.store and not any(store.root.iterdir()):
                store.root.rmdir()

    def subfolder(self, header: Header, medium: int) -> FolderStore:
        paths = [self.store.path / f"{header.archive_id[:size].hex()}-medium{medium + 1}" for size in (4, 16)]
        store = FolderStore(str(paths[paths[0] in [other.path for other in self._subfolders]]))
        store.root.mkdir(exist_ok=True)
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
            if single and not any(store.root.iterdir()):
                store.root.rmdir()
        marker.finish(self.store)
        return [self.store.location] if single else [store.location for store in self._subfolders]

    def _move_up(self, store: FolderStore) -> None:
        for name in marker.check_target(store):
            (self.store.root / name).parent.mkdir(exist_ok=True)
            (store.root / name).rename(self.store.root / name)
            self.store.settle(name, None)
            store.remove(name)  # for its volume folder, once that is empty
